"""Find listed phrases in a text that comes a byte at a time.

A text's bonus is the sum of the weights of its phrases. They are whole words. From the left, the longest
phrase that starts at a word counts, and the next is looked for after its end, so no word is paid twice.

The phrases form a tree, each with a space at its end. Where a text leaves the tree, a failure link leads to
the state after the phrases that it has passed, and says what those are worth (Song et al. 2021). A search
also gets an advance on a phrase that it has begun, which it loses if it goes another way.
"""

cdef enum:
    ELSEWHERE = -1  # the state within a word that is in no phrase; ROOT is that before a word

cdef struct Link:
    int32_t fallback  # the state to go on from, if the next byte is not in the tree
    double due        # the weights that are then paid
    double value      # what the text since the last payment is expected to gain, with the advance
    double advance    # the part of that which may yet be lost

cdef struct Progress:
    int32_t state
    double paid


@cython.final
cdef class PhraseMatcher:
    """Each phrase has single spaces between its words, and one at its end. Of equal ones the last counts.

    The advance is the weight times the share of the phrase that has been seen, to the power `growth`.
    """

    cdef SpellingTree tree
    cdef Link* links
    cdef readonly double largest_advance

    def __cinit__(self, list phrases not None, const double[::1] weights, double growth):
        cdef Py_ssize_t n = len(phrases)
        if n != weights.shape[0]:
            raise ValueError("each phrase takes a weight")
        self.tree = SpellingTree(phrases, np.zeros(n, np.uint32), np.zeros(n, np.float32))
        self.links = <Link*>calloc(self.tree.prefixes.size, sizeof(Link))
        if not self.links:
            raise MemoryError
        self.set_advances(weights, growth)
        cdef int32_t[::1] lengths = np.empty(self.tree.prefixes.size, np.int32)
        cdef int32_t node
        for node in range(lengths.shape[0]):
            lengths[node] = self.tree.at(node).length
        cdef const int64_t[::1] shortest_first = np.argsort(lengths, kind="stable").astype(np.int64)
        for n in range(1, lengths.shape[0]):
            self.link(shortest_first[n], weights)

    def __dealloc__(self):
        free(self.links)

    cdef void set_advances(self, const double[::1] weights, double growth) noexcept:
        """A node's advance is its length to the power, times the best rate of the phrases below it."""
        cdef const Prefix* prefix
        cdef int32_t node
        cdef double rate
        for node in range(self.tree.prefixes.size - 1, ROOT, -1):  # Children come after their parents.
            prefix = self.tree.at(node)
            rate = self.links[node].advance
            self.links[node].advance *= powf(prefix.length, growth)
            if prefix.entry != NONE:
                rate = max(rate, weights[prefix.entry] / powf(prefix.length, growth))
            if prefix.parent != ROOT:
                self.links[prefix.parent].advance = max(self.links[prefix.parent].advance, rate)

    cdef void link(self, int32_t node, const double[::1] weights) noexcept:
        cdef const Prefix* prefix = self.tree.at(node)
        cdef Link* link = &self.links[node]
        cdef Progress rest = Progress(ELSEWHERE, 0)
        if prefix.entry != NONE:
            rest = Progress(ROOT, weights[prefix.entry])
        elif prefix.parent != ROOT:
            rest = Progress(self.links[prefix.parent].fallback, self.links[prefix.parent].due)
            self.take(&rest, prefix.byte)
        link.fallback, link.due = rest.state, rest.paid
        link.value = self.bonus(&rest)
        if link.advance > 0:
            link.value = max(link.value, link.advance)
        link.advance = max(link.advance, self.advance(&rest))
        self.largest_advance = max(self.largest_advance, link.advance)

    cdef inline void take(self, Progress* progress, uint8_t byte) noexcept nogil:
        cdef int32_t longer, state = progress.state
        if byte == SPACE and (state <= ROOT or self.tree.at(state).byte == SPACE):
            progress.state = max(state, <int32_t>ROOT)
            return
        while state != ELSEWHERE:
            longer = self.tree.longer(state, byte)
            if longer != NONE:
                progress.state = longer
                return
            if state == ROOT:
                break
            progress.paid += self.links[state].due
            state = self.links[state].fallback
        progress.state = <int32_t>ROOT if byte == SPACE else <int32_t>ELSEWHERE

    cdef inline void finish(self, Progress* progress) noexcept nogil:
        """End the text: pay what is due, and take the advance back."""
        self.take(progress, SPACE)
        while progress.state != ROOT:
            progress.paid += self.links[progress.state].due
            progress.state = self.links[progress.state].fallback

    cdef inline double bonus(self, const Progress* progress) noexcept nogil:
        return progress.paid + (self.links[progress.state].value if progress.state > ROOT else 0)

    cdef inline double advance(self, const Progress* progress) noexcept nogil:
        return self.links[progress.state].advance if progress.state > ROOT else 0

    cdef Progress start_at(self, int32_t state) except *:
        if not ELSEWHERE <= state < self.tree.prefixes.size:
            raise ValueError("there is no such state")
        return Progress(state, 0)

    def total(self, bytes text not None):
        """Return the bonus of a whole text."""
        cdef Progress progress = Progress(ROOT, 0)
        cdef uint8_t byte
        for byte in text:
            self.take(&progress, byte)
        self.finish(&progress)
        return progress.paid

    def state_after(self, int32_t state, bytes text not None):
        """Return the state after a piece of text. 0 is the first, and empty text ends the phrase."""
        cdef Progress progress = self.start_at(state)
        cdef uint8_t byte
        for byte in text:
            self.take(&progress, byte)
        return progress.state if text else ROOT

    def gains(self, int32_t state, Texts pieces not None):
        """Return what each piece adds to the bonus after a state. An empty one ends the text."""
        cdef Progress progress, start = self.start_at(state)
        result = np.empty(pieces.size, np.float32)
        cdef float[::1] gains = result
        cdef Py_ssize_t piece, i
        with nogil:
            for piece in range(pieces.size):
                progress = start
                for i in range(pieces.starts[piece], pieces.starts[piece + 1]):
                    self.take(&progress, pieces.text[i])
                if pieces.starts[piece] == pieces.starts[piece + 1]:
                    self.finish(&progress)
                gains[piece] = self.bonus(&progress) - self.bonus(&start)
        return result
