"""The words of a CTC search's hypotheses: their spellings, their frames, and the doubt about them.

The finished words form a tree, in which each points to the one before it. Those that all hypotheses share are
handed out, and those that none has are dropped, so the store stays small however long the recording is.
"""

cdef enum:
    USUAL_LENGTH = 6  # an unknown word that grows longer is taken for several

# A prefix outside the tree of known words.
cdef struct NewPrefix:
    Prefix prefix
    uint64_t digest  # a hash of its bytes

# A finished word on a hypothesis's best alignment.
cdef struct Span:
    int32_t before   # NONE for the first word; always less than this one's number
    int32_t prefix
    int32_t entry    # in the tree, or NONE
    int32_t start
    int32_t stop
    bint is_glued    # no label stood between it and the word before
    float doubt      # the odds of the strongest hypothesis that has lost to it, and lacks it
    double acoustic  # the log probability of all frames up to its end


@cython.final
cdef class Words:
    cdef SpellingTree tree
    cdef double unknown_estimate  # for a prefix outside the tree
    cdef Vector new_prefixes      # their numbers go on from the tree's
    cdef Table longer_prefixes
    cdef Vector spans
    cdef int32_t settled          # the last span that has been handed out, or NONE

    def __cinit__(self, SpellingTree tree not None, double unknown_estimate):
        self.tree = tree
        self.unknown_estimate = unknown_estimate
        self.settled = NONE

    def __dealloc__(self):
        free(self.new_prefixes.items)
        free(self.longer_prefixes.slots)
        free(self.spans.items)

    cdef inline NewPrefix* new_prefix(self, int32_t number) noexcept nogil:
        return <NewPrefix*>self.new_prefixes.items + (number - self.tree.prefixes.size)

    cdef inline const Prefix* prefix(self, int32_t number) noexcept nogil:
        return self.tree.at(number) if number < self.tree.prefixes.size else &self.new_prefix(number).prefix

    cdef inline uint64_t digest(self, int32_t number) noexcept nogil:
        """Unlike its number, this does not change when the store is compacted."""
        return number if number < self.tree.prefixes.size else self.new_prefix(number).digest

    cdef int32_t unknown_after(self, int32_t parent, uint8_t byte) except -1 nogil:
        """Return a longer prefix that the tree lacks."""
        cdef int32_t* number = value_of(&self.longer_prefixes, edge(parent, byte))
        cdef int32_t length = self.prefix(parent).length + 1
        cdef NewPrefix made
        if number[0] < 0:
            made.prefix = Prefix(0, self.unknown_estimate * max(1.0, <double>length / USUAL_LENGTH), NONE,
                                 parent, length, 0, byte)
            made.digest = mixed(mixed(self.digest(parent), 1), byte)
            (<NewPrefix*>append(&self.new_prefixes, sizeof(NewPrefix)))[0] = made
            number[0] = self.tree.prefixes.size + self.new_prefixes.size - 1
        return number[0]

    cdef inline Span* span(self, int32_t number) noexcept nogil:
        return <Span*>self.spans.items + number

    cdef inline int32_t add(self, Span span) except -1 nogil:
        (<Span*>append(&self.spans, sizeof(Span)))[0] = span
        return self.spans.size - 1

    cdef int32_t shared(self, int32_t a, int32_t b) noexcept nogil:
        """The last span that two chains have in common, or NONE."""
        while a != b:
            if a > b:
                a = self.span(a).before
            else:
                b = self.span(b).before
        return a

    cdef void cast_doubt(self, int32_t winner, int32_t loser, float odds) noexcept nogil:
        """Note the odds on each word of one chain that another does not have at that time."""
        cdef int32_t last_shared = self.shared(winner, loser)
        cdef Span* word
        while winner != last_shared:
            word = self.span(winner)
            while loser != last_shared and 2 * self.span(loser).start > word.start + word.stop:
                loser = self.span(loser).before
            if loser == last_shared or (self.span(loser).prefix != word.prefix
                                        or self.span(loser).entry != word.entry):
                word.doubt = max(word.doubt, odds)
            winner = word.before

    cdef bytes spelling(self, int32_t number):
        cdef const Prefix* prefix = self.prefix(number)
        cdef bytearray text = bytearray(prefix.length)
        while prefix.length:
            text[prefix.length - 1] = prefix.byte
            prefix = self.prefix(prefix.parent)
        return bytes(text)

    cdef list listed(self, int32_t last):
        """Return the words after the settled one, up to `last`; see Search.feed."""
        cdef const Span* word
        cdef double acoustic
        words = []
        while last != self.settled:
            word = self.span(last)
            acoustic = word.acoustic - (0 if word.before == NONE else self.span(word.before).acoustic)
            words.append((self.spelling(word.prefix), word.entry, word.start, word.stop, word.is_glued,
                          acoustic, word.doubt))
            last = word.before
        words.reverse()
        return words

    cdef list settle(self, int32_t last):
        """Hand out the words up to one that all hypotheses have."""
        cdef list words = self.listed(last)
        if last != NONE:
            self.span(last).before = NONE
        self.settled = last
        return words

    cdef int compact_spans(self, int32_t[::1] numbers) except -1:
        """Keep the spans of the chains that end in `numbers`, and replace those with their new numbers."""
        # The first item stands for NONE.
        cdef int32_t[::1] new = np.full(self.spans.size + 1, NONE, np.int32)
        cdef int32_t* renumbered = &new[1]
        cdef int32_t i, number, kept = 0
        for i in range(numbers.shape[0]):
            number = numbers[i]
            while number != NONE and renumbered[number] == NONE:
                renumbered[number] = 0
                number = self.span(number).before
        for number in range(self.spans.size):
            if renumbered[number] != NONE:
                renumbered[number] = kept
                self.span(kept)[0] = self.span(number)[0]
                self.span(kept).before = renumbered[self.span(kept).before]
                kept += 1
        self.spans.size = kept
        self.settled = renumbered[self.settled]
        for i in range(numbers.shape[0]):
            numbers[i] = renumbered[numbers[i]]
        return 0

    cdef int compact_prefixes(self, int32_t[::1] numbers) except -1:
        """The same for the prefixes outside the tree. Those of the spans stay too."""
        cdef int32_t first = self.tree.prefixes.size
        cdef int32_t[::1] new = np.zeros(self.new_prefixes.size, np.int32)
        cdef int32_t i, number, kept = first
        cdef Prefix* prefix
        for i in range(numbers.shape[0] + self.spans.size):
            number = numbers[i] if i < numbers.shape[0] else self.span(i - numbers.shape[0]).prefix
            while number >= first and not new[number - first]:
                new[number - first] = 1
                number = self.prefix(number).parent
        clear(&self.longer_prefixes)
        for i in range(new.shape[0]):
            if new[i]:
                new[i] = kept
                self.new_prefix(kept)[0] = self.new_prefix(first + i)[0]
                prefix = &self.new_prefix(kept).prefix
                if prefix.parent >= first:
                    prefix.parent = new[prefix.parent - first]
                value_of(&self.longer_prefixes, edge(prefix.parent, prefix.byte))[0] = kept
                kept += 1
        self.new_prefixes.size = kept - first
        for i in range(numbers.shape[0]):
            if numbers[i] >= first:
                numbers[i] = new[numbers[i] - first]
        for i in range(self.spans.size):
            if self.span(i).prefix >= first:
                self.span(i).prefix = new[self.span(i).prefix - first]
        return 0
