"""A scorer over batches of states. Item 0 of each row is not the scorer's: it is the model's tag."""


@cython.final
cdef class IdOrder:
    """A TokenOrder (lmkit/text/token_order.py), for scores."""

    cdef Py_ssize_t n_words, unk_id
    cdef const word_t[::1] words, others
    cdef const word_t[::1] shared  # the words that several ids stand for
    cdef const float[::1] log_shares
    cdef const word_t[::1] ids     # for each word, the id that has the same score, or NO_WORD
    cdef float[::1] unigrams       # by id
    cdef Renumbering renumbering   # points to those two

    def __cinit__(self, order, Scorer scorer not None):
        n_words = scorer.n_words
        uses = np.bincount(order.words, minlength=n_words)
        if len(uses) > n_words or np.max(order.others, initial=0) >= n_words or not (
                0 <= order.unk_id < len(order.words)):
            raise ValueError("the ids do not fit the words")
        self.n_words = n_words
        self.unk_id = order.unk_id
        self.words = order.words
        self.others = order.others
        self.shared = np.flatnonzero(uses > 1).astype(np.uint32)
        self.log_shares = -np.log10(uses[uses > 1]).astype(np.float32)
        ids = np.full(n_words, NO_WORD, np.uint32)
        ids[order.words] = np.where(uses[order.words] == 1, np.arange(len(order.words)), NO_WORD)
        if len(order.others):
            ids[order.words[order.unk_id]] = NO_WORD
        self.ids = ids
        self.unigrams = np.empty(len(order.words), np.float32)
        cdef float[::1] by_word = next_scores(scorer, np.zeros((1, scorer.state_size + 1), np.int64), 1)[0]
        self.spread(&by_word[0], 1, &self.unigrams[0])
        self.renumbering = Renumbering(&self.ids[0], &self.unigrams[0], self.unigrams.shape[0])

    cdef void spread(self, float* by_word, float scale, float* by_id) noexcept nogil:
        cdef const word_t* words = &self.words[0]
        cdef double pooled, slope = M_LN10 / scale
        cdef float a, b, c, d
        cdef Py_ssize_t i, size = self.words.shape[0]
        for i in range(self.shared.shape[0]):
            by_word[self.shared[i]] += scale * self.log_shares[i]
        for i in range(0, size - 3, 4):  # Four loads before the stores let the compiler make those one.
            a, b = by_word[words[i]], by_word[words[i + 1]]
            c, d = by_word[words[i + 2]], by_word[words[i + 3]]
            by_id[i], by_id[i + 1], by_id[i + 2], by_id[i + 3] = a, b, c, d
        for i in range(size - size % 4, size):
            by_id[i] = by_word[words[i]]
        if self.others.shape[0]:
            pooled = exp(slope * by_id[self.unk_id])
            for i in range(self.others.shape[0]):
                pooled += exp(slope * by_word[self.others[i]])
            by_id[self.unk_id] = log(pooled) / slope


def advance(Scorer scorer not None, state_t[:, ::1] states not None, const word_t[::1] words not None,
            float scale):
    """Move each state on by its word, in place. Return the words' log10 probabilities times `scale`."""
    if states.shape[1] != scorer.state_size + 1 or words.shape[0] != states.shape[0]:
        raise ValueError("the states do not fit the scorer and the words")
    result = np.empty(states.shape[0], np.float32)
    cdef float[::1] scores = result
    cdef state_t* state
    cdef Step step
    cdef Py_ssize_t i
    with nogil:
        for i in range(states.shape[0]):
            state = &states[i, 0] + 1
            scorer.advance(state, words[i] if words[i] < scorer.n_words else UNK, state, &step)
            scores[i] = step.log_prob * scale if words[i] != BOS else -INFINITY
    return result


def next_scores(Scorer scorer not None, const state_t[:, ::1] states not None, float scale,
                IdOrder order=None):
    """Return the log10 probabilities, times `scale`, of all words or of all ids. A row is for one state."""
    if states.shape[1] != scorer.state_size + 1 or order is not None and order.n_words != scorer.n_words:
        raise ValueError("the states or the ids do not fit the scorer")
    width = scorer.n_words if order is None else order.words.shape[0]
    result = np.empty((states.shape[0], width), np.float32)
    cdef float[:, ::1] scores = result
    cdef float[::1] by_word = np.empty(0 if order is None else scorer.n_words, np.float32)
    cdef Py_ssize_t i
    with nogil:
        for i in range(states.shape[0]):
            if order is None:
                scorer.next_scores(&states[i, 0] + 1, scale, &scores[i, 0])
            elif not scorer.renumbered_scores(&states[i, 0] + 1, scale, &order.renumbering, &scores[i, 0]):
                scorer.next_scores(&states[i, 0] + 1, scale, &by_word[0])
                order.spread(&by_word[0], scale, &scores[i, 0])
    return result
