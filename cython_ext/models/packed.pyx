"""The quantised trie that release 1.0 wrote. ranked.pyx has the present one.

An n-gram is a record of three fields, from the lowest bit: its last word, the code of its log probability,
and that of its back-off. Twelve contexts share a block of 16 bytes: their first child as a uint32, and
then a byte for each with the number of children up to its own last one. Where those would pass 255, the
bytes are 255 and eleven zeros, and the uint32 is a row in a table of 13 first children.

The arrays may come from a damaged file: nothing here reads outside them.
"""
cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from lmkit._core.backoff cimport BackoffScorer, Run
from lmkit._core.bits cimport load64, prefetch
from lmkit._core.trie cimport BATCH, Range, TrieSearch, Window, slide
from lmkit._core.types cimport MAX_ORDER, word_t

import numpy as np


cdef enum:
    BLOCK = 12
    SPARE_BYTES = 8  # after the records, so that any field can be read as part of a uint64

cdef struct Field:
    const float* values  # by code
    uint64_t offset      # in bits, within a record
    uint64_t mask

cdef struct Packed:
    const uint8_t* blocks
    const uint32_t* wide
    const uint8_t* records
    uint64_t wide_rows, size, width, word_mask
    Field log_prob, log_backoff

cdef struct Search:
    uint32_t first
    uint32_t count
    word_t word
    int item


cdef inline uint64_t bits_at(const Packed* level, uint64_t node, uint64_t offset) noexcept nogil:
    offset += node * level.width
    return load64(level.records + (offset >> 3)) >> (offset & 7)


cdef inline word_t word_at(const Packed* level, uint64_t node) noexcept nogil:
    return bits_at(level, node, 0) & level.word_mask


cdef inline float value_at(const Packed* level, const Field* field, uint64_t node) noexcept nogil:
    return field.values[bits_at(level, node, field.offset) & field.mask]


cdef inline void prefetch_record(const Packed* level, uint64_t node) noexcept nogil:
    prefetch(level.records + (node * level.width >> 3))


cdef inline void find_range(const Packed* level, uint32_t context, Search* out) noexcept nogil:
    cdef const uint8_t* block = level.blocks + 16 * <size_t>(context // BLOCK)
    cdef uint64_t i = context % BLOCK, base = <uint32_t>load64(block), start = 0, stop = 0
    if block[4] <= block[15]:
        start, stop = base + (block[3 + i] & -<uint64_t>(i != 0)), base + block[4 + i]
    elif base < level.wide_rows:
        start, stop = level.wide[base * (BLOCK + 1) + i], level.wide[base * (BLOCK + 1) + i + 1]
    stop = min(stop, level.size)
    out.first = min(start, stop)
    out.count = stop - out.first


cdef inline void halve(const Packed* level, Search* search) noexcept nogil:
    cdef uint32_t half = search.count >> 1
    search.first += half & -<uint32_t>(word_at(level, search.first + half) <= search.word)
    search.count -= half


cdef Field field_of(const float[::1] values, uint64_t offset) except *:
    cdef size_t size = values.shape[0]
    if not 0 < size <= 1 << 16 or size & (size - 1):
        raise ValueError("a table of values has a wrong size")
    return Field(&values[0], offset, size - 1)


@cython.final
cdef class PackedTrie(TrieSearch):
    """The unigrams' plain columns, and (size, blocks, wide, records, log_probs, log_backoffs) per order."""

    cdef Packed packed[MAX_ORDER]
    cdef const float* log_probs
    cdef const float* log_backoffs

    def __init__(self, const float[::1] log_probs, const float[::1] log_backoffs, levels):
        cdef const uint8_t[::1] blocks, records
        cdef const uint32_t[::1] wide
        cdef Packed* level
        self._arrays = [log_probs, log_backoffs, *levels]
        contexts = log_probs.shape[0]
        if len(levels) >= MAX_ORDER or not 0 < contexts < 2**31 or log_backoffs.shape[0] != contexts:
            raise ValueError("the order or the vocabulary is out of range")
        self.log_probs, self.log_backoffs = &log_probs[0], &log_backoffs[0]
        self.sizes[0] = contexts
        word_bits = int(contexts - 1).bit_length()
        for k, (size, blocks, wide, records, probs, backoffs) in enumerate(levels, 1):
            level = &self.packed[k]
            level.log_prob = field_of(probs, word_bits)
            level.log_backoff = field_of(backoffs, word_bits + (len(probs) - 1).bit_length())
            level.width = level.log_backoff.offset + (len(backoffs) - 1).bit_length()
            if (type(size) is not int or not 0 <= size < 2**32
                    or blocks.shape[0] != (contexts + BLOCK - 1) // BLOCK * 16
                    or records.shape[0] != (size * level.width + 7) // 8 + SPARE_BYTES):
                raise ValueError(f"the arrays of order {k + 1} differ in size")
            level.blocks, level.wide, level.records = &blocks[0], &wide[0], &records[0]
            level.wide_rows, level.size = wide.shape[0] // (BLOCK + 1), size
            level.word_mask = (1 << word_bits) - 1
            contexts = self.sizes[k] = size
        self.order = len(levels) + 1

    cdef Range children(self, int k, int64_t context) noexcept nogil:
        cdef Search search
        find_range(&self.packed[k], context, &search)
        return Range(search.first, <int64_t>search.first + search.count)

    cdef int64_t child(self, int k, int64_t context, word_t word) noexcept nogil:
        cdef Search search
        find_range(&self.packed[k], context, &search)
        search.word = word
        while search.count > 1:
            halve(&self.packed[k], &search)
        if search.count and word_at(&self.packed[k], search.first) == word:
            return search.first
        return -1

    cdef void find_children(self, int k, const int64_t* contexts, const word_t* words, int64_t* out,
                            int n) noexcept nogil:
        # Binary searches, all a step at a time, so that their cache misses overlap.
        cdef Packed level = self.packed[k]
        cdef Search searching[BATCH + 1]
        cdef Search ended[BATCH + 1]
        cdef Search search
        cdef int i, waiting, n_searching = 0, n_ended = 0
        for i in range(n):
            prefetch(level.blocks + 16 * <size_t>(<uint32_t>contexts[i] // BLOCK))
        for i in range(n):
            find_range(&level, contexts[i], &search)
            search.word, search.item, out[i] = words[i], i, -1
            prefetch_record(&level, search.first + (search.count >> 1))
            searching[n_searching] = ended[n_ended] = search
            n_searching += search.count > 1
            n_ended += search.count == 1
        while n_searching:
            waiting, n_searching = n_searching, 0
            for i in range(waiting):
                search = searching[i]
                halve(&level, &search)
                prefetch_record(&level, search.first + (search.count >> 1))
                searching[n_searching] = ended[n_ended] = search
                n_searching += search.count > 1
                n_ended += search.count == 1
        for i in range(n_ended):
            search = ended[i]
            out[search.item] = search.first | -<int64_t>(word_at(&level, search.first) != search.word)

    cdef inline float log_prob(self, int k, int64_t node) noexcept nogil:
        return value_at(&self.packed[k], &self.packed[k].log_prob, node) if k else self.log_probs[node]

    cdef inline float log_backoff(self, int k, int64_t node) noexcept nogil:
        return value_at(&self.packed[k], &self.packed[k].log_backoff, node) if k else self.log_backoffs[node]

    def first_children(self, int k, int64_t start, int64_t stop):
        """Return first_child[start:stop + 1] of order k + 1, for at least one context."""
        if not (0 < k < self.order and 0 <= start < stop <= self.sizes[k - 1]):
            raise IndexError("no such contexts")
        result = np.empty(stop - start + 1, np.uint32)
        cdef uint32_t[::1] out = result
        cdef Search search
        cdef int64_t i
        with nogil:
            for i in range(stop - start):
                find_range(&self.packed[k], start + i, &search)
                out[i], out[i + 1] = search.first, search.first + search.count
        return result

    def unpack(self, int k, int64_t start, int64_t stop, int field):
        """Return the words (field 0), log probabilities (1) or back-offs (2) of a range of order k + 1."""
        if not (0 <= k < self.order and 0 <= start <= stop <= self.sizes[k]):
            raise IndexError("no such n-grams")
        result = np.empty(stop - start, np.float32)
        cdef float[::1] values = result
        cdef word_t[::1] words = result.view(np.uint32)
        cdef int64_t i
        with nogil:
            for i in range(stop - start):
                if field:
                    values[i] = self.log_prob(k, start + i) if field == 1 else self.log_backoff(k, start + i)
                else:
                    words[i] = word_at(&self.packed[k], start + i) if k else start + i
        return result if field else result.view(np.uint32)


@cython.final
cdef class PackedScorer(BackoffScorer):
    cdef PackedTrie trie

    def __init__(self, PackedTrie trie not None):
        self.trie = trie
        self.bind(trie)

    cdef float log_prob(self, int k, int64_t node) noexcept nogil:
        return self.trie.log_prob(k, node)

    cdef float log_backoff(self, int k, int64_t node) noexcept nogil:
        return self.trie.log_backoff(k, node)

    cdef void read(self, int k, int64_t first, int64_t stop, Run* run) noexcept nogil:
        cdef int i
        run.size = min(stop - first, <int64_t>BATCH)
        run.words = run.word_buffer
        run.log_probs = run.log_prob_buffer
        for i in range(run.size):
            run.word_buffer[i] = word_at(&self.trie.packed[k], first + i) if k else first + i
            run.log_prob_buffer[i] = self.trie.log_prob(k, first + i)

    cdef void expect(self, const int64_t* contexts, int n) noexcept nogil:
        cdef Search search
        cdef int k
        for k in range(n):
            find_range(&self.trie.packed[k + 1], contexts[k], &search)
            prefetch_record(&self.trie.packed[k + 1], search.first + (search.count >> 1))

    # The back-off rule again, without a call through the base class for each value.
    cdef int score_ids(self, const word_t* ids, Py_ssize_t total, float* scores,
                       uint8_t* lengths) except -1 nogil:
        cdef Window window
        cdef float score
        cdef int i, k, n, length
        window.depth[0] = 0
        while total:
            n = min(<Py_ssize_t>BATCH, total)
            self.trie.match_window(ids, n, &window)
            for i in range(n):  # The search has just read these records.
                score = 0
                length = window.length[i]
                if length:
                    score = self.trie.log_prob(length - 1, window.node[length - 1][i + 1])
                    for k in range(length - 1, min(window.depth[i], self.state_size)):
                        score += self.trie.log_backoff(k, window.node[k][i])
                scores[i], lengths[i] = score, length
            slide(&window)
            ids, scores, lengths, total = ids + n, scores + n, lengths + n, total - n
        return 0
