from libc.stdint cimport int64_t, uint32_t, uint64_t, uint8_t

from lmkit._core.ngrams cimport BATCH, Range, TrieSearch, TrieView, Window
from lmkit._core.types cimport MAX_ORDER, word_t

include "../../cython_ext/scorers/scorer.pxd"
include "../../cython_ext/scorers/backoff.pxd"
include "../../cython_ext/scorers/ranked.pxd"
