"""A shortcut past the lexicon for long inputs: most words are found with one access to memory, not three."""

cdef enum:
    LONGEST = 12

# By length. A longer word becomes all zeros, which no entry is, not even an empty one.
cdef uint64_t LOW_MASKS[LONGEST + 2]
cdef uint64_t HIGH_MASKS[LONGEST + 2]
LOW_MASKS = [256 ** min(n, 8) - 1 for n in list(range(LONGEST + 1))] + [0]
HIGH_MASKS = [256 ** max(n - 8, 0) - 1 for n in list(range(LONGEST + 1))] + [0]


cdef inline void read_key(Key* key, int shift) noexcept nogil:
    """No word holds a zero byte, so the padded bytes tell the length too."""
    cdef size_t length = min(key.length, <size_t>LONGEST + 1)
    cdef uint64_t low = load64(key.text) & LOW_MASKS[length], high = load64(key.text + 8) & HIGH_MASKS[length]
    key.low, key.high = low, high
    key.hash = (low * 0x9E3779B97F4A7C15ULL + high * 0xD6E8FEB86659FD93ULL) >> shift


@cython.final
cdef class ShortWords:
    """The first `count` words of a lexicon. Of two that want one entry, the lower id gets it."""

    def __init__(self, Lexicon lexicon not None, size_t count):
        count = min(count, lexicon.table.size)
        bits = int(count).bit_length() + 1
        cdef uint32_t[:, ::1] entries = np.zeros((1 << bits, 4), np.uint32)
        self._array, self.entries, self.shift = entries, <Entry*>&entries[0, 0], 64 - bits
        cdef const uint8_t* text
        cdef size_t i
        cdef Key key
        for i in range(<size_t>entries.shape[0]):
            self.entries[i].high = 1  # With `low` zero, this is no word.
        while count:
            count -= 1
            key.length = spell(&lexicon.table, count, &text)
            key.text = text
            read_key(&key, self.shift)
            if key.low:
                self.entries[key.hash] = Entry(key.low, key.high, count)

    cdef int find(self, Key* keys, word_t** targets, int n) noexcept nogil:
        cdef const Entry* entries = self.entries
        cdef const Entry* entry
        cdef int shift = self.shift
        cdef size_t i, left = 0
        for i in range(<size_t>n):
            read_key(keys + i, shift)
            prefetch(entries + keys[i].hash)
        for i in range(<size_t>n):
            entry = entries + keys[i].hash
            targets[i][0] = entry.word
            if (entry.low ^ keys[i].low) | (entry.high ^ keys[i].high):
                keys[left].text, keys[left].length, targets[left] = keys[i].text, keys[i].length, targets[i]
                left += 1
        return left
