from libc.stdint cimport uint32_t, uint64_t, uint8_t
from libc.string cimport memcpy

from lmkit._core.bits cimport load64
from lmkit._core.lexicon cimport Lexicon, first_bytes
from lmkit._core.types cimport EOS, MAX_ORDER, word_t

include "../../cython_ext/kenlm/tables.pxd"
include "../../cython_ext/kenlm/words.pxd"
