from libc.stdint cimport uint8_t

from lmkit._core.trie cimport TrieView
from lmkit._core.types cimport MAX_ORDER, word_t


cdef class BackoffScorer:
    cdef readonly TrieView trie
    cdef const float* log_probs[MAX_ORDER]
    cdef const float* log_backoffs[MAX_ORDER]
    cdef list _arrays

    cdef void score_ids(self, const word_t* ids, Py_ssize_t n, float* scores,
                        uint8_t* lengths) noexcept nogil
