from libc.stdint cimport uint32_t, uint64_t, uint8_t
from libc.string cimport memcmp, memcpy

from lmkit._core.bits cimport load64
from lmkit._core.types cimport NO_WORD, word_t

include "../../cython_ext/lexicon/lexicon.pxd"
include "../../cython_ext/lexicon/short_words.pxd"
include "../../cython_ext/lexicon/splitter.pxd"
