"""Scores under a KenLM file. An n-gram is found from its last word, going left.

Item k of a state holds the word k places back, plus one, in its low half. Its high half is the back-off of
the last k + 1 words. As in KenLM, a state keeps only the words that a longer n-gram may start with.
"""

cdef struct Context:
    int length
    word_t words[MAX_ORDER]
    float backoffs[MAX_ORDER]

# Running text. Column i + 1 is for token i, and column 0 for the last token of the window before.
cdef struct Window:
    word_t words[MAX_ORDER + LANES]  # the file's ids, from words[MAX_ORDER] on
    int context[LANES + 1]           # the length of the state after the token
    float backoffs[MAX_ORDER][LANES + 1]


cdef inline int read_context(KenlmScorer self, const state_t* state, Context* context) except -1 nogil:
    cdef int k = 0
    context.length = 0
    while k < self.state_size and state[k]:
        context.words[k] = <uint32_t>state[k] - 1
        context.backoffs[k] = as_float(<uint64_t>state[k] >> 32)
        if context.words[k] >= self.search.n_ids:
            return refuse_state()
        k += 1
    context.length = k
    return 0


cdef inline float backed_off(const Context* context, float log_prob, int length) noexcept nogil:
    cdef int k
    for k in range(length - 1, context.length):
        log_prob += context.backoffs[k]
    return log_prob


cdef inline void move_lane(Lanes* lanes, int source, int target, word_t word) noexcept nogil:
    lanes.owner[target], lanes.word[target] = lanes.owner[source], word
    lanes.node[target], lanes.stop[target] = lanes.node[source], lanes.stop[source]


cdef void score_window(KenlmScorer self, const word_t* ids, int n, Window* window, float* scores,
                       uint8_t* lengths) noexcept nogil:
    cdef word_t* words = window.words + MAX_ORDER
    cdef Numbering numbering = self.numbering
    cdef Lanes lanes
    cdef int i, j, k, kept = 0
    cdef uint32_t mask
    for i in range(n):
        words[i] = file_id(&numbering, ids[i])
        scores[i], lengths[i], window.context[i + 1] = 0, 0, 0
        lanes.owner[kept], lanes.word[kept] = i, words[i]
        kept += ids[i] < self.n_words
    lanes.n = kept
    self.search.start(&lanes)
    for k in range(1, self.order + 1):  # The lanes stand on k-grams.
        for j in range(lanes.n):
            i = lanes.owner[j]
            scores[i], lengths[i], window.backoffs[k - 1][i + 1] = lanes.log_prob[j], k, lanes.backoff[j]
            window.context[i + 1] = choose(is_prefix(lanes.backoff[j]), k, window.context[i + 1])
        if k == self.order or not lanes.n:
            break
        kept = 0
        for j in range(lanes.n):
            i = lanes.owner[j]
            move_lane(&lanes, j, kept, words[i - k])
            kept += lanes.is_suffix[j] & (window.context[i] >= k) & (ids[i] != BOS)
        lanes.n = kept
        self.search.extend(k, &lanes)
    for k in range(self.state_size):
        for i in range(n):
            mask = 0 - <uint32_t>((k + 1 >= lengths[i]) & (k < window.context[i]))
            scores[i] += as_float(as_bits(window.backoffs[k][i]) & mask)
        window.backoffs[k][0] = window.backoffs[k][n]
    for i in range(n):
        mask = 0 - <uint32_t>((ids[i] != BOS) & (lengths[i] != 0))
        scores[i], lengths[i] = as_float(as_bits(scores[i]) & mask), lengths[i] & mask
    window.context[0] = window.context[n]
    memmove(words - self.state_size, words + n - self.state_size, self.state_size * sizeof(word_t))


@cython.final
cdef class KenlmScorer(Scorer):
    cdef Search search
    cdef Numbering numbering

    def __init__(self, Search search not None, HashedLexicon words not None):
        if search.n_ids != words.words.n_ids:
            raise ValueError("the numbers of words differ")
        self.search, self.numbering = search, words.words.numbering
        self.order, self.n_words, self.state_size = search.order, len(words), search.order - 1

    cdef int score_ids(self, const word_t* ids, Py_ssize_t total, float* scores,
                       uint8_t* lengths) except -1 nogil:
        cdef Window window
        cdef int n
        window.context[0] = 0
        while total:
            n = min(<Py_ssize_t>LANES, total)
            score_window(self, ids, n, &window, scores, lengths)
            ids, scores, lengths, total = ids + n, scores + n, lengths + n, total - n
        return 0

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        cdef Context context
        cdef Lanes lanes
        cdef int k = 0, kept = 0
        read_context(self, before, &context)
        if word == BOS:
            context.length = 0
        word = file_id(&self.numbering, word)
        lanes.n, lanes.owner[0], lanes.word[0] = 1, 0, word
        self.search.start(&lanes)
        while lanes.n:  # The lane stands on a (k + 1)-gram that starts with `word`.
            step.log_prob, step.length = lanes.log_prob[0], k + 1
            if k < self.state_size:
                after[k] = <state_t>(<uint64_t>as_bits(lanes.backoff[0]) << 32 | word + 1)
                kept = k + 1 if is_prefix(lanes.backoff[0]) else kept
            if k == context.length or not lanes.is_suffix[0]:
                break
            word = lanes.word[0] = context.words[k]
            k += 1
            self.search.extend(k, &lanes)
        for k in range(kept, self.state_size):
            after[k] = 0
        step.log_prob = backed_off(&context, step.log_prob, step.length)
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        """The file has no index of the words that follow a context, so every word is looked up."""
        cdef Context context
        cdef Lanes lanes
        cdef Py_ssize_t word, first = 0
        cdef int j, k, kept
        read_context(self, state, &context)
        while first < self.n_words:
            lanes.n = min(<Py_ssize_t>LANES, self.n_words - first)
            for j in range(lanes.n):
                lanes.owner[j], lanes.word[j] = j, file_id(&self.numbering, first + j)
            self.search.start(&lanes)
            for k in range(context.length + 1):
                for j in range(lanes.n):
                    probs[first + lanes.owner[j]] = backed_off(&context, lanes.log_prob[j], k + 1)
                if k == context.length:
                    break
                kept = 0
                for j in range(lanes.n):
                    move_lane(&lanes, j, kept, context.words[k])
                    kept += lanes.is_suffix[j]
                lanes.n = kept
                self.search.extend(k + 1, &lanes)
            first += LANES
        for word in range(self.n_words):
            probs[word] = exp(M_LN10 * probs[word])
        probs[BOS] = 0
        return 0
