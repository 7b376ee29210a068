from libc.stdint cimport int32_t, uint8_t

from lmkit._core.lexicon cimport Lexicon


# The best and the second best segmentation of a prefix.
cdef struct Node:
    float best, second
    int32_t start  # of the best one's last piece; -1 if there is none

cdef class Unigram:
    cdef Lexicon pieces
    cdef const float[::1] scores
    cdef float unknown
    cdef size_t longest
    cdef uint8_t[::1] text, nodes  # scratch

    # Make room for words of up to `length` bytes.
    cdef int reserve(self, size_t length) except -1
    # `tokens` are pieces that each end in a space, followed by OVERREAD readable bytes.
    # Return `score` with their scores added in turn.
    cdef float add_scores(self, const uint8_t* tokens, size_t length, float score) noexcept nogil
    # Segment the same text anew, from the running `score`, which is updated. Lower `margin` to the lead of
    # the best segmentation over the next. Write up to 2 * length bytes, and return their end.
    cdef uint8_t* segment(self, const uint8_t* tokens, size_t length, float* score, float* margin,
                          uint8_t* out) noexcept nogil
