# cython: binding=False
"""One sentence at a time, at the least cost a call."""
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport uint8_t
from libc.string cimport memchr, memcpy, memset

from lmkit._core.scorer cimport BackoffScorer
from lmkit._core.tokenizer cimport PADDING, Faults, Rules, Tokenizer
from lmkit._core.types cimport UNK, word_t

import numpy as np

from lmkit.text.decoding import overlong_word
from lmkit.text.sources import encode_sentence
from lmkit.models.evaluate import perplexity_of


cdef enum:
    SHORT = 2048  # bytes; a longer sentence gets memory of its own, and lets go of the GIL


cdef class Scratch:
    def __cinit__(self, size_t room):
        cdef size_t tokens = room + 3
        self.memory = PyMem_Malloc(9 * tokens + room + PADDING)
        if not self.memory:
            raise MemoryError
        self.room, self.ids = room, <word_t*>self.memory
        self.scores = <float*>(self.ids + tokens)
        self.lengths = <uint8_t*>(self.scores + tokens)
        self.text = self.lengths + tokens

    def __dealloc__(self):
        PyMem_Free(self.memory)


cdef ids_of(Scratch scratch):
    return np.frombuffer((<char*>scratch.ids)[:4 * scratch.n], np.uint32)


cdef inline double total(Scratch scratch) noexcept:
    cdef double log_prob = 0
    cdef Py_ssize_t i
    for i in range(scratch.n):
        log_prob += scratch.scores[i]
    return log_prob


cdef class SentenceScorer:
    """`score_ids` is as Predictor.score. If there is a `backoff` scorer, that is called instead."""

    def __init__(self, Tokenizer tokenizer not None, BackoffScorer backoff, score_ids):
        self.tokenizer, self.backoff, self.score_ids = tokenizer, backoff, score_ids
        self.scratch = Scratch(SHORT)

    cdef Scratch split(self, sentence, bint bos, bint eos, bint shared):
        """A `shared` scratch is good only until Python code runs, since another thread may then fill it."""
        cdef Py_ssize_t size = 0
        cdef const char* text = utf8_of(sentence, &size)
        cdef bytes encoded
        if self.scratch is None:
            raise ValueError("the model was not initialised")
        if not text or memchr(text, 0xEF, size):
            encoded = encode_sentence(sentence).replace(b"\xef\xbb\xbf", b"")
            text, size = encoded, len(encoded)
        cdef Scratch scratch = self.scratch
        if size > SHORT or not shared:
            scratch = Scratch(size)
        cdef Faults faults = Faults(0, False)
        memcpy(scratch.text, text, size)
        memset(scratch.text + size, 0, PADDING)
        scratch.n = self.tokenizer.split_line(scratch.text, size, Rules(bos, eos, True, False, False),
                                              scratch.ids, &faults)
        if faults.long_word:
            raise overlong_word("the sentence")
        return scratch

    cdef Scratch run(self, sentence, bint bos, bint eos, bint shared):
        cdef Scratch scratch = self.split(sentence, bos, eos, shared and self.backoff is not None)
        if self.backoff is None:
            copy_scores(scratch, self.score_ids(ids_of(scratch)))
        elif scratch.room <= SHORT:
            self.backoff.score_ids(scratch.ids, scratch.n, scratch.scores, scratch.lengths)
        else:
            with nogil:
                self.backoff.score_ids(scratch.ids, scratch.n, scratch.scores, scratch.lengths)
        return scratch

    def _ids(self, sentence, bint bos, bint eos):
        return ids_of(self.split(sentence, bos, eos, False))

    def score(self, sentence, bint bos=True, bint eos=True):
        """Return a sentence's log10 probability, by default from <s> and with its </s>."""
        return total(self.run(sentence, bos, eos, True))

    def perplexity(self, sentence):
        """Return a sentence's perplexity, with its </s> counted as a token."""
        cdef Scratch scratch = self.run(sentence, True, True, True)
        cdef double log_prob = total(scratch)
        cdef Py_ssize_t tokens = scratch.n - 1
        return perplexity_of(log_prob, tokens)

    def full_scores(self, sentence, bint bos=True, bint eos=True):
        """Yield (log10 probability, length of the n-gram that matched, unknown) for each token."""
        cdef Scratch scratch = self.run(sentence, bos, eos, False)
        cdef Py_ssize_t i
        return iter([(scratch.scores[i], scratch.lengths[i], scratch.ids[i] == UNK)
                     for i in range(scratch.n) if scratch.lengths[i]])


cdef int copy_scores(Scratch scratch, result) except -1:
    cdef const float[::1] scores = result[0]
    cdef const uint8_t[::1] lengths = result[1]
    if scores.shape[0] != scratch.n or lengths.shape[0] != scratch.n:
        raise ValueError("the scores do not fit the tokens")
    memcpy(scratch.scores, &scores[0], 4 * scratch.n)
    memcpy(scratch.lengths, &lengths[0], scratch.n)
    return 0
