"""Beam searches with a language model, the matcher of phrases, and steps of many states at once."""
cimport cython
from libc.math cimport INFINITY, M_LN10, exp, log
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport calloc, free, qsort
from libc.string cimport memcmp, memcpy, memset

from lmkit._core.bits cimport count_bits
from lmkit._core.growing cimport Table, Vector, append, clear, find, mixed, value_of
from lmkit._core.scorers cimport Renumbering, Scorer, Step, allocate, state_t
from lmkit._core.types cimport BOS, EOS, NO_WORD, UNK, word_t

import numpy as np

cdef extern from "<math.h>" nogil:
    float expf(float)
    float logf(float)
    float powf(float, float)

include "decoding/beam.pxi"
include "decoding/spelling.pxi"
include "decoding/labels.pxi"
include "decoding/phrases.pxi"
include "decoding/words.pxi"
include "decoding/ctc.pxi"
include "decoding/lattice.pxi"
include "decoding/edits.pxi"
include "decoding/unspaced.pxi"
include "decoding/states.pxi"
