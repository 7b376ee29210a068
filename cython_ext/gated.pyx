"""The gated ensemble's scorer, with its gate and its caches."""
cimport cython
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memmove, memset

from lmkit._core.bits cimport equal_mask, lowest_bit, prefetch
from lmkit._core.dense cimport COLUMNS, Product, add_product, exp10_of, log10_of, quick_exp10, weigh_shorts
from lmkit._core.growing cimport mixed
from lmkit._core.lifts cimport TOPICS, Topics, dot, row_of, take_word, weigh_topics
from lmkit._core.ngrams cimport (
    LEAST_WINDOW, Bounds, Level, Range, Window, bounds_of, child_address, child_start, descend, fetch,
    open_window, search_depth,
)
from lmkit._core.numbers cimport quick_log10
from lmkit._core.scorers cimport (
    PlainScorer, Scorer, Step, allocate, read_nodes, refuse_state, state_t, write_nodes,
)
from lmkit._core.types cimport BOS, EOS, MAX_ORDER, NO_WORD, UNK

import numpy as np

include "gated/gate.pxi"
include "gated/history.pxi"
include "gated/gated.pxi"
