"""P(w|u,k) for all topics k of a stored model. Each order takes two steps:

    p = shared_own(uw) + shared_gamma(u) p        p = own(uw, k) + gamma(u, k) p

The arrays may come from a damaged file: nothing here reads outside them.
"""
cimport cython
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t

from lmkit._core.bits cimport prefetch
from lmkit._core.trie cimport TrieView, child_start
from lmkit._core.types cimport MAX_ORDER, MAX_TOPICS, node_t

import numpy as np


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

    def emissions(self, const int64_t[:, ::1] nodes, Py_ssize_t start):
        """Return P(w|u,k) for each token from `start` on, given what the trie's `match` found."""
        result = np.empty((nodes.shape[1] - start, self.n_topics))
        cdef double[:, ::1] out = result
        cdef double[::1] p = np.zeros(MAX_TOPICS)
        cdef const Order* order
        cdef Py_ssize_t i, n = nodes.shape[1]
        cdef int64_t node
        cdef int j, k
        with nogil:
            for i in range(start, n):
                for k in range(self.trie.order if i + 4 < n else 0):
                    order, node = &self.orders[k], nodes[k, i + 4]
                    prefetch(order.own.first + max(node, 0))
                    prefetch(order.shared_own + max(node, 0))
                    if nodes[k, i + 2] >= 0:
                        node = row(&order.own, nodes[k, i + 2]).start
                        prefetch(order.own.topics + node)
                        prefetch(order.own.values + node)
                for j in range(self.n_topics):
                    p[j] = self.base
                self._step(0, 0, nodes[0, i], &p[0])
                for k in range(1, self.trie.order if i else 0):
                    if nodes[k - 1, i - 1] < 0:
                        break
                    self._step(k, nodes[k - 1, i - 1], nodes[k, i], &p[0])
                for j in range(self.n_topics):
                    out[i - start, j] = p[j]
        return result

    def distribution(self, const int64_t[::1] contexts, const double[::1] mixture):
        """Return sum_k mixture[k] P(w|u,k) for all words; contexts[j] is the node of u's last j words."""
        result = np.zeros(self.trie.levels[0].size)
        cdef double[::1] out = result
        cdef double[::1] weights = np.pad(mixture, (0, MAX_TOPICS - mixture.shape[0]))
        cdef const Order* order
        cdef int64_t node, first, last
        cdef uint32_t entry, word
        cdef Span span
        cdef double total = 0
        cdef int j, k
        with nogil:
            for k in range(contexts.shape[0] - 1, -1, -1):
                order, total = &self.orders[k], 0
                first = child_start(&self.trie.levels[k], contexts[k])
                last = child_start(&self.trie.levels[k], contexts[k] + 1)
                for node in range(first, last):
                    word, span = self.trie.levels[k].skip[0][node], row(&order.own, node)
                    for entry in range(span.start, span.stop if word < out.shape[0] else 0):
                        out[word] += weights[topic_at(&order.own, entry)] * order.own.values[entry]
                span = row(&order.gamma, contexts[k])
                for entry in range(span.start, span.stop):
                    weights[topic_at(&order.gamma, entry)] *= order.gamma.values[entry]
                for j in range(self.n_topics):
                    total += weights[j]
                    weights[j] *= order.shared_gamma[contexts[k]]
                for node in range(first, last):
                    word = self.trie.levels[k].skip[0][node]
                    if word < out.shape[0]:
                        out[word] += total * order.shared_own[node]
                total *= order.shared_gamma[contexts[k]]
        result += total * self.base
        return result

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


def follow(double[:, ::1] emissions, const uint8_t[::1] events, const double[::1] prior, double memory,
           double[:, ::1] counts):
    """Return each token's probability under the topic mixture of the tokens before it.

    The mixture is in proportion to prior + counts[0]. After a token, counts[0] shrinks by the factor
    `memory` and gains the token's posterior, which counts[1] and `emissions` also get. Bit 0 of an event
    says that the token is predicted, and bit 1 that a document starts at it.
    """
    result = np.ones(emissions.shape[0])
    cdef double[::1] out = result
    cdef double* recent = &counts[0, 0]
    cdef double* whole = &counts[1, 0]
    cdef double* p
    cdef double total, mass, share
    cdef Py_ssize_t i
    cdef int j, n = prior.shape[0]
    with nogil:
        for i in range(emissions.shape[0]):
            if events[i] & 2:
                for j in range(n):
                    recent[j] = 0
            if not events[i] & 1:
                continue
            p, total, mass = &emissions[i, 0], 0, 0
            for j in range(n):
                p[j] *= prior[j] + recent[j]
                mass += prior[j] + recent[j]
                total += p[j]
            out[i] = total / mass
            if not 1e-300 < total < 1e300:
                continue
            share = 1 / total
            for j in range(n):
                p[j] *= share
                recent[j] = memory * recent[j] + p[j]
                whole[j] += p[j]
    return result
