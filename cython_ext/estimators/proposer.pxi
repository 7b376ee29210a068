"""Ask any scorer about the words that may be worth an n-gram. lmkit/transforms/candidates.py explains."""

cdef enum:
    DENSE = 32  # one word's probability costs about as much as this many in a whole distribution

cdef double TINY = 1e-30
cdef double ROUNDING = 1e-6


@cython.final
cdef class Proposer:
    """Proposes the n-grams of order k + 1 for some contexts. Each thread needs one of its own.

    `lower` is the trie up to order k, with p(w|h') in `lower_probs`. `by_prob` lists each of its last
    contexts' children, most probable first. `seen` has the n-grams that are always proposed.
    """

    cdef Scorer teacher
    cdef TrieView lower, seen
    cdef int k
    cdef const float[::1] lower_probs
    cdef const uint32_t[::1] by_prob
    cdef double least_tried, least_gain, least_joint
    cdef state_t[:, ::1] states  # row j follows j words of the context; the last row is scratch
    cdef double[::1] dense
    cdef bint is_dense
    cdef int64_t[::1] taken  # the last context that each word was proposed for
    cdef uint32_t[:, ::1] found  # a row is a context, a suffix, and the bits of a probability
    cdef Py_ssize_t n_found

    def __init__(self, Scorer teacher not None, TrieView seen not None, TrieView lower not None,
                 const float[::1] lower_probs, const uint32_t[::1] by_prob, double least_tried,
                 double least_gain, double least_joint):
        self.teacher, self.seen, self.lower, self.k = teacher, seen, lower, lower.order
        self.lower_probs, self.by_prob = lower_probs, by_prob
        self.least_tried, self.least_gain, self.least_joint = least_tried, least_gain, least_joint
        self.states = np.zeros((self.k + 2, teacher.state_size + 1), np.int64)
        self.dense = np.empty(teacher.n_words)
        self.taken = np.empty(teacher.n_words, np.int64)
        self.found = np.empty((2 * teacher.n_words, 3), np.uint32)

    cdef double prob(self, word_t word) except -1 nogil:
        cdef Step step
        if word == BOS:
            return 0
        if self.is_dense:
            return min(self.dense[word], 1.0) if self.dense[word] > TINY else TINY
        self.teacher.advance(&self.states[self.k, 0], word, &self.states[self.k + 1, 0], &step)
        return exp(M_LN10 * min(step.log_prob, 0.0)) if step.log_prob > -30 else TINY

    cdef inline void keep(self, int64_t context, int64_t suffix, float prob) noexcept nogil:
        self.found[self.n_found, 0] = context
        self.found[self.n_found, 1] = suffix
        (<float*>&self.found[self.n_found, 2])[0] = prob
        self.n_found += 1

    cdef inline bint is_likely(self, Range options, int64_t rank, double scale) noexcept nogil:
        """Whether the word of this rank is expected often enough to be tried."""
        return (rank < options.stop - options.first
                and scale * self.lower_probs[self.by_prob[options.first + rank]] >= self.least_tried)

    cdef int visit(self, int64_t context, int64_t shorter, Range seen, double mass) except -1 nogil:
        cdef const word_t* words = self.lower.levels[self.k - 1].skip[0]
        cdef Range options = self.lower.children(self.k - 1, shorter)
        cdef int64_t i, suffix, many = self.teacher.n_words // DENSE
        cdef double p, b, backoff, left = 1, unseen = 1
        cdef word_t word
        self.is_dense = seen.stop - seen.first > many or self.is_likely(options, many, mass)
        if self.is_dense:
            self.teacher.next_probs(&self.states[self.k, 0], &self.dense[0])
        for i in range(seen.first, seen.stop):
            word = self.seen.levels[self.k].skip[0][i]
            suffix = word if self.k == 1 else self.lower.child(self.k - 1, shorter, word)
            if suffix >= 0 and self.taken[word] != context:
                p = self.prob(word)
                self.keep(context, suffix, p)
                self.taken[word] = context
                left -= p
                unseen -= self.lower_probs[suffix]
        backoff = max(left, ROUNDING) / max(unseen, ROUNDING)
        for i in range(options.stop - options.first):
            if not self.is_dense and not self.is_likely(options, i, mass * backoff):
                break
            suffix = self.by_prob[options.first + i]
            word = words[suffix]
            if word == BOS or self.taken[word] == context:
                continue
            p = self.prob(word)
            b = backoff * self.lower_probs[suffix] + TINY
            # The second test is an upper bound of the third, and spares most logarithms.
            if mass * p >= self.least_joint or (mass * (p - b) * (p - b) >= self.least_gain * b
                                                and mass * (p * log(p / b) - p + b) >= self.least_gain):
                self.keep(context, suffix, p)
        return 0

    def propose(self, const word_t[:, ::1] rows, const uint32_t[::1] shorter, const int64_t[::1] seen_nodes,
                const float[::1] mass):
        """Return the n-grams' contexts (as indices into these arrays), their suffixes and probabilities.

        For each context, the arguments give its words as a column of `rows`, its suffix in `lower`, its
        index in `seen` or -1, and how often it occurs.
        """
        cdef Py_ssize_t i, last = -1
        cdef int j, same
        cdef Range seen
        cdef Step step
        self.n_found = 0
        with nogil:
            memset(&self.taken[0], 255, self.taken.shape[0] * sizeof(int64_t))
            for i in range(mass.shape[0]):
                seen = self.seen.children(self.k, seen_nodes[i]) if seen_nodes[i] >= 0 else Range(0, 0)
                if seen.first >= seen.stop and not self.is_likely(
                        self.lower.children(self.k - 1, shorter[i]), 0, mass[i]):
                    continue
                same = 0
                while last >= 0 and same < self.k and rows[same, i] == rows[same, last]:
                    same += 1
                for j in range(same, self.k):
                    self.teacher.advance(&self.states[j, 0], rows[j, i], &self.states[j + 1, 0], &step)
                last = i
                if self.n_found + self.teacher.n_words > self.found.shape[0]:
                    with gil:
                        self.found = np.concatenate([self.found, self.found])
                self.visit(i, shorter[i], seen, mass[i])
        contexts, suffixes, probs = np.asarray(self.found)[:self.n_found].T.copy()
        return contexts, suffixes, probs.view(np.float32)
