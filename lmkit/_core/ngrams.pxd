cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t, uint8_t

from lmkit._core.bits cimport above_mask, equal_mask, greater_mask, highest_bit, lowest_bit, prefetch
from lmkit._core.types cimport BOS, MAX_ORDER, word_t

include "../../cython_ext/ngrams/trie.pxd"
