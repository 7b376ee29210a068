"""The document cache: a trigram model of the latest tokens, which backs off to the main model.

    q(w|h) = (c(hw) + strength q(w|h')) / (c(h.) + strength), where counts fade with distance.

Unknown words are not kept: they would pass for one word that keeps coming back. Stored models rely on the
constants here, so they are part of the file format.
"""

cdef enum:
    WINDOW = 2048   # how many tokens are remembered
    BUCKETS = 8192
    HALF_WAY = 100  # a token this far back counts half
    SENTENCE_WINDOW = 128  # how many tokens a state holds, where only the sentence is remembered

cdef double[3] STRENGTHS = [200, 4, 1]  # of the order below, in tokens, for unigrams to trigrams
cdef double[WINDOW + 1] COUNT_AT        # what a token counts for, by its distance
cdef double[WINDOW + 1] COUNT_UP_TO     # the running sum of that

cdef int distance
for distance in range(1, WINDOW + 1):
    COUNT_AT[distance] = <double>HALF_WAY / (HALF_WAY + distance)
    COUNT_UP_TO[distance] = COUNT_UP_TO[distance - 1] + COUNT_AT[distance]

cdef struct Context:
    word_t last
    word_t before

cdef struct Token:
    word_t word
    Context context
    int64_t same_word  # the position of the previous token whose word is in the same bucket
    int64_t same_last  # likewise for context.last


cdef inline bint starts_line(word_t word) noexcept nogil:
    return word == BOS or word == NO_WORD


cdef inline Context after(Context context, word_t word) noexcept nogil:
    return Context(word, NO_WORD if starts_line(word) else context.last)


cdef inline int shared_words(Context a, Context b) noexcept nogil:
    return (a.last == b.last) * (1 + ((a.before == b.before) & (a.before != NO_WORD)))


cdef inline double weights_of(double* counts) noexcept nogil:
    """Return the main model's share of q, given c(h.) for the unigrams, bigrams and trigrams.

    counts[n] becomes what a count adds to q if n words of its context match.
    """
    cdef double share = 1
    cdef int n
    for n in range(2, -1, -1):
        counts[n] = share / (counts[n] + STRENGTHS[n])
        share = counts[n] * STRENGTHS[n]
    counts[1] += counts[0]
    counts[2] += counts[1]
    return share


cdef inline double probability(float log_prob) noexcept nogil:
    return min(max(exp(M_LN10 * log_prob), 1e-300), 1e300)


cdef inline float mixed(double p, double q, double weight) noexcept nogil:
    return log10(p + weight * (q - p))


@cython.final
cdef class Cache:
    """The latest tokens of a document."""

    cdef Token tokens[WINDOW]  # a ring, by position
    cdef int64_t latest_word[BUCKETS]
    cdef int64_t latest_last[BUCKETS]
    cdef int64_t start, position  # of the document's first token, and of the next one
    cdef Context context          # of the next token

    def __cinit__(self):
        self.start = self.position = 1
        self.context = Context(NO_WORD, NO_WORD)

    cdef double weigh(self, Context context, double* weights) noexcept nogil:
        """Return the main model's share of q. A count adds weights[n] if n words of its context match."""
        cdef int64_t low = max(self.start, self.position - WINDOW)
        cdef int64_t at = self.latest_last[context.last % <uint32_t>BUCKETS]
        cdef double bigrams = 0, trigrams = 0
        cdef const Token* token
        cdef int n
        while at >= low:
            token = &self.tokens[at & (WINDOW - 1)]
            n = shared_words(context, token.context)
            bigrams += COUNT_AT[self.position - at] * (n >= 1)
            trigrams += COUNT_AT[self.position - at] * (n == 2)
            at = token.same_last
        weights[0], weights[1], weights[2] = COUNT_UP_TO[self.position - low], bigrams, trigrams
        return weights_of(weights)

    cdef inline double look_up(self, Context context, word_t word, double prob) noexcept nogil:
        """Return q(word|context), given the main model's probability."""
        cdef double weights[3]
        cdef int64_t low = max(self.start, self.position - WINDOW)
        cdef int64_t at = self.latest_word[word % <uint32_t>BUCKETS]
        cdef const Token* token
        prob *= self.weigh(context, weights)
        while at >= low:
            token = &self.tokens[at & (WINDOW - 1)]
            if token.word == word:
                prob += COUNT_AT[self.position - at] * weights[shared_words(context, token.context)]
            at = token.same_word
        return prob

    cdef double take(self, Context context, word_t word, double prob) noexcept nogil:
        """Return q(word|context), and then remember the word."""
        cdef int64_t* latest_word = &self.latest_word[word % <uint32_t>BUCKETS]
        cdef int64_t* latest_last = &self.latest_last[context.last % <uint32_t>BUCKETS]
        prob = self.look_up(context, word, prob)
        if word != UNK:
            self.tokens[self.position & (WINDOW - 1)] = Token(word, context, latest_word[0], latest_last[0])
            latest_word[0] = latest_last[0] = self.position
            self.position += 1
        return prob

    def advance(self, const word_t[::1] ids, const int64_t[::1] breaks, const double[::1] probs):
        """Return q of each token, given the main model's. Documents start at the ascending `breaks`."""
        if probs.shape[0] != ids.shape[0]:
            raise ValueError("the arrays differ in length")
        result = np.array(probs)
        cdef double[::1] out = result
        cdef Py_ssize_t i, passed = 0
        with nogil:
            for i in range(ids.shape[0] + 1):
                while passed < breaks.shape[0] and breaks[passed] <= i:
                    self.start = self.position
                    passed += 1
                if i < ids.shape[0]:
                    if not starts_line(ids[i]):
                        out[i] = self.take(self.context, ids[i], probs[i])
                    self.context = after(self.context, ids[i])
        return result


@cython.final
cdef class CacheScorer(Scorer):
    """Any scorer mixed with a cache of the document: p + weight (q - p).

    A state is the last two words, each with its bits inverted, and then the main scorer's state.
    """

    cdef readonly Scorer main
    cdef double weight
    cdef Cache cache

    def __init__(self, Scorer main not None, double weight):
        self.main = main
        self.weight = weight
        self.cache = Cache()
        self.order = main.order
        self.n_words = main.n_words
        self.state_size = 1 + main.state_size
        self.follows_document = True

    def fork(self):
        cdef CacheScorer twin = CacheScorer(self.main.fork(), self.weight)
        memcpy(twin.cache.tokens, self.cache.tokens, sizeof(self.cache.tokens))
        memcpy(twin.cache.latest_word, self.cache.latest_word, sizeof(self.cache.latest_word))
        memcpy(twin.cache.latest_last, self.cache.latest_last, sizeof(self.cache.latest_last))
        twin.cache.start = self.cache.start
        twin.cache.position = self.cache.position
        return twin

    cdef void new_document(self) noexcept nogil:
        self.main.new_document()
        self.cache.start = self.cache.position

    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                       uint8_t* lengths) except -1 nogil:
        cdef Context context = Context(NO_WORD, NO_WORD)
        cdef Py_ssize_t i
        cdef double p
        self.main.score_ids(ids, n, scores, lengths)
        for i in range(n):
            if not starts_line(ids[i]):
                p = probability(scores[i])
                scores[i] = mixed(p, self.cache.take(context, ids[i], p), self.weight)
            context = after(context, ids[i])
        return 0

    cdef int advance(self, const state_t* before, word_t word, state_t* state, Step* step) except -1 nogil:
        cdef Context context = unpack(before[0])
        cdef double p
        self.main.advance(before + 1, word, state + 1, step)
        if word != BOS:
            p = probability(step.log_prob)
            step.log_prob = mixed(p, self.cache.look_up(context, word, p), self.weight)
        context = after(context, word)
        memcpy(state, &context, sizeof(state_t))
        state[0] = ~state[0]
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef Context context = unpack(state[0])
        cdef double weights[3]
        cdef double kept = 1 - self.weight + self.weight * self.cache.weigh(context, weights)
        cdef int64_t at, position = self.cache.position
        cdef const Token* token
        self.main.next_probs(state + 1, probs)
        for at in range(self.n_words):
            probs[at] *= kept
        for at in range(max(self.cache.start, position - WINDOW), position):
            token = &self.cache.tokens[at & (WINDOW - 1)]
            if token.word < self.n_words:
                probs[token.word] += (self.weight * COUNT_AT[position - at]
                                      * weights[shared_words(context, token.context)])
        return 0


cdef inline Context unpack(state_t item) noexcept nogil:
    cdef Context context
    item = ~item
    memcpy(&context, &item, sizeof(state_t))
    return context


# The latest tokens of a sentence, newest first and then NO_WORD, with two more of those at the end.
cdef struct Recent:
    word_t words[SENTENCE_WINDOW + 2]


cdef inline void remember(Recent* recent, word_t word) noexcept nogil:
    if starts_line(word):
        memset(recent, 0xFF, sizeof(Recent))
    else:
        memmove(&recent.words[1], recent.words, (SENTENCE_WINDOW - 1) * sizeof(word_t))
    recent.words[0] = word


cdef double shares_of(const Recent* recent, double* shares, int* n) noexcept nogil:
    """Set shares[i] to what recent word i adds to its own q, for i < n[0]. Return the main model's share."""
    cdef Context context = Context(recent.words[0], recent.words[1])
    cdef uint8_t matches[SENTENCE_WINDOW]
    cdef double weights[3]
    cdef int i = 0, distance = 0
    weights[1] = weights[2] = 0
    while not starts_line(recent.words[i]):
        distance += recent.words[i] != UNK
        shares[i] = COUNT_AT[distance] * (recent.words[i] != UNK)
        matches[i] = shared_words(context, Context(recent.words[i + 1], recent.words[i + 2]))
        weights[1] += shares[i] * (matches[i] >= 1)
        weights[2] += shares[i] * (matches[i] == 2)
        i += 1
    n[0] = i
    weights[0] = COUNT_UP_TO[distance]
    cdef double share = weights_of(weights)
    for i in range(n[0]):
        shares[i] *= weights[matches[i]]
    return share


@cython.final
cdef class SentenceCacheScorer(Scorer):
    """As CacheScorer, with each sentence as a document of its own, so that a state holds the whole cache.

    A state is the main scorer's state, and then the latest words with their bits inverted.
    """

    cdef Scorer main
    cdef double weight

    def __init__(self, Scorer main not None, double weight):
        if main.follows_document:
            raise ValueError("the main scorer follows the document")
        self.main = main
        self.weight = weight
        self.order = main.order
        self.n_words = main.n_words
        self.state_size = main.state_size + SENTENCE_WINDOW // 2

    cdef uint64_t context_key(self, const state_t* state) noexcept nogil:
        return self.main.context_key(state)

    cdef void read(self, const state_t* state, Recent* recent) noexcept nogil:
        cdef int i
        memset(recent, 0, sizeof(Recent))
        memcpy(recent, state + self.main.state_size, SENTENCE_WINDOW * sizeof(word_t))
        for i in range(SENTENCE_WINDOW + 2):
            recent.words[i] = ~recent.words[i]

    cdef float rescored(self, const Recent* recent, word_t word, float log_prob) noexcept nogil:
        cdef double shares[SENTENCE_WINDOW]
        cdef int i, n = 0
        cdef double p = probability(log_prob)
        cdef double q = p * shares_of(recent, shares, &n)
        for i in range(n):
            q += shares[i] * (recent.words[i] == word)
        return mixed(p, q, self.weight)

    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                       uint8_t* lengths) except -1 nogil:
        cdef Recent recent
        cdef Py_ssize_t i
        self.main.score_ids(ids, n, scores, lengths)
        remember(&recent, NO_WORD)
        for i in range(n):
            if not starts_line(ids[i]):
                scores[i] = self.rescored(&recent, ids[i], scores[i])
            remember(&recent, ids[i])
        return 0

    cdef int advance(self, const state_t* before, word_t word, state_t* state, Step* step) except -1 nogil:
        cdef Recent recent
        cdef int i
        self.read(before, &recent)
        self.main.advance(before, word, state, step)
        if word != BOS:
            step.log_prob = self.rescored(&recent, word, step.log_prob)
        remember(&recent, word)
        for i in range(SENTENCE_WINDOW):
            recent.words[i] = ~recent.words[i]
        memcpy(state + self.main.state_size, &recent, SENTENCE_WINDOW * sizeof(word_t))
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef double shares[SENTENCE_WINDOW]
        cdef Recent recent
        cdef Py_ssize_t i
        cdef int n = 0
        self.read(state, &recent)
        cdef double kept = 1 - self.weight + self.weight * shares_of(&recent, shares, &n)
        self.main.next_probs(state, probs)
        for i in range(self.n_words):
            probs[i] *= kept
        for i in range(n):
            if recent.words[i] < self.n_words:
                probs[recent.words[i]] += self.weight * shares[i]
        return 0
