"""Scores under a class model: p(w|h) = p(class of w | classes of h) p(w | class of w)."""


@cython.final
cdef class ClassScorer(Scorer):
    """A state and a matched length are those of the model of the classes."""

    cdef Scorer sequence
    cdef const word_t[::1] classes
    cdef const float[::1] shares  # p(w | class of w)

    def __init__(self, Scorer sequence not None, classes, shares):
        self.sequence = sequence
        self.classes = np.array(classes)  # A copy stays as it was checked.
        self.shares = shares
        if len(classes) != len(shares) or np.max(self.classes) >= sequence.n_words:
            raise ValueError("the words' classes do not fit the model of the classes")
        self.order = sequence.order
        self.n_words = len(classes)
        self.state_size = sequence.state_size

    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                       uint8_t* lengths) except -1 nogil:
        cdef word_t* classes = <word_t*>allocate(n * sizeof(word_t))
        cdef Py_ssize_t i
        for i in range(n):
            classes[i] = self.classes[ids[i]] if ids[i] < self.n_words else NO_WORD
        try:
            self.sequence.score_ids(classes, n, scores, lengths)
        finally:
            free(classes)
        for i in range(n):
            if lengths[i]:
                scores[i] += quick_log10(self.shares[ids[i]])
        return 0

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        self.sequence.advance(before, self.classes[word], after, step)
        step.log_prob = step.log_prob + quick_log10(self.shares[word]) if word != BOS else 0
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef double* class_probs = <double*>allocate(self.sequence.n_words * sizeof(double))
        cdef Py_ssize_t word
        try:
            self.sequence.next_probs(state, class_probs)
            for word in range(self.n_words):
                probs[word] = class_probs[self.classes[word]] * self.shares[word]
        finally:
            free(class_probs)
        return 0
