# The pieces' trie is a hash table of edges. A node is the place of the edge into it, plus one; the root is 0.
cdef struct Edge:
    uint32_t key  # the parent times 256, plus the byte, plus one; 0 if the place is free
    float score   # of the piece that ends here; minus infinity if none does

# The best and the second best segmentation of a prefix.
cdef struct Node:
    float best, second
    int32_t start  # of the best one's last piece; -1 if there is none

cdef class Unigram:
    cdef Edge* edges
    cdef int bits  # of the table's size
    cdef float unknown
    cdef const uint8_t[::1] plain
    cdef uint8_t[::1] table, text, nodes  # the last two are scratch

    cdef size_t build(self, list pieces, const float[::1] scores, size_t room) except? 0
    # Make room for words of up to `length` bytes.
    cdef int reserve(self, size_t length) except -1
    # `tokens` are pieces that each end in a space. Return `score` with their scores added in turn.
    cdef float add_scores(self, const uint8_t* tokens, size_t length, float score) noexcept nogil
    # Segment the same text anew, from the running `score`, which is updated. Lower `margin` to the lead of
    # the best segmentation over the next. Write up to 2 * length bytes, and return their end.
    cdef uint8_t* segment(self, const uint8_t* tokens, size_t length, float* score, float* margin,
                          uint8_t* out) noexcept nogil
    # As `segment`, for raw text. It writes up to 6 * length + 6 bytes, and needs room for 3 * length + 3.
    # Return NULL unless the text has some characters that the library would not change, and only spaces else.
    cdef uint8_t* tokenize(self, const uint8_t* text, size_t length, float* score, float* margin,
                           uint8_t* out) noexcept nogil
