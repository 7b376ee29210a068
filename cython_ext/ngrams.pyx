"""The trie, and the counting, sorting and merging of n-grams."""
cimport cython
from cython cimport floating
from libc.stdint cimport uint16_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from lmkit._core.bits cimport fold_multiply
from lmkit._core.sorting cimport insertion_sort
from lmkit._core.types cimport AHEAD, EOS, count_t, index_t, node_t

import numpy as np

include "ngrams/trie.pxi"
include "ngrams/hashed.pxi"
include "ngrams/pairs.pxi"
include "ngrams/scatter.pxi"
include "ngrams/partition.pxi"
include "ngrams/counter.pxi"
include "ngrams/merger.pxi"
