"""The words that a decoder knows, as a tree of their bytes."""

cdef enum:
    ROOT = 0  # the empty prefix
    NONE = -1
    SPACE = 32

# The first bytes of a word, or all of them.
cdef struct Prefix:
    uint64_t follows  # bit (b mod 64) is set if byte b can follow
    float estimate    # the best that a word which starts so is expected to score
    int32_t entry     # the last of the tree's words that is spelt so, or NONE
    int32_t parent
    int32_t length
    int32_t children  # the first of the longer prefixes, which lie together in the order of their bits
    uint8_t byte      # the last one


cdef inline uint64_t edge(int32_t parent, uint8_t byte) noexcept nogil:
    return <uint64_t>parent << 8 | byte


@cython.final
cdef class SpellingTree:
    """Each prefix has the best estimate of the words below it (Steinbiss, Tran & Ney 1994).

    A word's entry is its place in `words`. Several may have one spelling, as homophones in a lexicon do.
    """

    cdef Vector prefixes
    cdef Table edges  # only while the tree is built
    cdef const word_t[::1] tokens  # by entry: the model's id
    cdef int32_t[::1] homophones   # by entry: the next one with the same spelling, or NONE

    def __cinit__(self, list words not None, const word_t[::1] tokens, const float[::1] estimates):
        cdef Prefix* prefix
        cdef int32_t node
        cdef Py_ssize_t entry
        cdef uint8_t byte
        if not len(words) == tokens.shape[0] == estimates.shape[0]:
            raise ValueError("each word takes a token and an estimate")
        self.tokens = tokens
        self.homophones = np.full(len(words), NONE, np.int32)
        (<Prefix*>append(&self.prefixes, sizeof(Prefix)))[0] = Prefix(0, 0, NONE, ROOT, 0, 0, 0)
        for entry in range(len(words)):
            node = ROOT
            for byte in <bytes?>words[entry]:
                node = self.grown(node, byte)
                prefix = self.at(node)
                prefix.estimate = max(prefix.estimate, estimates[entry])
            if node != ROOT:
                self.homophones[entry] = prefix.entry
                prefix.entry = entry
        self.put_children_together()

    def __dealloc__(self):
        free(self.prefixes.items)
        free(self.edges.slots)

    cdef inline Prefix* at(self, int32_t node) noexcept nogil:
        return <Prefix*>self.prefixes.items + node

    cdef int32_t grown(self, int32_t parent, uint8_t byte) except -1:
        cdef int32_t* child = value_of(&self.edges, edge(parent, byte))
        cdef int32_t length = self.at(parent).length + 1
        if child[0] < 0:
            (<Prefix*>append(&self.prefixes, sizeof(Prefix)))[0] = Prefix(
                0, -INFINITY, NONE, parent, length, 0, byte)
            child[0] = self.prefixes.size - 1
            self.at(parent).follows |= 1ULL << (byte & 63)
        return child[0]

    cdef int put_children_together(self) except -1:
        """Number the prefixes anew, so that a step reads one place in memory. Parents stay first."""
        cdef Py_ssize_t node, size = self.prefixes.size
        cdef int64_t[::1] keys = np.empty(size, np.int64)
        for node in range(size):
            keys[node] = (<int64_t>self.at(node).parent << 6 | self.at(node).byte & 63) if node else -1
        cdef const int64_t[::1] old_numbers = np.argsort(keys, kind="stable").astype(np.int64, copy=False)
        cdef Prefix* prefixes = <Prefix*>allocate(size * sizeof(Prefix))
        for node in range(size):
            keys[old_numbers[node]] = node
        for node in range(size):
            prefixes[node] = self.at(old_numbers[node])[0]
            prefixes[node].parent = keys[prefixes[node].parent]
        for node in range(size - 1, ROOT, -1):
            prefixes[prefixes[node].parent].children = node
        free(self.prefixes.items)
        free(self.edges.slots)
        self.prefixes = Vector(prefixes, size, size)
        self.edges.slots = NULL
        return 0

    cdef inline int32_t longer(self, int32_t parent, uint8_t byte) noexcept nogil:
        """The prefix that is one byte longer, or NONE."""
        cdef uint64_t follows = self.at(parent).follows, bit = 1ULL << (byte & 63)
        if not follows & bit:
            return NONE
        cdef int32_t child = self.at(parent).children + count_bits(follows & (bit - 1))
        while child < self.prefixes.size and self.at(child).parent == parent:  # Four bytes share a bit.
            if self.at(child).byte == byte:
                return child
            child += 1
        return NONE

    cdef inline int32_t followed(self, int32_t node, const uint8_t* text, Py_ssize_t n) noexcept nogil:
        """The prefix that is longer by some bytes, or NONE. `node` may be NONE too."""
        cdef Py_ssize_t i
        for i in range(n):
            if node == NONE:
                break
            node = self.longer(node, text[i])
        return node
