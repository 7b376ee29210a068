"""The document cache: a trigram model of the latest tokens, which backs off to the main model."""
from libc.stdint cimport int64_t, uint32_t

from lmkit._core.types cimport BOS, NO_WORD, UNK, word_t

import numpy as np


cdef enum:
    WINDOW = 2048   # how many tokens are remembered
    BUCKETS = 8192
    HALF_WAY = 100  # a token this far back counts half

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


cdef class Cache:
    """q(w|h) = (c(hw) + strength q(w|h')) / (c(h.) + strength), where counts fade with distance.

    Unknown words are not kept: they would pass for one word that keeps coming back.
    """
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
        cdef double bigrams = 0, trigrams = 0, share = 1
        cdef const Token* token
        cdef int n
        while at >= low:
            token = &self.tokens[at & (WINDOW - 1)]
            n = shared_words(context, token.context)
            bigrams += COUNT_AT[self.position - at] * (n >= 1)
            trigrams += COUNT_AT[self.position - at] * (n == 2)
            at = token.same_last
        weights[0], weights[1], weights[2] = COUNT_UP_TO[self.position - low], bigrams, trigrams
        for n in range(2, -1, -1):
            weights[n] = share / (weights[n] + STRENGTHS[n])
            share = weights[n] * STRENGTHS[n]
        weights[1] += weights[0]
        weights[2] += weights[1]
        return share

    cdef double take(self, Context context, word_t word, double prob) noexcept nogil:
        """Return q(word|context), and then remember the word."""
        cdef double weights[3]
        cdef int64_t low = max(self.start, self.position - WINDOW)
        cdef int64_t* latest_word = &self.latest_word[word % <uint32_t>BUCKETS]
        cdef int64_t* latest_last = &self.latest_last[context.last % <uint32_t>BUCKETS]
        cdef int64_t at = latest_word[0]
        cdef const Token* token
        prob *= self.weigh(context, weights)
        while at >= low:
            token = &self.tokens[at & (WINDOW - 1)]
            if token.word == word:
                prob += COUNT_AT[self.position - at] * weights[shared_words(context, token.context)]
            at = token.same_word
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

    def distribution(self, const word_t[::1] ids, probs):
        """Return q of every word after `ids`, given the main model's distribution."""
        cdef Context context = Context(NO_WORD, NO_WORD)
        cdef double weights[3]
        cdef const Token* token
        cdef int64_t at
        for at in range(ids.shape[0]):
            context = after(context, ids[at])
        result = probs * self.weigh(context, weights)
        cdef double[::1] out = result
        for at in range(max(self.start, self.position - WINDOW), self.position):
            token = &self.tokens[at & (WINDOW - 1)]
            if token.word < out.shape[0]:
                out[token.word] += (COUNT_AT[self.position - at]
                                    * weights[shared_words(context, token.context)])
        return result
