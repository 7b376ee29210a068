from libc.stdint cimport int32_t, uint64_t, uint8_t

from lmkit._core.growing cimport Table, Vector, find
from lmkit._core.types cimport word_t

include "../../cython_ext/decoding/spelling.pxd"
