"""The words that may follow a context under a back-off model, without its whole distribution."""
from libc.math cimport INFINITY, M_LN10, exp
from libc.stdint cimport int64_t

from lmkit._core.scorer cimport BackoffScorer
from lmkit._core.trie cimport Window, child_start, find_child
from lmkit._core.types cimport BOS, MAX_ORDER, word_t

import numpy as np


# The n-grams that extend a context's suffixes. Entry k is for the suffix of k words.
cdef struct Ranges:
    int longest
    int64_t node[MAX_ORDER]
    int64_t first[MAX_ORDER]
    int64_t stop[MAX_ORDER]
    double penalty[MAX_ORDER]  # the back-offs of the longer suffixes

cdef struct Ranking:
    word_t* words
    double* scores
    Py_ssize_t size
    Py_ssize_t room


cdef void find_ranges(BackoffScorer model, const word_t[::1] context, Ranges* ranges) noexcept nogil:
    cdef Window window
    cdef int k, n = min(context.shape[0], model.trie.order - 1)
    window.depth[0] = 0
    if n:
        model.trie.match_window(&context[context.shape[0] - n], n, &window)
    ranges.longest = window.depth[n]
    ranges.first[0], ranges.stop[0] = 0, model.trie.levels[0].size
    ranges.penalty[ranges.longest] = 0
    for k in range(ranges.longest, 0, -1):
        ranges.node[k] = window.node[k - 1][n]
        ranges.first[k] = child_start(&model.trie.levels[k], ranges.node[k])
        ranges.stop[k] = child_start(&model.trie.levels[k], ranges.node[k] + 1)
        ranges.penalty[k - 1] = ranges.penalty[k] + model.log_backoffs[k - 1][ranges.node[k]]


cdef double insert(Ranking* ranking, word_t word, double score) noexcept nogil:
    """Keep the best, ties in the order of ids. Return the least score that may still get in."""
    cdef Py_ssize_t i = ranking.size
    while i and (ranking.scores[i - 1] < score
                 or ranking.scores[i - 1] == score and ranking.words[i - 1] > word):
        ranking.scores[i], ranking.words[i] = ranking.scores[i - 1], ranking.words[i - 1]
        i -= 1
    ranking.scores[i], ranking.words[i] = score, word
    ranking.size = min(ranking.size + 1, ranking.room)
    return ranking.scores[ranking.size - 1] if ranking.size == ranking.room else -INFINITY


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


def likeliest(BackoffScorer model not None, const word_t[::1] context, Py_ssize_t count):
    """Return the `count` likeliest words, at least one, and their log10 probabilities."""
    words, scores = np.empty(max(count, 1) + 1, np.uint32), np.empty(max(count, 1) + 1)
    cdef word_t[::1] words_view = words
    cdef double[::1] scores_view = scores
    cdef Ranking ranking = Ranking(&words_view[0], &scores_view[0], 0, max(count, 1))
    cdef Ranges ranges
    cdef const float* log_probs
    cdef double penalty, least = -INFINITY
    cdef int64_t i
    cdef word_t word
    cdef int k
    with nogil:
        find_ranges(model, context, &ranges)
        for k in range(ranges.longest, -1, -1):
            log_probs, penalty = model.log_probs[k], ranges.penalty[k]
            i = ranges.first[k] - 1
            while True:
                i = next_above(log_probs, i + 1, ranges.stop[k], least - penalty)
                if i >= ranges.stop[k]:
                    break
                word = model.trie.levels[k].skip[0][i]
                if word == BOS or word >= ranges.stop[0]:
                    continue
                if k == ranges.longest or find_child(&model.trie.levels[k + 1], ranges.node[k + 1], word) < 0:
                    least = insert(&ranking, word, log_probs[i] + penalty)
    return words[:ranking.size], scores[:ranking.size]


def quantile(BackoffScorer model not None, const word_t[::1] context, double mass):
    """Return the word at which the running sum of probabilities passes `mass`, or -1 if it never does.

    Frequent words have low ids, so this seldom goes far.
    """
    cdef Ranges ranges
    cdef int64_t word, node, found = -1
    cdef int k
    with nogil:
        find_ranges(model, context, &ranges)
        for word in range(ranges.stop[0]):
            k, node = 0, word
            while (k < ranges.longest and ranges.first[k + 1] < ranges.stop[k + 1]
                   and model.trie.levels[k + 1].skip[0][ranges.first[k + 1]] == word):
                k += 1
                node = ranges.first[k]
                ranges.first[k] += 1
            if word != BOS:
                mass -= exp(M_LN10 * (model.log_probs[k][node] + ranges.penalty[k]))
                if mass < 0:
                    found = word
                    break
    return found
