"""Scores under a back-off model: p(w|h) is stored if hw is in the trie, and else is backoff(h) p(w|h')."""

cdef enum:
    SHORT_LIST = 256  # beyond this many words, sorting beats insertion
    STRETCH = 1024    # words that share a ceiling
    SAFE_POWER = 8    # up to this power, no probability that matters underflows

cdef float NO_SCORE = 0

cdef struct Ranking:
    word_t words[SHORT_LIST + 1]
    double scores[SHORT_LIST + 1]
    Py_ssize_t size
    Py_ssize_t capacity


cdef tuple words_and_probs(const Ranking* ranking):
    words, probs = np.empty(ranking.size, np.uint32), np.empty(ranking.size)
    cdef word_t[::1] words_view = words
    cdef double[::1] probs_view = probs
    cdef Py_ssize_t i
    for i in range(ranking.size):
        words_view[i], probs_view[i] = ranking.words[i], exp(M_LN10 * ranking.scores[i])
    return words, probs


cdef double insert(Ranking* ranking, word_t word, double score) noexcept nogil:
    """Keep the best, ties in the order of ids. Return the least score that may still get in."""
    cdef Py_ssize_t i = ranking.size
    while i and (ranking.scores[i - 1] < score
                 or ranking.scores[i - 1] == score and ranking.words[i - 1] > word):
        ranking.scores[i], ranking.words[i] = ranking.scores[i - 1], ranking.words[i - 1]
        i -= 1
    ranking.scores[i], ranking.words[i] = score, word
    ranking.size = min(ranking.size + 1, ranking.capacity)
    return ranking.scores[ranking.size - 1] if ranking.size == ranking.capacity else -INFINITY


cdef inline int64_t next_above(const float* values, int64_t i, int64_t stop, double least) noexcept nogil:
    """The next index whose value is about `least` or more. The inner loop is one that compilers vectorise."""
    cdef float bar = least - 1e-3
    cdef int j, hits = 0
    while i < stop:
        if values[i] >= bar:
            break
        i += 1
        while i & 63 == 0 and i + 64 <= stop and not hits:
            for j in range(64):
                hits += values[i + j] >= bar
            i += 0 if hits else 64
    return i


cdef class BackoffScorer(TrieScorer):
    cdef float log_prob(self, int k, int64_t node) noexcept nogil:
        return 0

    cdef float log_backoff(self, int k, int64_t node) noexcept nogil:
        return 0

    cdef void read(self, int k, int64_t first, int64_t stop, Run* run) noexcept nogil:
        pass

    cdef bint follows(self, const Suffixes* suffixes, int k, word_t word) noexcept nogil:
        return False

    cdef void expect(self, const int64_t* contexts, int n) noexcept nogil:
        pass

    cdef int bind(self, TrieSearch search) except -1:
        self.search = search
        self.order = search.order
        self.n_words = search.sizes[0]
        self.state_size = search.order - 1
        return 0

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        cdef int64_t contexts[MAX_ORDER]
        cdef int64_t nodes[MAX_ORDER]
        cdef Range followers
        cdef int k, n = read_nodes(before, self.state_size, self.search.sizes, contexts)
        cdef int length = self.search.extend(contexts, n, word, nodes)
        step.length = length
        step.log_prob = self.log_prob(length - 1, nodes[length - 1])
        for k in range(length - 1, n):
            step.log_prob += self.log_backoff(k, contexts[k])
        # A context with no followers and no back-off changes no score. Without it more states are equal.
        length = min(length, self.state_size)
        while length and self.log_backoff(length - 1, nodes[length - 1]) == 0:
            followers = self.search.children(length, nodes[length - 1])
            if followers.first < followers.stop:
                break
            length -= 1
        write_nodes(nodes, length, after, self.state_size)
        self.expect(nodes, length)  # The memory arrives while the caller gets to the next word.
        return 0

    cdef int find_suffixes(self, const state_t* state, Suffixes* suffixes) except -1 nogil:
        cdef int k
        suffixes.longest = read_nodes(state, self.state_size, self.search.sizes, &suffixes.node[1])
        suffixes.children[0] = Range(0, self.n_words)
        suffixes.penalty[suffixes.longest] = 0
        for k in range(suffixes.longest, 0, -1):
            suffixes.children[k] = self.search.children(k, suffixes.node[k])
            suffixes.penalty[k - 1] = suffixes.penalty[k] + self.log_backoff(k - 1, suffixes.node[k])
        return 0

    cdef object unigram_powers(self, double power):
        result = np.empty(self.n_words)
        cdef double[::1] out = result
        cdef int64_t word
        for word in range(self.n_words):
            out[word] = exp(M_LN10 * power * self.log_prob(0, word))
        return result

    cdef void fill_powers(self, const Suffixes* suffixes, const double* unigrams, double power,
                          double* out) noexcept nogil:
        """Write p^power for each word, given the unigrams' probabilities to that power."""
        cdef double slope = M_LN10 * power
        cdef double scale = exp(slope * suffixes.penalty[0])
        cdef int64_t i, first, n_words = self.n_words
        cdef Run run
        cdef int k
        run.suffixes = suffixes
        for i in range(n_words):
            out[i] = unigrams[i] * scale
        for k in range(1, suffixes.longest + 1):
            first = suffixes.children[k].first
            while first < suffixes.children[k].stop:
                self.read(k, first, suffixes.children[k].stop, &run)
                for i in range(run.size):
                    if run.words[i] < n_words:
                        out[run.words[i]] = exp(slope * (run.log_probs[i] + suffixes.penalty[k]))
                first += run.size
        out[BOS] = 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef Suffixes suffixes
        if not self.unigram_probs:
            with gil:
                keep_unigram_probs(self)
        self.find_suffixes(state, &suffixes)
        self.fill_powers(&suffixes, self.unigram_probs, 1, probs)
        return 0

    cdef int renumbered_scores(self, const state_t* state, float scale, const Renumbering* order,
                               float* by_id) except -1 nogil:
        """This gives up if a word without an id of its own has been seen after the context."""
        cdef const float* unigrams = order.unigrams
        cdef const word_t* ids = order.ids
        cdef int64_t i, first, size = order.size, n_words = self.n_words
        cdef Suffixes suffixes
        cdef Run run
        cdef int k
        self.find_suffixes(state, &suffixes)
        run.suffixes = &suffixes
        cdef float penalty = suffixes.penalty[0]
        for i in range(size):
            by_id[i] = (unigrams[i] + penalty) * scale
        for k in range(1, suffixes.longest + 1):
            first, penalty = suffixes.children[k].first, suffixes.penalty[k]
            while first < suffixes.children[k].stop:
                self.read(k, first, suffixes.children[k].stop, &run)
                for i in range(run.size):
                    if run.words[i] >= n_words or run.words[i] == BOS or ids[run.words[i]] == NO_WORD:
                        return False
                    by_id[ids[run.words[i]]] = (run.log_probs[i] + penalty) * scale
                first += run.size
        return True

    cdef int next_scores(self, const state_t* state, float scale, float* scores) except -1 nogil:
        cdef Suffixes suffixes
        cdef Run run
        cdef int64_t i, first, n_words = self.n_words
        cdef float penalty
        cdef int k
        self.find_suffixes(state, &suffixes)
        run.suffixes = &suffixes
        for k in range(suffixes.longest + 1):
            first, penalty = suffixes.children[k].first, suffixes.penalty[k]
            while first < suffixes.children[k].stop:
                self.read(k, first, suffixes.children[k].stop, &run)
                if k == 0:  # The unigrams lie in the order of their ids, so this loop is vectorised.
                    for i in range(run.size):
                        scores[first + i] = (run.log_probs[i] + penalty) * scale
                else:
                    for i in range(run.size):
                        if run.words[i] < n_words:
                            scores[run.words[i]] = (run.log_probs[i] + penalty) * scale
                first += run.size
        scores[BOS] = -INFINITY
        return 0

    def powers(self, const state_t[::1] state, double power):
        if power == 1 or power > SAFE_POWER:
            return Scorer.powers(self, state, power)
        cdef Suffixes suffixes
        self.find_suffixes(self.checked(state), &suffixes)
        known = self._unigram_powers
        if known is None or known[0] != power:
            known = self._unigram_powers = power, self.unigram_powers(power)
        cdef const double[::1] unigrams = known[1]
        result = np.empty(self.n_words)
        cdef double[::1] out = result
        with nogil:
            self.fill_powers(&suffixes, &unigrams[0], power, &out[0])
        return result

    def top(self, const state_t[::1] state, Py_ssize_t count):
        if not 0 < count <= SHORT_LIST:
            return Scorer.top(self, state, count)
        cdef Ranking ranking
        ranking.size, ranking.capacity = 0, count
        cdef Suffixes suffixes
        self.find_suffixes(self.checked(state), &suffixes)
        cdef const float[::1] ceilings = unigram_ceilings(self)
        with nogil:
            rank(self, &suffixes, &ceilings[0], &ranking)
        words, probs = words_and_probs(&ranking)
        require_sense(probs.max(initial=0))
        return words, probs

    def top_among(self, const state_t[::1] state, Py_ssize_t count, const word_t[::1] listed not None,
                  const word_t[::1] places not None, Py_ssize_t first, Py_ssize_t stop):
        if not (0 <= first <= stop <= listed.shape[0] == places.shape[0] == self.n_words):
            raise ValueError("the lists of words do not fit the vocabulary")
        if not 0 < count <= SHORT_LIST:
            return Scorer.top_among(self, state, count, listed.base, places.base, first, stop)
        cdef Ranking ranking
        ranking.size, ranking.capacity = 0, count
        cdef Suffixes suffixes
        self.find_suffixes(self.checked(state), &suffixes)
        with nogil:
            rank_among(self, &suffixes, &listed[0], &places[0], Range(first, stop), &ranking)
        words, probs = words_and_probs(&ranking)
        if ranking.size:
            require_sense(max(probs.max(), 1e-300))
        return words, probs


cdef int keep_unigram_probs(BackoffScorer model) except -1:
    cdef const double[::1] probs = model.unigram_powers(1)
    if not model.unigram_probs:  # Another thread may have come first.
        model._unigram_probs = probs
        model.unigram_probs = &probs[0]
    return 0


cdef inline double offer(BackoffScorer model, const Suffixes* suffixes, int k, word_t word, double log_prob,
                         double least, Ranking* ranking) noexcept nogil:
    """Rank a follower of the suffix of k words, unless a longer suffix has it too. Return the new `least`."""
    if word == BOS or word >= model.n_words:
        return least
    if k < suffixes.longest and model.follows(suffixes, k + 1, word):
        return least
    return insert(ranking, word, log_prob + suffixes.penalty[k])


cdef unigram_ceilings(BackoffScorer model):
    """Return the best unigram score from each stretch of ids on. These fall fast, as rare words come last."""
    if model._unigram_ceilings is not None:
        return model._unigram_ceilings
    result = np.empty(model.n_words // STRETCH + 1, np.float32)
    cdef float[::1] ceilings = result
    cdef float best = -INFINITY
    cdef int64_t word
    for word in range(model.n_words - 1, -1, -1):
        best = max(best, model.log_prob(0, word))
        ceilings[word // STRETCH] = best
    model._unigram_ceilings = result
    return result


cdef void rank(BackoffScorer model, const Suffixes* suffixes, const float* ceilings,
               Ranking* ranking) noexcept nogil:
    """Offer each word to the ranking at its longest n-gram, skipping those that are too unlikely."""
    cdef double least = -INFINITY
    cdef int64_t i, first, stop
    cdef Run run
    cdef int k
    run.suffixes = suffixes
    for k in range(suffixes.longest, -1, -1):
        first = suffixes.children[k].first
        while first < suffixes.children[k].stop:
            stop = suffixes.children[k].stop
            if k == 0:
                if ceilings[first // STRETCH] + suffixes.penalty[0] < least:
                    break
                stop = min(stop, first + STRETCH)
            model.read(k, first, stop, &run)
            first += run.size
            i = next_above(run.log_probs, 0, run.size, least - suffixes.penalty[k])
            while i < run.size:
                least = offer(model, suffixes, k, run.words[i], run.log_probs[i], least, ranking)
                i = next_above(run.log_probs, i + 1, run.size, least - suffixes.penalty[k])


cdef void rank_among(BackoffScorer model, const Suffixes* suffixes, const word_t* listed,
                     const word_t* places, Range wanted, Ranking* ranking) noexcept nogil:
    """As `rank`, for a range of `listed`."""
    cdef double least = -INFINITY
    cdef int64_t i, first, n_words = model.n_words
    cdef uint64_t size = wanted.stop - wanted.first
    cdef float log_prob
    cdef word_t word
    cdef Run run
    cdef int k
    run.suffixes = suffixes
    for k in range(suffixes.longest, 0, -1):
        first = suffixes.children[k].first
        while first < suffixes.children[k].stop:
            model.read(k, first, suffixes.children[k].stop, &run)
            first += run.size
            for i in range(run.size):
                word = min(<int64_t>run.words[i], n_words - 1)
                if ((<uint64_t>(places[word] - wanted.first) < size)
                        & (run.log_probs[i] + suffixes.penalty[k] >= least)):
                    least = offer(model, suffixes, k, word, run.log_probs[i], least, ranking)
    for i in range(wanted.first, wanted.stop):
        word = min(<int64_t>listed[i], n_words - 1)
        log_prob = model.log_prob(0, word)
        if log_prob + suffixes.penalty[0] >= least:
            least = offer(model, suffixes, 0, word, log_prob, least, ranking)


@cython.final
cdef class PlainScorer(BackoffScorer):
    """A trie with log10 probabilities for every order, and log10 back-offs for all but the top one."""

    def __init__(self, TrieView trie not None, log_probs, log_backoffs):
        cdef const float[::1] column
        cdef int k
        self.trie, self._arrays = trie, [*log_probs, *log_backoffs]
        sizes = [trie.levels[k].size for k in range(trie.order)]
        if list(map(len, log_probs)) != sizes or list(map(len, log_backoffs)) != sizes[:len(sizes) - 1]:
            raise ValueError("the probabilities do not fit the n-grams")
        for k, column in enumerate(log_probs):
            self.log_probs[k] = &column[0]
        for k, column in enumerate(log_backoffs):
            self.log_backoffs[k] = &column[0]
        self.bind(trie)

    cdef float log_prob(self, int k, int64_t node) noexcept nogil:
        return self.log_probs[k][node]

    cdef float log_backoff(self, int k, int64_t node) noexcept nogil:
        return self.log_backoffs[k][node]

    cdef bint follows(self, const Suffixes* suffixes, int k, word_t word) noexcept nogil:
        return self.trie.child(k, suffixes.node[k], word) >= 0

    cdef void read(self, int k, int64_t first, int64_t stop, Run* run) noexcept nogil:
        run.size = stop - first
        run.words = self.trie.levels[k].skip[0] + first
        run.log_probs = self.log_probs[k] + first

    cdef void expect(self, const int64_t* contexts, int n) noexcept nogil:
        cdef const Level* level
        cdef Bounds bounds
        cdef int k
        for k in range(1, n + 1):
            level = &self.trie.levels[k]
            bounds = Bounds(child_start(level, contexts[k - 1]), child_start(level, contexts[k - 1] + 1) - 1)
            if bounds.first > bounds.last:
                continue
            prefetch(entry_at(level, 0, bounds.first))
            if is_wide(bounds):
                fetch(level, search_depth(bounds), bounds)
                continue
            prefetch(entry_at(level, 0, bounds.last))
            prefetch(self.log_probs[k] + bounds.first)
            if k + 1 < self.order:
                prefetch(self.log_backoffs[k] + bounds.first)
                prefetch(child_address(&self.trie.levels[k + 1], bounds.first))

    # The rule again, for a window of tokens at once, so that their cache misses overlap.
    cdef void score_window(self, const Window* window, int n, const uint8_t* lengths,
                           float* scores) noexcept nogil:
        cdef const float* probs[BATCH]
        # Each token raises the depth by at most one, less one for each back-off, which bounds their number.
        cdef const float* backoffs[BATCH + MAX_ORDER]
        cdef int tokens[BATCH + MAX_ORDER]
        cdef int i, k, first, found
        for i in range(n):
            k = max(lengths[i], 1) - 1
            probs[i] = self.log_probs[k] + window.node[k][i + 1] if lengths[i] else &NO_SCORE
            prefetch(probs[i])
        found = 0
        for k in range(min(window.deepest, self.state_size)):
            first = found
            found += backing_off_at(window, k, tokens + first)
            for i in range(first, found):
                backoffs[i] = self.log_backoffs[k] + window.node[k][tokens[i]]
                prefetch(backoffs[i])
        for i in range(n):
            scores[i] = probs[i][0]
        for i in range(found):
            scores[tokens[i]] += backoffs[i][0]

    cdef int64_t quantile(self, const state_t* state, double mass) except -2 nogil:
        """Return the word at which the running sum of probabilities passes `mass`, or -1 if it never does.

        Frequent words have low ids, so this seldom goes far.
        """
        cdef Suffixes suffixes
        cdef Range* longer
        cdef int64_t word, node
        cdef int k
        self.find_suffixes(state, &suffixes)
        for word in range(self.n_words):
            k, node = 0, word
            while k < suffixes.longest:
                longer = &suffixes.children[k + 1]
                if longer.first >= longer.stop or self.trie.levels[k + 1].skip[0][longer.first] != word:
                    break
                k, node = k + 1, longer.first
                longer.first += 1
            if word != BOS:
                mass -= exp(M_LN10 * (self.log_probs[k][node] + suffixes.penalty[k]))
                if mass < 0:
                    return word
        return -1

    def draw(self, const state_t[::1] state, double temperature, uniform):
        cdef int64_t word = self.quantile(self.checked(state), uniform()) if temperature == 1 else -1
        return word if word >= 0 else Scorer.draw(self, state, temperature, uniform)
