cdef enum:
    ROOT = 0  # the empty prefix

# The first bytes of a word, or all of them.
cdef struct Prefix:
    uint64_t follows  # bit (b mod 64) is set if byte b can follow
    float estimate    # the best that a word which starts so is expected to score
    float bonus       # added to the score of the word
    word_t token      # the word's id in the model; NO_WORD if no word is spelt so
    int32_t parent
    int32_t length
    uint8_t byte      # the last one
    uint8_t favoured  # a word that starts so has a bonus


cdef class SpellingTree:
    cdef Vector prefixes
    cdef Table children
    cdef bint has_favourites


cdef inline uint64_t edge(int32_t parent, uint8_t byte) noexcept nogil:
    return <uint64_t>parent << 8 | byte


cdef inline int32_t longer_prefix(SpellingTree tree, int32_t parent, uint8_t byte) noexcept nogil:
    """The prefix that is one byte longer, or -1."""
    if not (<const Prefix*>tree.prefixes.items)[parent].follows >> (byte & 63) & 1:
        return -1
    return find(&tree.children, edge(parent, byte))
