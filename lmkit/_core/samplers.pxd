from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t

from lmkit._core.wyrand cimport random_bits

include "../../cython_ext/samplers/seating.pxd"
include "../../cython_ext/samplers/documents.pxd"
