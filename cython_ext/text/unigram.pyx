"""Break the ties of SentencePiece's unigram model as it does in the middle of a line.

The library adds up the scores of a whole line in 32 bits. Where two segmentations of a word score almost
alike, as "-" "--" and "--" "-" do, the rounding of that running sum picks one. So such a word has no
segmentation of its own to remember, and its search is repeated here with the same arithmetic.
"""
from libc.math cimport INFINITY
from libc.stdint cimport uint8_t
from libc.string cimport memchr, memcmp, memcpy

from lmkit._core.lexicon cimport OVERREAD, Key, Lexicon, find_word, make_key
from lmkit._core.types cimport NO_WORD, word_t

import numpy as np


cdef inline word_t find(Unigram self, const uint8_t* text, size_t length) noexcept nogil:
    cdef Key key
    make_key(&key, text, length)
    return find_word(&self.pieces.table, &key)


cdef inline size_t token_length(const uint8_t* token, const uint8_t* end) noexcept nogil:
    return <const uint8_t*>memchr(token, c" ", end - token) - token


cdef float add_unknown(Unigram self, const uint8_t* token, size_t length, float score) noexcept nogil:
    """Charge each character of an unknown piece. Of a character's byte pieces, the first pays."""
    cdef size_t i
    if length == 6 and memcmp(token, b"<0x", 3) == 0:
        return score if token[3] in b"89AB" else score + self.unknown
    for i in range(length):
        if token[i] & 0xC0 != 0x80:
            score += self.unknown
    return score


cdef uint8_t* search(Unigram self, size_t length, float* score, float* margin, uint8_t* out) noexcept nogil:
    """Viterbi's algorithm over the first `length` bytes of the scratch text."""
    cdef const uint8_t* text = &self.text[0]
    cdef Node* nodes = <Node*>&self.nodes[0]
    cdef Node* node
    cdef size_t start, stop, size = length
    cdef word_t piece
    cdef float candidate
    for stop in range(length + 1):
        nodes[stop] = Node(-INFINITY, -INFINITY, -1)
    nodes[0] = Node(score[0], -INFINITY, 0)
    for start in range(length):
        if nodes[start].start < 0:
            continue
        for stop in range(start + 1, min(length, start + self.longest) + 1):
            if stop < length and text[stop] & 0xC0 == 0x80:
                continue
            piece = find(self, text + start, stop - start)
            if piece == NO_WORD:
                continue
            node, candidate = &nodes[stop], self.scores[piece] + nodes[start].best
            if node.start < 0 or candidate > node.best:
                node[0] = Node(candidate, max(node.best, self.scores[piece] + nodes[start].second), start)
            else:
                node.second = max(node.second, candidate)
    score[0] = nodes[length].best
    margin[0] = min(margin[0], nodes[length].best - nodes[length].second)
    stop = length
    while stop:
        size += 1
        stop = nodes[stop].start
    cdef uint8_t* end = out + size
    out, stop = end, length
    while stop:
        start = nodes[stop].start
        out -= stop - start + 1
        memcpy(out, text + start, stop - start)
        out[stop - start] = c" "
        stop = start
    return end


cdef class Unigram:
    """A model's pieces, with their scores; NaN where that is not known. For one thread at a time."""

    def __init__(self, Lexicon pieces not None, const float[::1] scores not None, float unknown):
        if len(pieces) != scores.shape[0]:
            raise ValueError("each piece needs one score")
        self.pieces, self.scores, self.unknown = pieces, scores, unknown
        self.longest = np.diff(pieces.arrays()[1]).max(initial=0)
        self.text = np.zeros(0, np.uint8)

    cdef int reserve(self, size_t length) except -1:
        if length + OVERREAD > <size_t>self.text.shape[0]:
            self.text = np.zeros(2 * length + OVERREAD, np.uint8)
            self.nodes = np.zeros((2 * length + 1) * sizeof(Node), np.uint8)
        return 0

    cdef float add_scores(self, const uint8_t* tokens, size_t length, float score) noexcept nogil:
        cdef const uint8_t* end = tokens + length
        cdef word_t piece
        while tokens < end:
            length = token_length(tokens, end)
            piece = find(self, tokens, length)
            if piece == NO_WORD:
                score = add_unknown(self, tokens, length, score)
            else:
                score += self.scores[piece]
            tokens += length + 1
        return score

    cdef uint8_t* segment(self, const uint8_t* tokens, size_t length, float* score, float* margin,
                          uint8_t* out) noexcept nogil:
        cdef const uint8_t* end = tokens + length
        cdef size_t held = 0  # bytes of the known pieces since the last unknown one
        while tokens < end:
            length = token_length(tokens, end)
            if find(self, tokens, length) != NO_WORD:
                memcpy(&self.text[held], tokens, length)
                held += length
            else:
                out, held = search(self, held, score, margin, out), 0
                score[0] = add_unknown(self, tokens, length, score[0])
                memcpy(out, tokens, length + 1)
                out += length + 1
            tokens += length + 1
        return search(self, held, score, margin, out)
