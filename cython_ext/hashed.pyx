"""The hashed layout. Its searches are those of lmkit/include/lmkit.h, which says how the tables work."""
cimport cython
from libc.math cimport INFINITY, M_LN10, exp
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from lmkit._core.bits cimport prefetch
from lmkit._core.scorers cimport Scorer, Step, read_nodes, state_t
from lmkit._core.types cimport AHEAD, BOS, MAX_ORDER, NO_WORD, word_t

import numpy as np

include "hashed/header.pxi"
include "hashed/table.pxi"
include "hashed/scorer.pxi"
