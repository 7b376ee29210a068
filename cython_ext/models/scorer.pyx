"""Scores of tokens under a back-off model."""
from libc.stdint cimport int64_t, uint8_t

from lmkit._core.trie cimport BATCH, TrieView, Window, slide
from lmkit._core.types cimport BOS, word_t

import numpy as np


cdef class BackoffScorer:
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

    cdef void score_ids(self, const word_t* ids, Py_ssize_t total, float* scores,
                        uint8_t* lengths) noexcept nogil:
        cdef Window window
        cdef const float* terms[BATCH + 1]
        cdef int tokens[BATCH + 1]
        cdef int i, k, n, found
        window.depth[0] = 0
        while total:
            n = min(<Py_ssize_t>BATCH, total)
            self.trie.match_window(ids, n, &window)
            found = 0
            for i in range(n):
                lengths[i] = window.depth[i + 1] if ids[i] != BOS else 0
                scores[i] = 0
                k = max(lengths[i], 1) - 1
                terms[found], tokens[found] = self.log_probs[k] + window.node[k][i + 1], i
                found += lengths[i] != 0
            for i in range(found):
                scores[tokens[i]] = terms[i][0]
            # A token pays the back-off of every context that was too long for it.
            for k in range(min(window.deepest, self.trie.order - 1)):
                found = 0
                for i in range(n):
                    terms[found], tokens[found] = element(self.log_backoffs[k], window.node[k][i]), i
                    found += (<uint8_t>(lengths[i] - 1) <= k) & (k < window.depth[i])
                for i in range(found):
                    scores[tokens[i]] += terms[i][0]
            slide(&window, n)
            ids, scores, lengths, total = ids + n, scores + n, lengths + n, total - n

    def score(self, const word_t[::1] ids):
        """Return each token's log10 probability and matched length; both are 0 for <s> and NO_WORD."""
        scores, lengths = np.empty(ids.shape[0], np.float32), np.empty(ids.shape[0], np.uint8)
        cdef float[::1] scores_view = scores
        cdef uint8_t[::1] lengths_view = lengths
        with nogil:
            self.score_ids(&ids[0], ids.shape[0], &scores_view[0], &lengths_view[0])
        return scores, lengths


cdef inline const float* element(const float* column, int64_t node) noexcept nogil:
    """The address of column[node], for a node that may be unset and is then never read."""
    return <const float*>(<size_t>column + 4 * <size_t>node)
