"""Scores under a hashed model. Item k of a state is item k of an lmkit_state."""

cdef enum:
    BLOCK = 512  # words that are looked up together after one context

assert <int>BLOCK <= <int>LMKIT_IMPL_WINDOW

# The suffixes of a context. Entry k of `slot` is for the last k + 1 words.
cdef struct Context:
    int length
    int64_t slot[MAX_ORDER]
    double penalty[MAX_ORDER + 1]  # by the length of a word's match: the sum of the back-offs that it pays


@cython.final
cdef class HashedScorer(Scorer):
    """`unigrams` has each word's log10 probability and back-off in turn, and `tables` the higher orders."""

    cdef lmkit_model model
    cdef int64_t limits[MAX_ORDER]  # the number of slots of each order
    cdef object _arrays

    def __init__(self, const float[::1] unigrams not None, list tables not None):
        cdef Table table
        self._arrays = unigrams, tuple(tables)
        self.order = self.model.order = len(tables) + 1
        self.n_words = self.model.n_words = self.limits[0] = unigrams.shape[0] // 2
        self.state_size = self.order - 1
        self.model.unigrams = <const uint8_t*>&unigrams[0]
        if self.order > MAX_ORDER:
            raise ValueError("the order is out of range")
        for k, table in enumerate(tables):
            if table.table.contexts != self.limits[k] or table.table.n_words != self.n_words:
                raise ValueError("the tables do not fit each other")
            self.model.tables[k] = table.table
            self.limits[k + 1] = table.slots

    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                       uint8_t* lengths) except -1 nogil:
        lmkit_impl_score(&self.model, ids, n, NO_WORD, scores, lengths)
        return 0

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        cdef int64_t slots[MAX_ORDER]
        cdef lmkit_state state
        cdef uint32_t length
        cdef int k, n = read_nodes(before, self.state_size, self.limits, slots)
        for k in range(self.state_size):
            state.slots[k] = slots[k] + 1 if k < n else 0
        step.log_prob = lmkit_impl_step(&self.model, &state, word, &state, &length)
        step.length = length
        for k in range(self.state_size):
            after[k] = state.slots[k]
        return 0

    cdef int read_context(self, const state_t* state, Context* context) except -1 nogil:
        cdef int k
        context.length = read_nodes(state, self.state_size, self.limits, context.slot)
        context.penalty[context.length + 1] = 0
        for k in range(context.length, 0, -1):
            context.penalty[k] = context.penalty[k + 1] + lmkit_impl_float(
                lmkit_impl_backoff(&self.model, k - 1, context.slot[k - 1]))
        return 0

    cdef Py_ssize_t look_up(self, const Context* context, word_t first,
                            lmkit_impl_window* window) noexcept nogil:
        """Write the stored value and the length of the match of a block of words. Return how many they are.

        The tables cannot list a context's followers, so every word is looked up.
        """
        cdef size_t i, size = min(<Py_ssize_t>BLOCK, self.n_words - first), found = size
        cdef int k
        for i in range(size):
            window.scores[i] = (<const float*>self.model.unigrams)[2 * (first + i)]
            window.lengths[i] = 1
            window.tokens[i] = i
            window.words[i] = first + i
        for k in range(context.length):
            for i in range(found):
                window.contexts[window.tokens[i]] = context.slot[k]
            found = lmkit_impl_find_all(&self.model, k, window, found)
        return size

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef lmkit_impl_window window
        cdef Context context
        cdef Py_ssize_t i, first = 0
        self.read_context(state, &context)
        while first < self.n_words:
            for i in range(self.look_up(&context, first, &window)):
                probs[first + i] = exp(M_LN10 * (window.scores[i] + context.penalty[window.lengths[i]]))
            first += BLOCK
        probs[BOS] = 0
        return 0

    cdef int next_scores(self, const state_t* state, float scale, float* scores) except -1 nogil:
        cdef lmkit_impl_window window
        cdef Context context
        cdef Py_ssize_t i, first = 0
        self.read_context(state, &context)
        while first < self.n_words:
            for i in range(self.look_up(&context, first, &window)):
                scores[first + i] = (window.scores[i] + <float>context.penalty[window.lengths[i]]) * scale
            first += BLOCK
        scores[BOS] = -INFINITY
        return 0

    cdef int64_t quantile(self, const state_t* state, double mass) except -2 nogil:
        cdef lmkit_impl_window window
        cdef Context context
        cdef Py_ssize_t i, first = 0
        self.read_context(state, &context)
        while first < self.n_words:
            for i in range(self.look_up(&context, first, &window)):
                if first + i != BOS:
                    mass -= exp(M_LN10 * (window.scores[i] + context.penalty[window.lengths[i]]))
                    if mass < 0:
                        return first + i
            first += BLOCK
        return -1

    def draw(self, const state_t[::1] state, double temperature, uniform):
        cdef int64_t word = self.quantile(self.checked(state), uniform()) if temperature == 1 else -1
        return word if word >= 0 else Scorer.draw(self, state, temperature, uniform)
