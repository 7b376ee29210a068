"""A hash table from the words of an n-gram to its index. A key is the words themselves, in 96 bits."""

cdef extern from * nogil:
    """
    #define claim(address, value) __sync_bool_compare_and_swap(address, 0, value)
    #define scale(hash, size) ((uint64_t)((__uint128_t)(hash) * (size) >> 64))
    """
    bint claim(uint32_t* address, uint32_t value)  # Set a zero to the value, unless another thread does.
    uint64_t scale(uint64_t hash, uint64_t size)

cdef enum:
    HASH_BATCH = 1024
    HASH_AHEAD = 24

KEY_BITS = 96

cdef struct Slot:
    uint64_t low
    uint32_t high
    uint32_t node  # one more than the index; 0 in an empty slot

cdef struct Keys:
    uint64_t low[HASH_BATCH]
    uint64_t high[HASH_BATCH]
    Slot* home[HASH_BATCH + HASH_AHEAD]


cdef class HashedLevel:
    """`memory` is zeros, two for each slot, and has more slots than there will be n-grams.

    Every word is below 2^bits. The seed moves n-grams to other slots, and changes no result.
    """

    cdef uint64_t[::1] memory
    cdef Slot* slots
    cdef uint64_t size, seed
    cdef int bits

    def __init__(self, uint64_t[::1] memory, int bits, uint64_t seed):
        self.memory, self.slots, self.size = memory, <Slot*>&memory[0], memory.shape[0] // 2
        self.bits, self.seed = bits, seed

    cdef void make_keys(self, const word_t[:, :] rows, Py_ssize_t start, int n, Keys* keys) noexcept nogil:
        cdef uint64_t hash
        cdef int i, j, bits = self.bits
        for i in range(n):
            keys.low[i], keys.high[i] = rows[0, start + i], 0
        for j in range(1, rows.shape[0]):
            for i in range(n):
                keys.high[i] = keys.high[i] << bits | keys.low[i] >> (64 - bits)
                keys.low[i] = keys.low[i] << bits | rows[j, start + i]
        for i in range(n):
            hash = fold_multiply(keys.low[i] ^ self.seed, keys.high[i] ^ 0xD6E8FEB86659FDC1ULL)
            keys.home[i] = self.slots + scale(hash * 0x9E3779B97F4A7C15ULL, self.size)
        for i in range(HASH_AHEAD):
            keys.home[n + i] = self.slots
        for i in range(HASH_AHEAD):
            prefetch(keys.home[i])

    def add(self, const word_t[:, :] rows, uint32_t first):
        """Add distinct n-grams, laid out as Trie.rows gives them, with indices from `first` on.

        Threads may add at the same time, but none may `find` until all have ended.
        """
        cdef Slot* end = self.slots + self.size
        cdef Py_ssize_t start = 0
        cdef Slot* slot
        cdef Keys keys
        cdef int i, n
        with nogil:
            while start < rows.shape[1]:
                n = min(<Py_ssize_t>HASH_BATCH, rows.shape[1] - start)
                self.make_keys(rows, start, n, &keys)
                for i in range(n):
                    prefetch(keys.home[i + HASH_AHEAD])
                    prefetch(keys.home[i + HASH_AHEAD] + 2)
                    slot = keys.home[i]
                    while slot.node or not claim(&slot.node, first + start + i + 1):
                        slot = slot + 1 if slot + 1 < end else self.slots
                    slot.low, slot.high = keys.low[i], keys.high[i]
                start += n

    def find(self, const word_t[:, :] rows):
        """Return the index of each n-gram, or -1."""
        result = np.empty(rows.shape[1], np.int64)
        cdef int64_t[::1] out = result
        cdef Slot* end = self.slots + self.size
        cdef Py_ssize_t start = 0
        cdef Slot* slot
        cdef Keys keys
        cdef int i, n
        with nogil:
            while start < rows.shape[1]:
                n = min(<Py_ssize_t>HASH_BATCH, rows.shape[1] - start)
                self.make_keys(rows, start, n, &keys)
                for i in range(n):
                    prefetch(keys.home[i + HASH_AHEAD])
                    prefetch(keys.home[i + HASH_AHEAD] + 2)
                    slot = keys.home[i]
                    while (slot.low ^ keys.low[i]) | (slot.high ^ keys.high[i]) and slot.node:
                        slot = slot + 1 if slot + 1 < end else self.slots
                    out[start + i] = <int64_t>slot.node - 1
                start += n
        return result
