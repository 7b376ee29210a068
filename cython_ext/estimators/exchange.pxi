"""The exchange algorithm (Kneser and Ney 1993). With f(x) = x log x, it moves words so as to raise

    sum_ab f(N(a b)) - sum_a f(N(a .)) - sum_b f(N(. b))

which is the class bigram model's log likelihood, but for a constant. Threads `propose` a few classes for each
word of a block, by an approximate gain. One thread then `move`s each word by the exact gain, so the
likelihood never falls. The special tokens are classes 0 to 2, and never move.
"""

cdef enum:
    FIRST = EOS + 1  # the first class that words may move to
    PROPOSALS = 4

proposals_a_word = PROPOSALS

# f(N + n) - f(N) is close to n (1 + log(N + NEAR n)), both for N = 0 and for large N.
cdef float NEAR = 0.4
cdef double LEAST_GAIN = 1e-7

# Each word's neighbours on one side: word w has items first[w] to first[w + 1] - 1.
cdef struct Side:
    const int64_t* first
    const word_t* words
    const float* counts

# One word's neighbours on one side, by class and without the word itself.
cdef struct Tally:
    double* counts  # for every class
    uint32_t* seen  # the classes whose count is not 0
    int n_seen
    double total    # of all neighbours
    double itself   # how often the word is its own neighbour


cdef inline double f(double x) noexcept nogil:
    return x * log(x) if x > 1e-9 else 0


cdef inline double growth(double x, double step) noexcept nogil:
    return f(x + step) - f(x)


cdef void tally(const Side* side, const uint32_t* classes, word_t word, Tally* out) noexcept nogil:
    cdef int64_t i
    cdef uint32_t c
    for i in range(out.n_seen):
        out.counts[out.seen[i]] = 0
    out.n_seen = 0
    out.total = out.itself = 0
    for i in range(side.first[word], side.first[word + 1]):
        out.total += side.counts[i]
        if side.words[i] == word:
            out.itself = side.counts[i]
            continue
        c = classes[side.words[i]]
        out.seen[out.n_seen] = c
        out.n_seen += out.counts[c] == 0
        out.counts[c] += side.counts[i]


cdef object new_tallies(Tally* tallies, int size):
    """Set up a tally for each side, and return what owns their memory."""
    cdef double[:, ::1] counts = np.zeros((2, size))
    cdef uint32_t[:, ::1] seen = np.zeros((2, size + 1), np.uint32)
    for side in range(2):
        tallies[side] = Tally(&counts[side, 0], &seen[side, 0], 0, 0, 0)
    return counts, seen


@cython.final
cdef class Exchange:
    """Side 0 is a word's followers, and side 1 its predecessors. `classes` is changed in place."""

    cdef Side sides[2]
    cdef uint32_t[::1] classes
    cdef int size
    cdef double[:, ::1] pairs     # N(a b)
    cdef float[:, :, ::1] by_side  # copies of it: [side, a neighbour's class, the word's class]
    cdef double[:, ::1] totals    # N(a .) and N(. b)
    cdef float[:, ::1] short_totals
    cdef list _arrays

    def __init__(self, sides, uint32_t[::1] classes, int size):
        """Each side is (first, words, counts), with counts above 0. All classes are below `size`."""
        cdef const int64_t[::1] first
        cdef const word_t[::1] words
        cdef const float[::1] counts
        cdef int64_t word, i
        self._arrays = list(sides)
        self.classes = classes
        self.size = size
        for side, (first, words, counts) in enumerate(self._arrays):
            self.sides[side] = Side(&first[0], &words[0], &counts[0])
        pairs = np.zeros((size, size))
        self.pairs = pairs
        with nogil:
            for word in range(classes.shape[0]):
                for i in range(self.sides[0].first[word], self.sides[0].first[word + 1]):
                    self.pairs[classes[word], classes[self.sides[0].words[i]]] += self.sides[0].counts[i]
        self.by_side = np.array([pairs.T, pairs], np.float32, order="C")
        self.totals = np.array([pairs.sum(axis=1), pairs.sum(axis=0)])
        self.short_totals = np.array(self.totals, np.float32)

    def propose(self, int64_t start, uint32_t[:, ::1] out):
        """Write the most promising classes for each word from `start` on."""
        cdef Tally tallies[2]
        cdef float[::1] gains = np.empty(self.size, np.float32)
        cdef float best[PROPOSALS + 1]
        cdef uint32_t chosen[PROPOSALS + 1]
        cdef int64_t row
        cdef int side, i, c
        cdef float count
        _owner = new_tallies(tallies, self.size)
        with nogil:
            for row in range(out.shape[0]):
                gains[:] = 0
                for side in range(2):
                    tally(&self.sides[side], &self.classes[0], start + row, &tallies[side])
                    for i in range(tallies[side].n_seen):
                        c = tallies[side].seen[i]
                        count = tallies[side].counts[c]
                        add_logs(&self.by_side[side, c, 0], NEAR * count, count, &gains[0], self.size)
                    count = tallies[side].total
                    add_logs(&self.short_totals[side, 0], NEAR * count, -count, &gains[0], self.size)
                gains[self.classes[start + row]] = -INFINITY
                for i in range(PROPOSALS):
                    best[i] = -INFINITY
                    chosen[i] = self.classes[start + row]
                for c in range(FIRST, self.size):
                    i = PROPOSALS
                    while i and best[i - 1] < gains[c]:
                        best[i] = best[i - 1]
                        chosen[i] = chosen[i - 1]
                        i -= 1
                    best[i] = gains[c]
                    chosen[i] = c
                for i in range(PROPOSALS):
                    out[row, i] = chosen[i]

    cdef inline void add_pair(self, int a, int b, double step) noexcept nogil:
        self.pairs[a, b] += step
        self.by_side[0, b, a] = self.by_side[1, a, b] = max(self.pairs[a, b], 0)

    cdef void add_word(self, const Tally* tallies, int c, double sign) noexcept nogil:
        cdef int i, side
        for i in range(tallies[0].n_seen):
            self.add_pair(c, tallies[0].seen[i], sign * tallies[0].counts[tallies[0].seen[i]])
        for i in range(tallies[1].n_seen):
            self.add_pair(tallies[1].seen[i], c, sign * tallies[1].counts[tallies[1].seen[i]])
        self.add_pair(c, c, sign * tallies[0].itself)
        for side in range(2):
            self.totals[side, c] += sign * tallies[side].total
            self.short_totals[side, c] = max(self.totals[side, c], 0)

    cdef double gain(self, const Tally* tallies, int c) noexcept nogil:
        """Return what a word that is in no class adds to the likelihood in class c."""
        cdef double own = tallies[0].counts[c] + tallies[1].counts[c] + tallies[0].itself
        cdef double gain = growth(self.pairs[c, c], own)
        cdef int side, i, other
        for side in range(2):
            gain -= growth(self.totals[side, c], tallies[side].total)
            for i in range(tallies[side].n_seen):
                other = tallies[side].seen[i]
                if other != c:
                    gain += growth(self.pairs[other, c] if side else self.pairs[c, other],
                                   tallies[side].counts[other])
        return gain

    def move(self, int64_t start, const uint32_t[:, ::1] proposals):
        """Move each word from `start` on to the best of its proposals, if that gains. Return how many."""
        cdef Tally tallies[2]
        cdef int64_t row, moved = 0
        cdef int side, i
        cdef uint32_t chosen
        cdef double best, gain
        _owner = new_tallies(tallies, self.size)
        with nogil:
            for row in range(proposals.shape[0]):
                chosen = self.classes[start + row]
                if chosen < FIRST:
                    continue
                for side in range(2):
                    tally(&self.sides[side], &self.classes[0], start + row, &tallies[side])
                self.add_word(tallies, chosen, -1)
                best = self.gain(tallies, chosen) + LEAST_GAIN
                for i in range(PROPOSALS):
                    gain = self.gain(tallies, proposals[row, i])
                    if gain > best:
                        best = gain
                        chosen = proposals[row, i]
                self.add_word(tallies, chosen, 1)
                moved += chosen != self.classes[start + row]
                self.classes[start + row] = chosen
        return moved
