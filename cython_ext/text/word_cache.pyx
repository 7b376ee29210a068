"""Remember the tokens of each raw word, so that Python and the tokenizer's library see only new words.

A word here starts at a run of whitespace that starts with a space. The first word of a line carries the line
feed before it, and the last one the line feed after it, since tokenizers treat those places differently.
"""
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memchr, memcpy

from lmkit._core.bits cimport is_space, load64, lowest_bit, prefetch
from lmkit._core.lexicon cimport OVERREAD, Key, Lexicon, find_word, make_key
from lmkit._core.types cimport NO_WORD, word_t
from lmkit._core.unigram cimport Unigram

import numpy as np


cdef enum:
    PENDING = 64
    LONGEST_SUM = 90000  # SentencePiece starts its running sum afresh a little beyond this

cdef struct Entry:
    uint32_t start, length  # of its tokens, which each end in a space
    float cost              # minus its score under a unigram model
    float limit             # the line's cost up to which the tokens hold; below 0 if they never do


cdef inline const uint8_t* next_control(const uint8_t* p) noexcept nogil:
    """The first byte from p on that is a space or below it."""
    cdef uint64_t found
    while True:
        found = (load64(p) - 0x2121212121212121ULL) & ~load64(p) & 0x8080808080808080ULL
        if found:
            return p + (lowest_bit(found) >> 3)
        p += 8


cdef grown(array, size_t size):
    if size <= <size_t>len(array):
        return array
    result = np.empty(2 * size, np.uint8)
    result[:len(array)] = array
    return result


cdef class WordCache:
    """Call `cut`, `learn` and `join` in turn for each text, in one thread at a time."""
    cdef Lexicon words
    cdef Unigram unigram
    cdef bint breaks_ties
    cdef object entries, tokens
    cdef size_t known, used, longest  # entries, bytes of tokens, and the most of them in one entry
    cdef word_t[::1] text  # the words of the present text, with NO_WORD at the end of each line
    cdef Py_ssize_t length
    cdef Key keys[PENDING]
    cdef Py_ssize_t places[PENDING]
    cdef int pending

    def __init__(self, Unigram unigram=None, bint breaks_ties=False):
        """Without `breaks_ties`, a line in which rounding may decide is left to the caller."""
        self.words = Lexicon(np.zeros(OVERREAD, np.uint8), np.zeros(1, np.uint32), growing=True)
        self.unigram, self.breaks_ties = unigram, breaks_ties
        self.entries, self.tokens = np.empty(64, np.uint8), np.empty(64, np.uint8)

    @property
    def size(self):
        """Roughly the bytes in use."""
        return 36 * self.known + self.used + self.words.table.offsets[self.known]

    cdef int flush(self) except -1 nogil:
        cdef word_t word
        cdef int i
        for i in range(self.pending):
            word = self.words.table.slots[self.keys[i].hash & self.words.table.mask]
            prefetch(self.words.table.text + self.words.table.offsets[word if word != NO_WORD else 0])
        for i in range(self.pending):
            word = find_word(&self.words.table, &self.keys[i])
            self.text[self.places[i]] = word if word != NO_WORD else self.words.add(&self.keys[i])
        self.pending = 0
        return 0

    cdef inline int push(self, const uint8_t* start, const uint8_t* stop) except -1 nogil:
        cdef Key* key = &self.keys[self.pending]
        make_key(key, start, stop - start)
        prefetch(self.words.table.slots + (key.hash & self.words.table.mask))
        self.places[self.pending] = self.length
        self.length += 1
        self.pending += 1
        return self.flush() if self.pending == PENDING else 0

    cdef int cut_line(self, const uint8_t* p, const uint8_t* end) except -1 nogil:
        cdef const uint8_t* start = p - 1
        cdef const uint8_t* gap
        while p < end and is_space(p[0]):
            p += 1
        if p == end:
            return 0
        while p < end and p[0] <= 32:
            p += 1
        while True:
            gap = p = next_control(p)
            while p < end and p[0] <= 32:
                p += 1
            if p == end:
                return self.push(start, end + 1)
            if gap[0] == 32:
                self.push(start, gap)
                start = gap

    def cut(self, const uint8_t[::1] data):
        """Take lines that each end in a line feed, and return the words that are new."""
        cdef size_t size = data.shape[0]
        if not size or data[size - 1] != 10:
            raise ValueError("the last line has no line feed")
        cdef uint8_t[::1] padded = np.empty(size + 1 + OVERREAD, np.uint8)
        cdef const uint8_t* line = &padded[1]
        cdef const uint8_t* end = line + size
        cdef const uint8_t* stop
        self.text, self.length = np.empty(size + 1, np.uint32), 0
        with nogil:
            padded[0] = 10
            memcpy(&padded[1], &data[0], size)
            padded[size + 1:] = 0
            while line < end:
                stop = <const uint8_t*>memchr(line, 10, end - line)
                self.cut_line(line, stop)
                self.text[self.length] = NO_WORD
                self.length += 1
                line = stop + 1
            self.flush()
        return [self.words.word(word) for word in range(self.known, self.words.table.size)]

    def learn(self, list tokens):
        """Take each new word's tokens, as bytes with spaces between; None if they depend on its line."""
        cdef size_t first = self.known, count = len(tokens), i
        cdef bytes own
        if first + count != self.words.table.size:
            raise ValueError("each new word needs its tokens")
        size = self.used + count + OVERREAD + sum(map(len, filter(None, tokens)))
        if size >= 2 ** 32:
            raise MemoryError
        self.tokens = grown(self.tokens, size)
        self.entries = grown(self.entries, (first + count) * sizeof(Entry))
        cdef uint8_t[::1] text = self.tokens, memory = self.entries
        cdef Entry* entries = <Entry*>&memory[0] + first
        for i in range(count):
            own = tokens[i]
            entries[i] = Entry(self.used, len(own) + 1 if own else 0, 0, -1 if own is None else INFINITY)
            if own:
                memcpy(&text[self.used], <const char*>own, len(own))
                self.used += len(own) + 1
                text[self.used - 1] = 32
                self.longest = max(self.longest, entries[i].length)
        self.known += count
        if self.unigram is not None:
            self.find_limits(entries, count, &text[0])

    cdef int find_limits(self, Entry* entries, size_t count, const uint8_t* text) except -1:
        """Each addition to a 32-bit sum errs by up to 2^-24 of it, and a piece has at least a byte."""
        cdef uint8_t[::1] scratch = np.empty(2 * self.longest + 1, np.uint8)
        cdef float score, margin
        cdef size_t i
        self.unigram.reserve(self.longest)
        with nogil:
            for i in range(count):
                if entries[i].length:
                    score, margin = 0, INFINITY
                    self.unigram.segment(text + entries[i].start, entries[i].length, &score, &margin,
                                         &scratch[0])
                    entries[i].cost = fabs(score)
                    entries[i].limit = margin * (1 << 23) / entries[i].length
        return 0

    def join(self):
        """Return the text's tokens, line for line, and the numbers of the lines that are left empty for the
        caller to tokenize whole."""
        cdef uint8_t[::1] tokens = self.tokens, memory = self.entries
        cdef const Entry* entries = <const Entry*>&memory[0]
        cdef const Entry* entry
        cdef size_t room = 16
        cdef Py_ssize_t i, number = 0
        if self.known != self.words.table.size:
            raise ValueError("each new word needs its tokens")
        with nogil:
            for i in range(self.length):
                room += 1 if self.text[i] == NO_WORD else 2 * entries[self.text[i]].length
        cdef uint8_t[::1] buffer = np.empty(room + OVERREAD, np.uint8)
        cdef uint8_t* out = &buffer[0]
        cdef uint8_t* line = out
        cdef uint8_t* summed = out  # `score` is the library's running sum up to here
        cdef float cost = 0, score = 0, margin = 0
        cdef bint failed = False
        failures = []
        with nogil:
            for i in range(self.length):
                if self.text[i] == NO_WORD:
                    if failed:
                        out = line
                        with gil:
                            failures.append(number)
                    out += out == line
                    out[-1] = 10
                    line = summed = out
                    cost, score, failed, number = 0, 0, False, number + 1
                    continue
                entry = &entries[self.text[i]]
                cost += entry.cost
                if cost < entry.limit:
                    if entry.length <= 16:
                        memcpy(out, &tokens[entry.start], 16)
                    else:
                        memcpy(out, &tokens[entry.start], entry.length)
                    out += entry.length
                elif entry.limit >= 0 and self.breaks_ties and cost < LONGEST_SUM:
                    score = self.unigram.add_scores(summed, out - summed, score)
                    summed = out = self.unigram.segment(&tokens[entry.start], entry.length, &score, &margin,
                                                        out)
                else:
                    failed = True
        self.text, self.length = None, 0
        return PyBytes_FromStringAndSize(<char*>&buffer[0], out - &buffer[0]), failures
