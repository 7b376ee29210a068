from libc.stdint cimport uint32_t, uint64_t

ctypedef uint32_t word_t  # below 2^31, or NO_WORD
ctypedef uint32_t node_t  # an n-gram's index within its order, while training

ctypedef fused count_t:
    uint32_t
    uint64_t

ctypedef fused index_t:  # an n-gram's index in an order of any size
    uint32_t
    uint64_t

cdef extern from *:
    """
    #define NO_WORD 0xFFFFFFFFu
    """
    const word_t NO_WORD  # stands for a sentence mark that is left out; matches nothing

cdef enum:
    UNK = 0
    BOS = 1
    EOS = 2
    MAX_ORDER = 64
    MAX_WORD_BYTES = 65536
    MAX_TOPICS = 1024  # a power of two, so that a mask makes any topic safe
    AHEAD = 32  # how many items early a random access is prefetched
