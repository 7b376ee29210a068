"""The Gibbs samplers of the Pitman-Yor and topic models."""
cimport cython
from libc.math cimport M_PI, cos, exp, lgamma, log, sqrt
from libc.stdint cimport uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from lmkit._core.bits cimport prefetch
from lmkit._core.types cimport MAX_ORDER, count_t, node_t, word_t

import numpy as np

include "samplers/seating.pxi"
include "samplers/franchise.pxi"
include "samplers/histograms.pxi"
include "samplers/documents.pxi"
include "samplers/bag_of_words.pxi"
include "samplers/topic_franchise.pxi"
