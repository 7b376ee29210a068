from libc.stdint cimport int32_t, uint32_t, uint8_t

include "../../cython_ext/text/unigram.pxd"
