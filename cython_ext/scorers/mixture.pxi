"""Scores under a linear mixture: p(w|h) = sum_i weight_i p_i(w|h).

A part gives nothing to a word that it does not know, and reads it as <unk> in a context.
"""

cdef struct Part:
    PyObject* scorer
    double weight
    const word_t* ids  # the part's id for each word of the mixture; UNK if it lacks the word
    int offset         # where its state starts in the mixture's


cdef inline bint predicts(const Part* part, word_t word) noexcept nogil:
    return part.ids[word] != UNK or word == UNK


cdef inline float log_of(double prob) noexcept nogil:
    return log10(max(prob, 1e-300))


@cython.final
cdef class MixtureScorer(Scorer):
    """A word's matched length is the longest that any part found. A state is those of the parts in a row."""

    cdef Part* parts
    cdef int n_parts
    cdef readonly tuple scorers
    cdef tuple weights, id_maps

    def __init__(self, scorers, weights, id_maps):
        cdef const word_t[::1] ids
        cdef Scorer scorer
        cdef int i
        if self.parts or not 0 < len(scorers) == len(weights) == len(id_maps):
            raise ValueError("a mixture takes a weight and ids for each part")
        self.scorers, self.weights, self.id_maps = tuple(scorers), tuple(weights), tuple(id_maps)
        self.parts = <Part*>allocate(len(scorers) * sizeof(Part))
        self.n_words = len(id_maps[0])
        for i, (scorer, weight, ids) in enumerate(zip(self.scorers, self.weights, self.id_maps)):
            if ids.shape[0] != self.n_words or np.max(ids) >= scorer.n_words:
                raise ValueError("a part's ids do not fit its vocabulary")
            self.parts[i] = Part(<PyObject*>scorer, weight, &ids[0], self.state_size)
            self.state_size += scorer.state_size
            self.order = max(self.order, scorer.order)
            self.follows_document |= scorer.follows_document
        self.n_parts = len(scorers)

    def __dealloc__(self):
        free(self.parts)

    def fork(self):
        if not self.follows_document:
            return self
        return MixtureScorer([scorer.fork() for scorer in self.scorers], self.weights, self.id_maps)

    cdef void new_document(self) noexcept nogil:
        cdef int j
        for j in range(self.n_parts):
            (<Scorer>self.parts[j].scorer).new_document()

    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                       uint8_t* lengths) except -1 nogil:
        cdef double* sums = <double*>allocate(n * (sizeof(double) + sizeof(word_t) + 1))
        cdef word_t* part_ids = <word_t*>(sums + n)
        cdef uint8_t* part_lengths = <uint8_t*>(part_ids + n)
        cdef const Part* part
        cdef Py_ssize_t i
        cdef int j
        memset(sums, 0, n * sizeof(double))
        memset(lengths, 0, n)
        try:
            for j in range(self.n_parts):
                part = &self.parts[j]
                for i in range(n):
                    part_ids[i] = part.ids[ids[i]] if ids[i] < self.n_words else NO_WORD
                (<Scorer>part.scorer).score_ids(part_ids, n, scores, part_lengths)
                for i in range(n):
                    if part_lengths[i] and (part_ids[i] != UNK or ids[i] == UNK):
                        sums[i] += part.weight * exp(M_LN10 * scores[i])
                        lengths[i] = max(lengths[i], part_lengths[i])
            for i in range(n):
                scores[i] = log_of(sums[i]) if lengths[i] else 0
        finally:
            free(sums)
        return 0

    cdef uint64_t context_key(self, const state_t* state) noexcept nogil:
        cdef uint64_t key = 1
        cdef int i
        for i in range(self.n_parts):
            key = hashed_with(key, (<Scorer>self.parts[i].scorer).context_key(state + self.parts[i].offset))
        return key

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        cdef const Part* part
        cdef Step part_step
        cdef double total = 0
        cdef int j
        step.length = 1
        for j in range(self.n_parts):
            part = &self.parts[j]
            (<Scorer>part.scorer).advance(before + part.offset, part.ids[word], after + part.offset,
                                          &part_step)
            if predicts(part, word):
                total += part.weight * exp(M_LN10 * part_step.log_prob)
                step.length = max(step.length, part_step.length)
        step.log_prob = log_of(total) if word != BOS else 0
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef const Part* part
        cdef double* part_probs
        cdef Py_ssize_t word
        cdef int j
        memset(probs, 0, self.n_words * sizeof(double))
        for j in range(self.n_parts):
            part = &self.parts[j]
            part_probs = <double*>allocate((<Scorer>part.scorer).n_words * sizeof(double))
            try:
                (<Scorer>part.scorer).next_probs(state + part.offset, part_probs)
                probs[UNK] += part.weight * part_probs[UNK]
                part_probs[UNK] = 0  # The words that the part lacks point here.
                for word in range(self.n_words):
                    probs[word] += part.weight * part_probs[part.ids[word]]
            finally:
                free(part_probs)
        return 0
