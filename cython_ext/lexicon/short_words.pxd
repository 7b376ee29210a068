cdef struct Entry:
    uint64_t low   # the word's bytes 0 to 7, padded with zeros
    uint32_t high  # bytes 8 to 11
    word_t word

cdef class ShortWords:
    cdef Entry* entries
    cdef int shift
    cdef object _array

    # Look up n words, of whose keys only `text` and `length` are set, and write each id to its target.
    # Move the words that are not here to the front of both arrays, and return how many they are.
    cdef int find(self, Key* keys, word_t** targets, int n) noexcept nogil
