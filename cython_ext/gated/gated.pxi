"""Scores under a gated mixture:

    p(w|h) = sum_i g_i(h) t_i(w|h) / sum_i g_i(h) m_i(h), where m_i(h) = sum_w t_i(w|h)

The gate's weights g see the context alone, and each term t has a known mass m, so this sums to one.
The terms are, in this order:

- the main model's probability;
- for each interpolated n-gram model, of words and then of classes, what each order adds to its probability.
  A class model's terms are multiplied by p(w|c) = f(w) / f(c), where f is the relative frequency;
- for each class model, its p(c|h) times (n(w) + a f(w)) / (n(c) + a f(c)), where n counts the history. So the
  history scales a word's probability within its class;
- for the first few class models, p(c|h) times the word's share of its class under the recent topics;
- the caches of history.pxi.

The gate's features are each order's log back-off weight, each order's log number of followers, the caches'
features, and the topics' total weight. A state is the last two words and the sentence's latest tokens, all
with their bits inverted; then the recent topics, the n-gram models' states, and the main model's.
"""

cdef enum:
    CHUNK = LEAST_WINDOW  # tokens that are scored together
    MAX_SEARCHES = 64
    WORD_ITEMS = (SEEN_WORDS + SENTENCE) // 2  # of a state

cdef float ABSENT = -20  # the log probability of an n-gram that a model lacks

cache_terms = CACHE_TERMS
n_topics = TOPICS

# An interpolated n-gram model. The first is of words, and the others are of classes.
cdef struct Source:
    PyObject* scorer
    int order
    int slot    # the number of orders in the sources before it
    int offset  # where its state starts
    const float* frequencies  # f(c)
    int fading      # of n
    float strength  # a
    const float* class_lifts  # NULL unless the topics scale its words

# A lookup that is under way; see find_child in trie.pxd.
cdef struct Search:
    const Level* level
    const float* log_probs
    word_t word
    int64_t context
    Bounds bounds
    int depth

# What is known of up to CHUNK tokens, a row for each.
cdef struct Rows:
    float* features
    float* masses
    float* terms
    word_t* words  # the SEEN_WORDS before the token
    float* room    # for the gate
    state_t* state  # before the first token, and in the end after the last

# A text as far as it has been read.
cdef struct Reading:
    History* history
    Places* last  # of the last word
    Places* own   # of the word that is being scored
    Places places[2]
    word_t seen[SEEN_WORDS]
    float recent[TOPICS]         # the faded lifts of the latest topical words
    float topic_weights[TOPICS]  # as `fill_row` left them


@cython.final
cdef class GatedScorer(Scorer):
    """A word's matched length is the main model's."""

    cdef Scorer main
    cdef Gate gate
    cdef Source sources[1 + MAX_CLUSTERINGS]
    cdef int n_clusterings, n_slots
    cdef readonly int n_features, n_terms
    cdef int first_scaled, first_topical, first_cache  # among the terms
    cdef int main_offset  # in a state
    cdef Topics topics    # Its lifts are NULL if the model has none.
    cdef const uint16_t[:, ::1] classes
    cdef const float[::1] frequencies
    cdef bint remembers_unk
    cdef History* document  # NULL unless it follows the document
    cdef float document_topics[TOPICS]  # `recent`, at the end of the last whole sentence
    cdef object tables

    def __init__(self, tables, Gate gate, bint follows_document):
        """`tables` is a lmkit.models.gated.tables.Tables. Without a gate, only `evidence` may be called."""
        cdef PlainScorer scorer
        cdef const float[::1] frequencies
        cdef int j
        self.tables = tables
        self.main = <Scorer?>tables.main
        self.gate = gate
        self.classes = tables.classes
        self.frequencies = tables.frequencies[0]
        self.remembers_unk = tables.remembers_unk
        self.n_clusterings = len(tables.sources) - 1
        self.n_words = self.main.n_words
        if self.main.follows_document or not 0 <= self.n_clusterings <= MAX_CLUSTERINGS:
            raise ValueError("the parts do not make a gated mixture")
        self.main_offset = WORD_ITEMS + (0 if tables.topics is None else TOPICS // 2)
        for j, scorer in enumerate(tables.sources):
            frequencies = tables.frequencies[j]
            fading, strength = tables.scalings[j - 1] if j else (0, 1)
            if frequencies.shape[0] != (scorer.n_words if j else self.n_words) or not 0 <= fading < FADINGS:
                raise ValueError("a part does not fit the others")
            self.sources[j] = Source(<PyObject*>scorer, scorer.order, self.n_slots, self.main_offset,
                                     &frequencies[0], fading, strength, NULL)
            self.n_slots += scorer.order
            self.main_offset += scorer.order - 1
        self.first_scaled = 1 + self.n_slots
        self.first_cache = self.first_topical = self.first_scaled + self.n_clusterings
        if tables.topics is not None:
            self.bind_topics(tables.topics)
        self.n_terms = self.first_cache + CACHE_TERMS
        self.n_features = 2 * self.n_slots + CACHE_FEATURES + 1 + (tables.topics is not None)
        if gate is not None and (gate.widths[0] != self.n_features
                                 or gate.widths[gate.n_layers] < self.n_terms):
            raise ValueError("the gate does not fit the parts")
        self.order = self.main.order
        self.state_size = self.main_offset + self.main.state_size
        self.follows_document = follows_document
        if follows_document:
            self.document = <History*>allocate(sizeof(History))
            memset(self.document, 0, sizeof(History))
            self.new_document()

    cdef int bind_topics(self, topics) except -1:
        cdef const float[:, ::1] lifts = topics.lifts
        cdef const float[::1] priors = topics.priors
        self.topics = Topics(&lifts[0, 0], &priors[0], topics.first_word)
        for j, lifts in enumerate(topics.class_lifts[:self.n_clusterings]):
            self.sources[j + 1].class_lifts = &lifts[0, 0]
            self.first_cache += 1
        return 0

    def __dealloc__(self):
        free(self.document)

    def fork(self):
        if not self.document:
            return self
        cdef GatedScorer twin = GatedScorer(self.tables, self.gate, True)
        memcpy(twin.document, self.document, sizeof(History))
        twin.document_topics = self.document_topics
        return twin

    cdef void new_document(self) noexcept nogil:
        if self.document:
            clear(self.document, DOCUMENT, self.n_clusterings)
            memset(self.document_topics, 0, sizeof(self.document_topics))

    cdef int new_rows(self, Rows* rows, int n) except -1 nogil:
        """Allocate rows at the empty context. The caller frees rows.state."""
        cdef int64_t room = 2 * self.gate.widest if self.gate is not None else 0
        cdef int64_t floats = self.n_features + 2 * self.n_terms + SEEN_WORDS + room
        rows.state = <state_t*>allocate(self.state_size * sizeof(state_t) + n * floats * sizeof(float))
        memset(rows.state, 0, self.state_size * sizeof(state_t))
        rows.features = <float*>(rows.state + self.state_size)
        rows.masses = rows.features + n * self.n_features
        rows.terms = rows.masses + n * self.n_terms
        rows.room = rows.terms + n * self.n_terms
        rows.words = <word_t*>(rows.room + n * room)
        return 0

    cdef int look_up(self, int j, const word_t* ids, int n, Rows* rows) except -1 nogil:
        """Write one source's log back-offs and followers as features, and its log probabilities as terms."""
        cdef const Source* source = &self.sources[j]
        cdef Window window
        cdef word_t symbols[CHUNK]
        cdef int64_t contexts[MAX_ORDER]
        cdef int64_t nodes[MAX_ORDER]
        cdef state_t* state = rows.state + source.offset
        cdef const float* const* log_probs = (<PlainScorer>source.scorer).log_probs
        cdef const float* const* log_backoffs = (<PlainScorer>source.scorer).log_backoffs
        cdef const Level* levels = (<PlainScorer>source.scorer).trie.levels
        cdef float* features
        cdef float* terms
        cdef int64_t node, followers
        cdef int i, k, depth, order = source.order
        for i in range(n):
            symbols[i] = NO_WORD if ids[i] >= self.n_words else self.classes[ids[i], j - 1] if j else ids[i]
        open_window(&window, order)
        window.depth[0] = read_nodes(state, order - 1, (<PlainScorer>source.scorer).trie.sizes, contexts)
        for k in range(window.depth[0]):
            window.node[k][0] = contexts[k]
        if n == 1 and symbols[0] != NO_WORD:
            depth = window.depth[0] if symbols[0] != BOS else 0
            window.depth[1] = (<PlainScorer>source.scorer).trie.extend(contexts, depth, symbols[0], nodes)
            for k in range(window.depth[1]):
                window.node[k][1] = nodes[k]
        else:
            (<PlainScorer>source.scorer).trie.match_window(symbols, n, &window)
        for i in range(1, n + 1):
            for k in range(window.depth[i]):
                prefetch(log_probs[k] + window.node[k][i])
                if k + 1 < order:
                    prefetch(log_backoffs[k] + window.node[k][i])
                    prefetch(child_address(&levels[k + 1], window.node[k][i]))
        for i in range(n):
            features = rows.features + i * self.n_features + source.slot
            terms = rows.terms + i * self.n_terms + 1 + source.slot
            depth = min(window.depth[i], order - 1)
            for k in range(order):
                features[k] = 0
                features[self.n_slots + k] = 1
                terms[k] = ABSENT
            if depth:  # The unigrams have no context, so their place goes to the last symbol's probability.
                features[0] = log_probs[0][window.node[0][i]]
            for k in range(1, depth + 1):
                node = window.node[k - 1][i]
                features[k] = log_backoffs[k - 1][node]
                followers = child_start(&levels[k], node + 1) - child_start(&levels[k], node)
                features[self.n_slots + k] += followers
            for k in range(window.depth[i + 1]):
                terms[k] = log_probs[k][window.node[k][i + 1]]
        for k in range(window.depth[n]):
            nodes[k] = window.node[k][n]
        write_nodes(nodes, window.depth[n], state, order - 1)
        return 0

    cdef inline float split_orders(self, const Source* source, float share, float* masses,
                                   float* terms) noexcept nogil:
        """Turn a source's back-off weights and probabilities into masses and terms. Return p(c|h)."""
        cdef float gamma, own, total = 0, passed = 1
        cdef int k
        for k in range(source.order - 1, 0, -1):
            gamma = masses[k]
            own = passed * max(terms[k] - gamma * terms[k - 1], <float>0)
            masses[k] = passed * max(1 - gamma, <float>0)
            terms[k] = own * share
            total += own
            passed *= gamma
        own = passed * terms[0]
        masses[0] = passed
        terms[0] = own * share
        return total + own

    cdef void fill_row(self, Reading* text, word_t word, float main_score, Rows* rows, int i) noexcept nogil:
        """Complete a row that all sources have written to."""
        cdef float* features = rows.features + i * self.n_features
        cdef float* masses = rows.masses + i * self.n_terms
        cdef float* terms = rows.terms + i * self.n_terms
        cdef float* cache_features = features + 2 * self.n_slots
        cdef float counts[FADINGS]
        cdef float prob, share, total, topical = 0, frequency = self.frequencies[word]
        cdef const Source* source
        cdef word_t likeliest
        cdef uint16_t c
        cdef int j
        memcpy(rows.words + i * SEEN_WORDS, text.seen, sizeof(text.seen))
        terms[0] = main_score
        masses[0] = 1
        exp10_of(terms, terms, 1 + self.n_slots)
        exp10_of(features, masses + 1, self.n_slots)
        likeliest = describe(text.history, text.last, masses + self.first_cache, cache_features)
        cache_features[CACHE_FEATURES] = self.frequencies[likeliest] if likeliest != NO_WORD else 1
        find(text.history, word, text.own)
        word_terms(text.history, text.last, text.own, word, terms + self.first_cache)
        memcpy(counts, terms + self.first_cache + 1, sizeof(counts))
        scale_terms(cache_features, terms + self.first_cache)
        if self.topics.lifts:
            cache_features[CACHE_FEATURES + 1] = weigh_topics(&self.topics, text.recent, text.topic_weights)
            topical = frequency * dot(text.topic_weights, row_of(self.topics.lifts, word), TOPICS)
        self.split_orders(&self.sources[0], 1, masses + 1, terms + 1)
        for j in range(self.n_clusterings):
            source = &self.sources[j + 1]
            c = self.classes[word, j]
            prob = self.split_orders(source, frequency / source.frequencies[c], masses + 1 + source.slot,
                                     terms + 1 + source.slot)
            masses[self.first_scaled + j] = 1
            total = class_count(text.history, j, c, source.fading)
            total += source.strength * source.frequencies[c]
            share = (counts[source.fading] + source.strength * frequency) / total
            terms[self.first_scaled + j] = prob * share
            if source.class_lifts:
                masses[self.first_topical + j] = 1
                share = topical / dot(text.topic_weights, row_of(source.class_lifts, c), TOPICS)
                terms[self.first_topical + j] = prob * share
        log10_of(features + self.n_slots, self.n_features - self.n_slots)

    cdef void start(self, Reading* text, History* history) noexcept nogil:
        text.history = history
        text.last = &text.places[0]
        text.own = &text.places[1]
        memset(text.seen, 0xFF, sizeof(text.seen))
        text.recent = self.document_topics
        find_last(history, text.last)

    cdef void take(self, Reading* text, word_t word) noexcept nogil:
        """Move past a token. Unless it starts a line, `fill_row` has found its places."""
        cdef bint starts_line = word == BOS or word >= self.n_words
        text.seen[1] = NO_WORD if starts_line else text.seen[0]
        text.seen[0] = word
        if not starts_line and (word != UNK or self.remembers_unk):
            append(text.history, word, &self.classes[word, 0])
            text.last, text.own = text.own, text.last
            if self.topics.lifts:
                take_word(&self.topics, word, text.recent)
        if starts_line or word == EOS:
            text.history.in_sentence = 0
            if word == EOS and text.history == self.document:
                self.document_topics = text.recent
            text.recent = self.document_topics
            if not self.document:
                text.history.size = text.last.size = 0

    cdef inline void expect_topics(self, word_t word) noexcept nogil:
        cdef int t
        for t in range(0, TOPICS, 16):
            prefetch(row_of(self.topics.lifts, word) + t)

    cdef void expect(self, const state_t* state, word_t word) noexcept nogil:
        """Fetch what one word's lookups will read. All go down together, so their cache misses overlap."""
        cdef Search searches[MAX_SEARCHES]
        cdef Search* one
        cdef const Source* source
        cdef int j, k, deepest = 0, n = 0
        for j in range(1 + self.n_clusterings):
            source = &self.sources[j]
            for k in range(1, source.order):
                one = &searches[n]
                one.level = &(<PlainScorer>source.scorer).trie.levels[k]
                one.context = state[source.offset + k - 1] - 1
                if not 0 <= one.context < one.level.contexts or n + 1 == MAX_SEARCHES:
                    break
                one.word = self.classes[word, j - 1] if j else word
                one.log_probs = (<PlainScorer>source.scorer).log_probs[k]
                prefetch(child_address(one.level, one.context))
                prefetch((<PlainScorer>source.scorer).log_backoffs[k - 1] + one.context)
                n += 1
        for j in range(n):
            one = &searches[j]
            one.bounds = bounds_of(one.level, one.context, one.word)
            one.depth = search_depth(one.bounds) if one.bounds.first <= one.bounds.last else -1
            if one.depth >= 0:
                fetch(one.level, one.depth, one.bounds)
                deepest = max(deepest, one.depth)
        for _ in range(max(deepest, 1)):
            for j in range(n):
                one = &searches[j]
                if one.depth > 0:
                    one.bounds = descend(one.level, one.depth, one.bounds, one.word)
                    one.depth -= 1
                    fetch(one.level, one.depth, one.bounds)
                if one.depth == 0:
                    prefetch(one.log_probs + one.bounds.first)
                    one.depth = -1

    cdef int fill_rows(self, Reading* text, const word_t* ids, const float* main_scores, int n,
                       Rows* rows) except -1 nogil:
        cdef int i, j
        for j in range(1 + self.n_clusterings):
            self.look_up(j, ids, n, rows)
        for i in range(n):
            if self.topics.lifts and i + 2 < n and ids[i + 2] < self.n_words:
                self.expect_topics(ids[i + 2])
            self.fill_row(text, ids[i] if ids[i] < self.n_words else <word_t>UNK, main_scores[i], rows, i)
            self.take(text, ids[i])
        return 0

    cdef void mix(self, Rows* rows, int n, float* scores) noexcept nogil:
        cdef const float* weights = self.gate.run(rows.features, rows.words, n, rows.room)
        cdef int i
        for i in range(n):
            scores[i] = quick_log10(dot(weights, rows.terms + i * self.n_terms, self.n_terms)
                                    / dot(weights, rows.masses + i * self.n_terms, self.n_terms))
            weights += self.gate.widths[self.gate.n_layers]

    cdef int read_ids(self, const word_t* ids, Py_ssize_t total, float* scores, uint8_t* lengths,
                      const Rows* kept) except -1 nogil:
        """Score running text; or, given rows for all of it, fill those."""
        cdef History sentence
        cdef Reading text
        cdef Rows rows
        cdef Py_ssize_t at = 0
        cdef int i, n
        self.main.score_ids(ids, total, scores, lengths)
        clear(&sentence, SENTENCE, self.n_clusterings)
        self.start(&text, self.document if self.document else &sentence)
        text.history.in_sentence = 0
        self.new_rows(&rows, min(<Py_ssize_t>CHUNK, total))
        try:
            while at < total:
                n = min(<Py_ssize_t>CHUNK, total - at)
                if kept:
                    rows.features = kept.features + at * self.n_features
                    rows.masses = kept.masses + at * self.n_terms
                    rows.terms = kept.terms + at * self.n_terms
                    rows.words = kept.words + at * SEEN_WORDS
                self.fill_rows(&text, ids + at, scores + at, n, &rows)
                if not kept:
                    self.mix(&rows, n, scores + at)
                    for i in range(n):
                        if not lengths[at + i]:
                            scores[at + i] = 0
                at += n
        finally:
            free(rows.state)
        return 0

    cdef int score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                       uint8_t* lengths) except -1 nogil:
        return self.read_ids(ids, n, scores, lengths, NULL)

    def evidence(self, const word_t[::1] ids):
        """Read running text as `score` does. Return each token's features, latest words, masses and terms."""
        cdef Py_ssize_t n = ids.shape[0]
        cdef float[:, ::1] features = np.empty((n, self.n_features), np.float32)
        cdef word_t[:, ::1] words = np.empty((n, SEEN_WORDS), np.uint32)
        cdef float[:, ::1] masses = np.empty((n, self.n_terms), np.float32)
        cdef float[:, ::1] terms = np.empty((n, self.n_terms), np.float32)
        cdef float[::1] scores = np.empty(n, np.float32)
        cdef uint8_t[::1] lengths = np.empty(n, np.uint8)
        cdef Rows kept = Rows(&features[0, 0], &masses[0, 0], &terms[0, 0], &words[0, 0], NULL, NULL)
        with nogil:
            self.read_ids(&ids[0], n, &scores[0], &lengths[0], &kept)
        return features.base, words.base, masses.base, terms.base

    cdef int resume(self, const state_t* state, Reading* text, History* history) except -1 nogil:
        """Set up the reading at a state. Its tokens take the place of the document's unfinished sentence."""
        cdef word_t words[SEEN_WORDS + SENTENCE]
        cdef int i
        memcpy(words, state, sizeof(words))
        if self.document:
            copy_earlier(self.document, history)
        else:
            clear(history, SENTENCE, self.n_clusterings)
        for i in range(SEEN_WORDS, SEEN_WORDS + SENTENCE):
            if not words[i]:
                break
            if ~words[i] >= self.n_words:
                return refuse_state()
            append(history, ~words[i], &self.classes[~words[i], 0])
        self.start(text, history)
        for i in range(SEEN_WORDS):
            text.seen[i] = ~words[i]
        if self.topics.lifts and history.in_sentence:
            memcpy(text.recent, state + WORD_ITEMS, sizeof(text.recent))
        return 0

    cdef uint64_t context_key(self, const state_t* state) noexcept nogil:
        cdef uint64_t key = self.main.context_key(state + self.main_offset)
        cdef const Source* source
        cdef int j
        for j in range(1 + self.n_clusterings):
            source = &self.sources[j]
            key = mixed(key, (<PlainScorer>source.scorer).context_key(state + source.offset))
        return key

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        cdef word_t words[SEEN_WORDS + SENTENCE]
        cdef History history
        cdef Reading text
        cdef Rows rows
        cdef int i
        if self.topics.lifts:
            self.expect_topics(word)
        self.expect(before, word)
        self.resume(before, &text, &history)
        self.main.advance(before + self.main_offset, word, after + self.main_offset, step)
        self.new_rows(&rows, 1)
        try:
            memcpy(rows.state, before, self.main_offset * sizeof(state_t))
            self.fill_rows(&text, &word, &step.log_prob, 1, &rows)
            if word != BOS:
                self.mix(&rows, 1, &step.log_prob)
            memcpy(after, rows.state, self.main_offset * sizeof(state_t))
        finally:
            free(rows.state)
        memset(words, 0, sizeof(words))
        for i in range(SEEN_WORDS):
            words[i] = ~text.seen[i]
        for i in range(history.in_sentence):
            words[SEEN_WORDS + i] = ~history.words[history.size - history.in_sentence + i]
        memcpy(after, words, sizeof(words))
        if self.topics.lifts:
            memcpy(after + WORD_ITEMS, text.recent, sizeof(text.recent))
        return 0

    cdef int add_orders(self, const Source* source, const state_t* state, const float* weights, float* lower,
                        float* out) except -1 nogil:
        """Set out[c] to the weighted sum of what a source's orders add to p(c|h). `lower` is scratch."""
        cdef int64_t contexts[MAX_ORDER]
        cdef float gammas[MAX_ORDER]
        cdef float scales[MAX_ORDER]
        cdef const float* const* log_probs = (<PlainScorer>source.scorer).log_probs
        cdef const int64_t* sizes = (<PlainScorer>source.scorer).trie.sizes
        cdef int k, n = read_nodes(state + source.offset, source.order - 1, sizes, contexts)
        cdef const word_t* symbols
        cdef Range followers
        cdef int64_t i
        cdef float prob, passed = 1
        for k in range(n, 0, -1):
            gammas[k] = quick_exp10((<PlainScorer>source.scorer).log_backoffs[k - 1][contexts[k - 1]])
            scales[k] = passed * (weights[k] if weights else 1)
            passed *= gammas[k]
        passed *= weights[0] if weights else 1
        exp10_of(log_probs[0], lower, sizes[0])
        for i in range(sizes[0]):
            out[i] = passed * lower[i]
        for k in range(1, n + 1):
            followers = (<PlainScorer>source.scorer).trie.children(k, contexts[k - 1])
            symbols = (<PlainScorer>source.scorer).trie.levels[k].skip[0]
            for i in range(followers.first, followers.stop):
                if symbols[i] < sizes[0]:
                    prob = quick_exp10(log_probs[k][i])
                    out[symbols[i]] += scales[k] * max(prob - gammas[k] * lower[symbols[i]], <float>0)
                    lower[symbols[i]] = prob
        return 0

    cdef int add_classes(self, int j, const state_t* state, const Reading* text, const float* weights,
                         float* room, float* factors, double* probs) except -1 nogil:
        """Add one class model's terms: to `factors` the multiples of f(w), and the rest to `probs`.

        A second row of `factors` takes the multiples of the topics' u(w).
        """
        cdef const Source* source = &self.sources[j + 1]
        cdef Py_ssize_t i, size = (<Scorer>source.scorer).n_words
        cdef float* plain = room
        cdef float* scaled = room + size
        cdef float* counts = room + 2 * size
        self.add_orders(source, state, weights + 1 + source.slot, counts, plain)
        self.add_orders(source, state, NULL, counts, scaled)
        if source.class_lifts:
            for i in range(size):
                counts[i] = (weights[self.first_topical + j] * scaled[i]
                             / dot(text.topic_weights, row_of(source.class_lifts, i), TOPICS))
            for i in range(self.n_words):
                factors[self.n_words + i] += counts[self.classes[i, j]]
        memset(counts, 0, size * sizeof(float))
        add_counts(text.history, source.fading, j, counts)
        for i in range(size):
            counts[i] += source.strength * source.frequencies[i]
            scaled[i] *= weights[self.first_scaled + j] / counts[i]
            plain[i] = plain[i] / source.frequencies[i] + source.strength * scaled[i]
        add_scaled(text.history, source.fading, j, scaled, probs)
        for i in range(self.n_words):
            factors[i] += plain[self.classes[i, j]]
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef History history
        cdef Reading text
        cdef Rows rows
        cdef float features[CACHE_FEATURES]
        cdef float masses[CACHE_TERMS]
        cdef float* weights
        cdef float* room = NULL
        cdef float total
        cdef word_t any_word = UNK
        cdef Py_ssize_t i, n_words = self.n_words
        cdef int j
        self.resume(state, &text, &history)
        self.main.next_probs(state + self.main_offset, probs)
        self.new_rows(&rows, 1)
        try:
            room = <float*>allocate(5 * n_words * sizeof(float))
            memcpy(rows.state, state, self.main_offset * sizeof(state_t))
            for j in range(1 + self.n_clusterings):
                self.look_up(j, &any_word, 1, &rows)
            self.fill_row(&text, any_word, 0, &rows, 0)
            weights = self.gate.run(rows.features, rows.words, 1, rows.room)
            total = dot(weights, rows.masses, self.n_terms)
            for j in range(self.n_terms):
                weights[j] /= total
            self.add_orders(&self.sources[0], state, weights + 1, room + n_words, room)
            for i in range(n_words):
                probs[i] = weights[0] * probs[i] + room[i]
            memset(room, 0, 2 * n_words * sizeof(float))
            for j in range(self.n_clusterings):
                self.add_classes(j, state, &text, weights, room + 2 * n_words, room, probs)
            for i in range(n_words if self.topics.lifts else 0):
                room[i] += room[n_words + i] * dot(text.topic_weights, row_of(self.topics.lifts, i), TOPICS)
            for i in range(n_words):
                probs[i] += room[i] * self.frequencies[i]
            describe(&history, text.last, masses, features)
            add_terms(&history, text.last, features, weights + self.first_cache, probs)
            probs[BOS] = 0
        finally:
            free(room)
            free(rows.state)
        return 0
