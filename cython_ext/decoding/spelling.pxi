"""The words that a decoder knows, as a tree of their bytes."""


@cython.final
cdef class SpellingTree:
    """Each prefix has the best estimate of the words below it (Steinbiss, Tran & Ney 1994).

    A word's bonus enters the estimates little by little, as it is spelt.
    """

    def __cinit__(self, list words not None, const word_t[::1] tokens, const float[::1] bonuses,
                  const float[::1] estimates):
        cdef Prefix* prefix
        cdef int32_t* child
        cdef int32_t node
        cdef Py_ssize_t i
        cdef bytes word
        cdef uint8_t byte
        if not len(words) == tokens.shape[0] == bonuses.shape[0] == estimates.shape[0]:
            raise ValueError("each word takes a token, a bonus and an estimate")
        (<Prefix*>append(&self.prefixes, sizeof(Prefix)))[0] = Prefix(0, 0, 0, NO_WORD, ROOT, 0, 0, False)
        for i, word in enumerate(words):
            node = ROOT
            for byte in word:
                child = value_of(&self.children, edge(node, byte))
                if child[0] < 0:
                    child[0] = self.prefixes.size
                    append(&self.prefixes, sizeof(Prefix))
                    prefix = <Prefix*>self.prefixes.items
                    prefix[node].follows |= 1ULL << (byte & 63)
                    prefix[child[0]] = Prefix(
                        0, -INFINITY, 0, NO_WORD, node, prefix[node].length + 1, byte, False)
                node = child[0]
                prefix = <Prefix*>self.prefixes.items + node
                prefix.estimate = max(prefix.estimate, estimates[i] + bonuses[i] * prefix.length / len(word))
                prefix.favoured |= bonuses[i] > 0
            if node != ROOT:
                prefix.token, prefix.bonus = tokens[i], bonuses[i]
                self.has_favourites |= bonuses[i] > 0

    def __dealloc__(self):
        free(self.prefixes.items)
        free(self.children.slots)
