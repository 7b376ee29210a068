"""P(w|u,k) for all topics k of a stored model. Each order takes two steps:

    p = shared_own(uw) + shared_gamma(u) p        p = own(uw, k) + gamma(u, k) p

The arrays may come from a damaged file: nothing here reads outside them.
"""

# A sparse matrix over (n-gram, topic) or (context, topic).
cdef struct Rows:
    const uint32_t* first
    const uint16_t* topics
    const float* values
    uint32_t size

cdef struct Order:
    const float* shared_own
    const float* shared_gamma
    Rows own
    Rows gamma
    const float* customers  # beside gamma.values

cdef struct Span:
    uint32_t start
    uint32_t stop


cdef inline Span row(const Rows* rows, int64_t i) noexcept nogil:
    cdef uint32_t start = min(rows.first[i], rows.size)
    return Span(start, min(<int64_t>rows.first[i + 1], <int64_t>rows.size, <int64_t>start + MAX_TOPICS))


cdef inline int topic_at(const Rows* rows, uint32_t entry) noexcept nogil:
    return rows.topics[entry] & (MAX_TOPICS - 1)


cdef Rows rows_of(const uint32_t[::1] first, const uint16_t[::1] topics, const float[::1] values, size):
    if first.shape[0] != size + 1 or topics.shape[0] != values.shape[0] or values.shape[0] >= 2**32:
        raise ValueError("the topics' arrays do not fit the n-grams")
    return Rows(&first[0], &topics[0], &values[0], values.shape[0])


cdef const float* column_of(const float[::1] values, size) except? NULL:
    if values.shape[0] != size:
        raise ValueError("the topics' arrays do not fit the n-grams")
    return &values[0]


@cython.final
cdef class TopicScorer:
    """A trie, and for each order an object with the arrays of lmkit.models.topic.sets.TopicOrder."""

    cdef Order orders[MAX_ORDER]
    cdef TrieView trie
    cdef int n_topics
    cdef double base
    cdef list _arrays

    def __init__(self, TrieView trie not None, orders, n_topics):
        cdef Order* order
        self.trie, self._arrays = trie, list(orders)
        if not 1 <= n_topics <= MAX_TOPICS or len(self._arrays) != trie.order:
            raise ValueError("the number of topics or of orders is out of range")
        self.n_topics, self.base = n_topics, 1.0 / (trie.levels[0].size - 1)
        for k, each in enumerate(self._arrays):
            order, ngrams, contexts = &self.orders[k], trie.levels[k].size, trie.levels[k].contexts
            order.shared_own = column_of(each.shared_own, ngrams)
            order.shared_gamma = column_of(each.shared_gamma, contexts)
            order.own = rows_of(each.own_first, each.own_topic, each.own, ngrams)
            order.gamma = rows_of(each.gamma_first, each.gamma_topic, each.gamma, contexts)
            order.customers = column_of(each.customers, order.gamma.size)

    cdef inline void _step(self, int k, int64_t context, int64_t node, double* p) noexcept nogil:
        """Turn p from P(w|u',k) into P(w|u,k). The node is -1 if uw is unseen."""
        cdef const Order* order = &self.orders[k]
        cdef double own = order.shared_own[node] if node >= 0 else 0, gamma = order.shared_gamma[context]
        cdef Span span = row(&order.gamma, context)
        cdef uint32_t entry
        cdef int j
        for j in range(self.n_topics):
            p[j] = own + gamma * p[j]
        for entry in range(span.start, span.stop):
            p[topic_at(&order.gamma, entry)] *= order.gamma.values[entry]
        if node >= 0:
            span = row(&order.own, node)
            for entry in range(span.start, span.stop):
                p[topic_at(&order.own, entry)] += order.own.values[entry]

    cdef inline void emit(self, const int64_t* contexts, int n_contexts, const int64_t* nodes, int n_nodes,
                          size_t stride, double* p) noexcept nogil:
        """Set p[k] = P(w|u,k), given the n-grams that end before w and in w, shortest first."""
        cdef int j, k
        for j in range(self.n_topics):
            p[j] = self.base
        for k in range(min(n_contexts + 1, self.trie.order)):
            self._step(k, contexts[(k - 1) * stride] if k else 0, nodes[k * stride] if k < n_nodes else -1, p)

    cdef inline void expect(self, int k, int64_t later, int64_t soon) noexcept nogil:
        """Prefetch for two n-grams of order k + 1 that are yet to come. Either may be -1."""
        cdef const Order* order = &self.orders[k]
        prefetch(order.own.first + max(later, 0))
        prefetch(order.shared_own + max(later, 0))
        if soon >= 0:
            prefetch(order.own.topics + row(&order.own, soon).start)
            prefetch(order.own.values + row(&order.own, soon).start)

    def emissions(self, const int64_t[:, ::1] nodes, Py_ssize_t start):
        """Return P(w|u,k) for each token from `start` on, given what the trie's `match` found."""
        result = np.empty((nodes.shape[1] - start, self.n_topics))
        cdef double[:, ::1] out = result
        cdef double[::1] p = np.zeros(MAX_TOPICS)
        cdef Py_ssize_t i, n = nodes.shape[1]
        cdef int j, k, n_contexts
        with nogil:
            for i in range(start, n):
                for k in range(self.trie.order if i + 4 < n else 0):
                    self.expect(k, nodes[k, i + 4], nodes[k, i + 2])
                n_contexts = 0
                while i and n_contexts < self.trie.order and nodes[n_contexts, i - 1] >= 0:
                    n_contexts += 1
                self.emit(&nodes[0, max(i - 1, 0)], n_contexts, &nodes[0, i], self.trie.order, n, &p[0])
                for j in range(self.n_topics):
                    out[i - start, j] = p[j]
        return result

    cdef void add_distribution(self, const int64_t* contexts, int n_contexts, double* weights,
                               double* out) noexcept nogil:
        """Add sum_k weights[k] P(w|u,k) to out[w] for all words. The weights are used up."""
        cdef const Order* order
        cdef int64_t node, first, last, context, n_words = self.trie.sizes[0]
        cdef uint32_t entry, word
        cdef Span span
        cdef double total = 0
        cdef int j, k
        for k in range(n_contexts, -1, -1):
            order, total = &self.orders[k], 0
            context = contexts[k - 1] if k else 0
            first = child_start(&self.trie.levels[k], context)
            last = child_start(&self.trie.levels[k], context + 1)
            for node in range(first, last):
                word, span = self.trie.levels[k].skip[0][node], row(&order.own, node)
                for entry in range(span.start, span.stop if word < n_words else 0):
                    out[word] += weights[topic_at(&order.own, entry)] * order.own.values[entry]
            span = row(&order.gamma, context)
            for entry in range(span.start, span.stop):
                weights[topic_at(&order.gamma, entry)] *= order.gamma.values[entry]
            for j in range(self.n_topics):
                total += weights[j]
                weights[j] *= order.shared_gamma[context]
            for node in range(first, last):
                word = self.trie.levels[k].skip[0][node]
                if word < n_words:
                    out[word] += total * order.shared_own[node]
            total *= order.shared_gamma[context]
        for node in range(n_words):
            out[node] += total * self.base

    cdef void _weigh(self, int top, const node_t* contexts, const double[:, ::1] shares, double smoothing,
                     double* weights) noexcept nogil:
        cdef const Order* order
        cdef uint32_t entry
        cdef Span span
        cdef double total
        cdef int j, k
        for j in range(self.n_topics):
            weights[j] = shares[0, j]
        for k in range(1, top + 1):
            order, total = &self.orders[k], smoothing
            span = row(&order.gamma, contexts[k])
            for j in range(self.n_topics):
                weights[j] *= smoothing
            for entry in range(span.start, span.stop):
                weights[topic_at(&order.gamma, entry)] += order.customers[entry]
                total += order.customers[entry]
            for j in range(self.n_topics):
                weights[j] /= total
        total = 0
        for j in range(self.n_topics):
            weights[j] *= shares[1, j] / shares[0, j]
            total += weights[j]
        for j in range(self.n_topics):
            weights[j] /= total

    def mix_ngrams(self, const node_t[:, ::1] contexts, const node_t[:, ::1] nodes,
                   const double[:, ::1] shares, double smoothing):
        """Return sum_k weight(k|u) P(w|u,k) for n-grams, given as [i, j]: the suffix of j + 1 words.

        A topic's weight is its share of u, smoothed towards that of u' and at last shares[0], times
        shares[1] / shares[0].
        """
        result = np.empty(nodes.shape[0], np.float32)
        cdef float[::1] out = result
        cdef double[:, ::1] scratch = np.zeros((2, MAX_TOPICS))
        cdef double* p = &scratch[0, 0]
        cdef double* weights = &scratch[1, 0]
        cdef Py_ssize_t i
        cdef int j, k, top = nodes.shape[1] - 1
        cdef double total
        with nogil:
            for i in range(nodes.shape[0]):
                if not i or contexts[i, top] != contexts[i - 1, top]:
                    self._weigh(top, &contexts[i, 0], shares, smoothing, weights)
                for j in range(self.n_topics):
                    p[j] = self.base
                for k in range(top + 1):
                    self._step(k, contexts[i, k], nodes[i, k], p)
                total = 0
                for j in range(self.n_topics):
                    total += weights[j] * p[j]
                out[i] = total
        return result


# One chain's view of the document. Its mixture of topics is in proportion to prior + recent.
cdef struct Follower:
    PyObject* topics     # a TopicScorer
    int n_topics
    const double* prior
    double memory        # the factor by which `recent` fades with each word
    double* recent       # each topic's words in the document
    double* whole        # each topic's words in all the text


cdef inline double weigh(const Follower* follower, double* p, double* mass) noexcept nogil:
    """Multiply P(w|u,k) by the mixture's weights, whose sum goes to `mass`. Return the products' sum."""
    cdef double total = 0, weights = 0
    cdef int j
    for j in range(follower.n_topics):
        p[j] *= follower.prior[j] + follower.recent[j]
        weights += follower.prior[j] + follower.recent[j]
        total += p[j]
    mass[0] = weights
    return total


cdef inline double observe(const Follower* follower, double* p) noexcept nogil:
    """Return a word's probability, given P(w|u,k), which becomes the posterior that the counts gain."""
    cdef double mass = 0
    cdef double total = weigh(follower, p, &mass)
    cdef double share = 1 / total, memory = follower.memory
    cdef int j
    if 1e-300 < total < 1e300:
        for j in range(follower.n_topics):
            p[j] *= share
            follower.recent[j] = memory * follower.recent[j] + p[j]
            follower.whole[j] += p[j]
    return total / mass


def follow(double[:, ::1] emissions, const uint8_t[::1] events, const double[::1] prior, double memory,
           double[:, ::1] counts):
    """Return each token's probability under the topic mixture of the tokens before it.

    The mixture is in proportion to prior + counts[0]. After a token, counts[0] shrinks by the factor
    `memory` and gains the token's posterior, which counts[1] and `emissions` also get. Bit 0 of an event
    says that the token is predicted, and bit 1 that a document starts at it.
    """
    result = np.ones(emissions.shape[0])
    cdef double[::1] out = result
    cdef Follower follower = Follower(NULL, prior.shape[0], &prior[0], memory, &counts[0, 0], &counts[1, 0])
    cdef Py_ssize_t i
    with nogil:
        for i in range(emissions.shape[0]):
            if events[i] & 2:
                memset(follower.recent, 0, follower.n_topics * sizeof(double))
            if events[i] & 1:
                out[i] = observe(&follower, &emissions[i, 0])
    return result


cdef inline double clipped(double prob) noexcept nogil:
    return fmin(fmax(prob, 1e-300), 1)


@cython.final
cdef class TopicSession(TrieScorer):
    """Follows the topics of running text, averaged over chains. A word counts only after it is scored.

    Each chain is (its TopicScorer, the prior, the memory). All share one trie.
    """

    cdef Follower* followers
    cdef int n_chains
    cdef TrieView trie
    cdef tuple chains
    cdef readonly tuple counts  # for each chain, two rows: `recent` and `whole`

    def __init__(self, chains):
        cdef TopicScorer topics
        cdef const double[::1] prior
        cdef double[:, ::1] counts
        if self.followers or not chains:
            raise ValueError("a session takes at least one chain")
        self.chains = tuple(chains)
        self.counts = tuple([np.zeros((2, len(chain[1]))) for chain in self.chains])
        self.followers = <Follower*>allocate(len(self.chains) * sizeof(Follower))
        self.search = self.trie = (<TopicScorer?>self.chains[0][0]).trie
        for (topics, prior, memory), counts in zip(self.chains, self.counts):
            if topics.trie is not self.trie or prior.shape[0] != topics.n_topics:
                raise ValueError("the chains do not fit together")
            self.followers[self.n_chains] = Follower(
                <PyObject*>topics, topics.n_topics, &prior[0], memory, &counts[0, 0], &counts[1, 0])
            self.n_chains += 1
        self.order = self.trie.order
        self.n_words = self.trie.sizes[0]
        self.state_size = self.order - 1
        self.follows_document = True

    def __dealloc__(self):
        free(self.followers)

    def fork(self):
        twin = TopicSession(self.chains)
        for theirs, ours in zip(twin.counts, self.counts):
            theirs[:] = ours
        return twin

    cdef void new_document(self) noexcept nogil:
        cdef int c
        for c in range(self.n_chains):
            memset(self.followers[c].recent, 0, self.followers[c].n_topics * sizeof(double))

    cdef void add_window(self, const Follower* follower, const Window* window, int n, const uint8_t* lengths,
                         double* sums) noexcept nogil:
        cdef double p[MAX_TOPICS]
        cdef int i, k
        memset(p, 0, sizeof(p))
        for i in range(n):
            for k in range(max(window.depth[i + 5], window.depth[i + 3]) if i + 4 < n else 0):
                (<TopicScorer>follower.topics).expect(
                    k, window.node[k][i + 5] if k < window.depth[i + 5] else -1,
                    window.node[k][i + 3] if k < window.depth[i + 3] else -1)
            if lengths[i]:
                (<TopicScorer>follower.topics).emit(
                    &window.node[0][i], window.depth[i], &window.node[0][i + 1], lengths[i],
                    window.capacity + 1, p)
                sums[i] += clipped(observe(follower, p))

    cdef void score_window(self, const Window* window, int n, const uint8_t* lengths,
                           float* scores) noexcept nogil:
        cdef double sums[BATCH]
        cdef int i, c
        for i in range(n):
            sums[i] = 0
        for c in range(self.n_chains):
            self.add_window(&self.followers[c], window, n, lengths, sums)
        for i in range(n):
            scores[i] = log10(sums[i] / self.n_chains) if lengths[i] else 0

    cdef int advance(self, const state_t* before, word_t word, state_t* after, Step* step) except -1 nogil:
        cdef int64_t contexts[MAX_ORDER]
        cdef int64_t nodes[MAX_ORDER]
        cdef double p[MAX_TOPICS]
        cdef double total, mass = 0, prob = 0
        cdef int c, n = read_nodes(before, self.state_size if word != BOS else 0, self.trie.sizes, contexts)
        step.length = self.trie.extend(contexts, n, word, nodes)
        memset(p, 0, sizeof(p))
        for c in range(self.n_chains):
            (<TopicScorer>self.followers[c].topics).emit(contexts, n, nodes, step.length, 1, p)
            total = weigh(&self.followers[c], p, &mass)
            prob += clipped(total / mass)
        step.log_prob = log10(prob / self.n_chains) if word != BOS else 0
        write_nodes(nodes, step.length, after, self.state_size)
        return 0

    cdef int next_probs(self, const state_t* state, double* probs) except -1 nogil:
        cdef int64_t contexts[MAX_ORDER]
        cdef double weights[MAX_TOPICS]
        cdef double mass = 0
        cdef int c, j, n = read_nodes(state, self.state_size, self.trie.sizes, contexts)
        memset(probs, 0, self.n_words * sizeof(double))
        for c in range(self.n_chains):
            for j in range(MAX_TOPICS):
                weights[j] = j < self.followers[c].n_topics
            weigh(&self.followers[c], weights, &mass)
            for j in range(self.followers[c].n_topics):
                weights[j] /= mass * self.n_chains
            (<TopicScorer>self.followers[c].topics).add_distribution(contexts, n, weights, probs)
        probs[BOS] = 0
        return 0
