from libc.stdint cimport int16_t, int64_t, uint16_t, uint32_t, uint8_t

from lmkit._core.types cimport word_t

include "../../cython_ext/gated/gate.pxd"
include "../../cython_ext/gated/history.pxd"
