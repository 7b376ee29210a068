"""The base of all scorers. scorer.pxd states the interface; this is its Python side."""

cdef enum:
    LANES = 8

cdef state_t NO_STATE = 0


cdef int refuse_state() except -1 nogil:
    with gil:
        raise UsageError("the state was written by another model")


cdef void* allocate(size_t size) except NULL nogil:
    """As malloc, but raise MemoryError."""
    cdef void* memory = malloc(max(size, <size_t>1))
    if not memory:
        with gil:
            raise MemoryError
    return memory


def require_sense(double size):
    """Refuse the largest probability, or the sum, of a distribution that a damaged file gave."""
    if not 0 < size < 1e100:
        raise DataError("the model's probabilities make no sense; check it with `lmkit verify`")


cdef double total_of(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double sums[LANES]
    cdef double total = 0
    cdef Py_ssize_t i, j
    memset(sums, 0, sizeof(sums))
    for i in range(n // LANES):
        for j in range(LANES):
            sums[j] += values[i * LANES + j]
    for i in range(n - n % LANES, n):
        total += values[i]
    for j in range(LANES):
        total += sums[j]
    return total


cdef class Scorer:
    """Scores token ids under one model."""

    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                       uint8_t* lengths) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef void new_document(self) noexcept nogil:
        pass

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef uint64_t context_key(self, const state_t* state) noexcept nogil:
        cdef uint64_t key = 1
        cdef int k
        for k in range(self.state_size):
            key = hashed_with(key, state[k])
        return key

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int renumbered_scores(self, const state_t* state, float scale, const Renumbering* order,
                               float* by_id) except -1 nogil:
        return False

    cdef int next_scores(self, const state_t* state, float scale, float* scores) except -1 nogil:
        cdef double* probs = <double*>allocate(self.n_words * sizeof(double))
        cdef double slope = scale / M_LN10
        cdef Py_ssize_t word
        try:
            self.next_probs(state, probs)
            for word in range(self.n_words):
                scores[word] = slope * log(probs[word])
        finally:
            free(probs)
        return 0

    cdef const state_t* checked(self, const state_t[::1] state) except NULL:
        if state is None or state.shape[0] != self.state_size:
            refuse_state()
        return &state[0] if self.state_size else &NO_STATE

    def fork(self):
        """Return a scorer that has seen the same text, and goes on by itself."""
        return self

    def score(self, const word_t[::1] ids, const int64_t[::1] breaks=None):
        """Return each token's log10 probability and matched length; both are 0 for <s> and NO_WORD.

        A document starts at each of the ascending offsets in `breaks`, which lie between sentences.
        """
        scores = np.empty(ids.shape[0], np.float32)
        lengths = np.empty(ids.shape[0], np.uint8)
        cdef float[::1] scores_view = scores
        cdef uint8_t[::1] lengths_view = lengths
        cdef Py_ssize_t i, stop, start = 0
        cdef Py_ssize_t n_breaks = breaks.shape[0] if self.follows_document and breaks is not None else 0
        with nogil:
            for i in range(n_breaks + 1):
                stop = min(breaks[i], ids.shape[0]) if i < n_breaks else ids.shape[0]
                if stop > start:
                    self.score_ids(&ids[start], stop - start, &scores_view[start], &lengths_view[start])
                    start = stop
                if i < n_breaks:
                    self.new_document()
        return scores, lengths

    def state_after(self, const word_t[::1] ids, const state_t[::1] start=None):
        """Return the state after some tokens, from `start` or else from the empty context."""
        result = np.zeros(self.state_size + 1, np.int64)
        cdef state_t[::1] state = result
        cdef Step step
        cdef Py_ssize_t i
        if start is not None:
            self.checked(start)
            state[:self.state_size] = start
        for i in range(ids.shape[0]):
            if ids[i] < self.n_words:
                self.advance(&state[0], ids[i], &state[0], &step)
            else:
                state[:] = 0
        return result[:self.state_size]

    def distribution(self, const state_t[::1] state):
        """Return every word's probability after a state."""
        cdef const state_t* items = self.checked(state)
        result = np.empty(self.n_words)
        cdef double[::1] probs = result
        with nogil:
            self.next_probs(items, &probs[0])
        return result

    def top(self, state, Py_ssize_t count):
        """Return the `count` likeliest words, or all for 0, and their probabilities. Ties go by id."""
        probs = self.distribution(state)
        require_sense(probs.max())
        least = np.partition(probs, -count)[-count] if 0 < count < len(probs) else 0
        words = np.flatnonzero(probs >= least).astype(np.uint32)
        words = words[words != BOS]
        words = words[np.argsort(-probs[words], kind="stable")[:count or None]]
        return words, probs[words]

    def top_among(self, state, Py_ssize_t count, listed, places, Py_ssize_t first, Py_ssize_t stop):
        """As `top`, of the words listed[first:stop] alone. places[w] is where `listed` has the word w."""
        probs = self.distribution(state)
        require_sense(probs.max())
        words = np.sort(listed[first:stop])
        words = words[words != BOS]
        words = words[np.argsort(-probs[words], kind="stable")[:count or None]]
        return words, probs[words]

    def powers(self, state, double power):
        """Return numbers in proportion to the next words' probabilities raised to a power."""
        probs = self.distribution(state)
        if power != 1:
            require_sense(largest := probs.max())
            probs /= largest
            probs **= power
        return probs

    def draw(self, state, double temperature, uniform):
        """Draw a word, with probabilities raised to 1 / temperature. uniform() gives a number in [0, 1)."""
        if temperature == 0:
            return int(self.top(state, 1)[0][0])
        cdef const double[::1] weights = self.powers(state, 1 / temperature)
        cdef double mass = total_of(&weights[0], weights.shape[0])
        cdef Py_ssize_t word, drawn = 0
        require_sense(mass)
        mass *= 1 - uniform()
        for word in range(weights.shape[0]):
            if weights[word] > 0:
                drawn = word
                mass -= weights[word]
                if mass <= 0:
                    break
        return drawn


cdef class TrieScorer(Scorer):
    cdef void score_window(self, const Window* window, int n, const uint8_t* lengths,
                           float* scores) noexcept nogil:
        pass

    cdef int score_ids(self, const word_t* ids, Py_ssize_t total, float* scores,
                       uint8_t* lengths) except -1 nogil:
        cdef Window window
        cdef int i, n
        open_window(&window, self.search.order)
        while total:
            n = min(window.capacity, total)
            self.search.match_window(ids, n, &window)
            for i in range(n):
                lengths[i] = window.length[i]
            self.score_window(&window, n, lengths, scores)
            slide(&window)
            ids, scores, lengths, total = ids + n, scores + n, lengths + n, total - n
        return 0
