from libc.stdint cimport int64_t

from lmkit._core.scorer cimport BackoffScorer
from lmkit._core.types cimport word_t


# Its base's columns and its trie's levels are empty: only score_ids and the methods here may be used.
cdef class PackedScorer(BackoffScorer):
    # Score one word after n contexts, where contexts[k] is a (k + 1)-gram. Write the n-grams that end in
    # it to `nodes` and return how many there are; or 0, if a context is out of range.
    cdef int step(self, const int64_t* contexts, int n, word_t word, int64_t* nodes,
                  float* log_prob) noexcept nogil
    # Whether an n-gram of order k + 1, as a context, changes any score.
    cdef bint matters(self, int k, int64_t node) noexcept nogil
