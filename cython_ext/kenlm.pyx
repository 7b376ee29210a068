"""Reading, scoring and writing KenLM's binary files."""
cimport cython
from libc.math cimport M_LN10, exp, fabs, rint, signbit
from libc.stdint cimport UINT64_MAX, int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memmove, strlen

from lmkit._core.bits cimport is_space, prefetch
from lmkit._core.lexicon cimport OVERREAD, Key, find_word, make_key, spell
from lmkit._core.numbers cimport DECIMAL_ROOM, put_decimal, put_integer
from lmkit._core.scorers cimport Scorer, Step, refuse_state, state_t
from lmkit._core.types cimport AHEAD, BOS, NO_WORD, UNK

import numpy as np

include "kenlm/tables.pxi"
include "kenlm/words.pxi"
include "kenlm/listing.pxi"
include "kenlm/scorer.pxi"
include "kenlm/writer.pxi"
include "kenlm/query.pxi"
