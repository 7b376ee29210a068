"""The interface of all scorers, and those that need no gate."""
cimport cython
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, M_LN10, exp, fmax, fmin, log, log10
from libc.stdint cimport uint16_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset

from lmkit._core.bits cimport load64, prefetch
from lmkit._core.growing cimport mixed as hashed_with
from lmkit._core.ngrams cimport (
    Bounds, Level, backing_off_at, child_address, child_start, entry_at, fetch, grow, growing_at,
    is_wide, open_window, search_depth, select_tokens, slide, start_window,
)
from lmkit._core.numbers cimport quick_log10
from lmkit._core.types cimport BOS, MAX_TOPICS, NO_WORD, UNK, node_t

import numpy as np
from functools import partial

from lmkit.errors import DataError, UsageError

include "scorers/scorer.pxi"
include "scorers/backoff.pxi"
include "scorers/ranked.pxi"
include "scorers/cache.pxi"
include "scorers/classes.pxi"
include "scorers/mixture.pxi"
include "scorers/lowrank.pxi"
include "scorers/topic_scorer.pxi"
