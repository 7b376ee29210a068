"""The CTC beam search, and steps of many states at once."""
cimport cython
from libc.math cimport INFINITY, M_LN10, exp, log
from libc.stdint cimport int64_t
from libc.stdlib cimport free, qsort
from libc.string cimport memcpy, memset

from lmkit._core.growing cimport append, clear, mixed, value_of
from lmkit._core.scorers cimport Renumbering, Scorer, Step, state_t
from lmkit._core.types cimport BOS, EOS, NO_WORD, UNK

import numpy as np

include "decoding/spelling.pxi"
include "decoding/ctc.pxi"
include "decoding/states.pxi"
