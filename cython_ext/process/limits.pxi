"""The limits that are compiled into the kernels, for Python to read. This module does not import NumPy."""

cdef extern from *:
    """
    #include "bits.h"
    #ifdef LMKIT_SSE2
    #define USES_PLAIN_LOOPS 0
    #else
    #define USES_PLAIN_LOOPS 1
    #endif
    """
    const bint USES_PLAIN_LOOPS

PORTABLE = USES_PLAIN_LOOPS
MAX_ORDER = types.MAX_ORDER
MAX_WORD_BYTES = types.MAX_WORD_BYTES
MAX_TOPICS = types.MAX_TOPICS
