"""The words of a tree that are an edit or two away from a typed one. A letter is a character of UTF-8."""


cdef inline int letter_length(uint8_t first) noexcept nogil:
    return 1 + (first >= 0xC0) + (first >= 0xE0) + (first >= 0xF0)


cdef struct Typed:
    const uint8_t* rest  # the letters that are not yet matched
    const uint8_t* end
    int edits            # how many may still be made
    double cost          # of those that were


@cython.final
cdef class NearWords:
    """Finds the words that a typist may have meant. Only one thread may use it at a time.

    Args:
        log_probs: Each entry's log10 probability; -inf for a word that is never meant.
        missing, swapped, extra, doubled, wrong: What each kind of slip costs, in log10.
    """

    cdef SpellingTree tree
    cdef const float[::1] log_probs
    cdef double missing, swapped, extra, doubled, wrong
    cdef Ranking ranking
    cdef int32_t typed  # the prefix of the typed word itself, or NONE

    def __cinit__(self, SpellingTree tree not None, const float[::1] log_probs, *, double missing,
                  double swapped, double extra, double doubled, double wrong):
        if log_probs.shape[0] != tree.tokens.shape[0]:
            raise ValueError("each word takes a probability")
        self.tree = tree
        self.log_probs = log_probs
        self.missing = missing
        self.swapped = swapped
        self.extra = extra
        self.doubled = doubled
        self.wrong = wrong
        self.ranking = Ranking()

    cdef int reached(self, int32_t node, double cost) except -1 nogil:
        cdef int32_t entry = self.tree.at(node).entry
        if entry != NONE and node != self.typed and self.log_probs[entry] > -INFINITY:
            self.ranking.add(self.log_probs[entry] - cost, entry)
            self.ranking.at(self.ranking.items.size - 1).key = entry
        return 0

    cdef int match(self, int32_t node, Typed typed) except -1 nogil:
        """Follow the typed letters from a prefix, and try each edit on the way."""
        cdef int length
        while node != NONE and typed.rest < typed.end:
            length = min(letter_length(typed.rest[0]), typed.end - typed.rest)
            if typed.edits:
                self.edit(node, typed, length)
            node = self.tree.followed(node, typed.rest, length)
            typed.rest += length
        if node != NONE:
            self.reached(node, typed.cost)
            if typed.edits:
                self.edit(node, typed, 0)
        return 0

    cdef int edit(self, int32_t node, Typed typed, int length) except -1 nogil:
        """Make one edit at the next typed letter, which has `length` bytes."""
        cdef const uint8_t* second = typed.rest + length
        cdef int edits = typed.edits - 1
        self.any_letter(node, 0, Typed(typed.rest, typed.end, edits, typed.cost + self.missing))
        if not length:
            return 0
        self.any_letter(node, 0, Typed(second, typed.end, edits, typed.cost + self.wrong))
        cdef int next_length = min(letter_length(second[0]), typed.end - second)
        if next_length == length and not memcmp(typed.rest, second, length):
            return self.match(node, Typed(second, typed.end, edits, typed.cost + self.doubled))
        self.match(node, Typed(second, typed.end, edits, typed.cost + self.extra))
        if next_length:
            node = self.tree.followed(self.tree.followed(node, second, next_length), typed.rest, length)
            self.match(node, Typed(second + next_length, typed.end, edits, typed.cost + self.swapped))
        return 0

    cdef int any_letter(self, int32_t node, int lacking, Typed typed) except -1 nogil:
        """Match after each letter that can follow. If one was begun, `lacking` counts its other bytes."""
        cdef int32_t child = self.tree.at(node).children
        cdef int left
        while child != ROOT and child < self.tree.prefixes.size and self.tree.at(child).parent == node:
            left = (lacking if lacking else letter_length(self.tree.at(child).byte)) - 1
            if left:
                self.any_letter(child, left, typed)
            else:
                self.match(child, typed)
            child += 1
        return 0

    def find(self, bytes word not None, int edits, Py_ssize_t count, double least):
        """Return (entry, cost) for the `count` best other words. None scores below `least`, less its cost."""
        cdef const uint8_t* text = word
        cdef const Ranked* item
        cdef Py_ssize_t i
        self.ranking.items.size = 0
        self.typed = self.tree.followed(ROOT, text, len(word))
        self.match(ROOT, Typed(text, text + len(word), edits, 0))
        self.ranking.recombine(1)
        self.ranking.sort()
        found = []
        for i in range(min(count, self.ranking.items.size)):
            item = self.ranking.at(i)
            if item.score >= least:
                found.append((item.index, self.log_probs[item.index] - item.score))
        return found
