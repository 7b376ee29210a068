"""Words and their ids: a hash table over three flat arrays."""

overread = OVERREAD


cdef class Lexicon:
    """A table of words. One that is growing adds the words it is asked for, in one thread at a time."""

    def __init__(self, text, offsets, slots=None, bint growing=False):
        """Use the arrays as they are, and make `slots` if it is not given."""
        size = len(offsets) - 1
        if size < 0 or len(text) < OVERREAD:
            raise ValueError("the vocabulary's arrays are too short")
        if slots is not None and (len(slots) <= size or len(slots) & (len(slots) - 1)):
            raise ValueError("the vocabulary's hash table has a wrong size")
        self.growing = growing
        self._bind(text, offsets, slots, size)

    cdef int _bind(self, text, offsets, slots, size_t size) except -1:
        cdef bint rehash = slots is None
        if rehash:
            slots = np.full(1 << int(2 * len(offsets)).bit_length(), NO_WORD, np.uint32)
        cdef const uint8_t[::1] text_view = text
        cdef const uint32_t[::1] offsets_view = offsets
        cdef const word_t[::1] slots_view = slots
        self._text, self._offsets, self._slots = text, offsets, slots
        self.room = len(offsets)
        self.table = WordTable(<uint8_t*>&text_view[0], <uint32_t*>&offsets_view[0], <word_t*>&slots_view[0],
                               size, text_view.shape[0] - OVERREAD, slots_view.shape[0] - 1, NULL, NULL)
        if rehash:
            with nogil:
                fill_slots(&self.table)
        return 0

    cdef int _grow(self, size_t length) except -1:
        """Make room for one more word."""
        cdef size_t size = self.table.size, needed = self.table.offsets[size] + length
        text, offsets, slots = self._text, self._offsets, self._slots
        if needed >= 0xFFFFFFFFU or size >= 0x7FFFFFFF:
            raise DataError("the vocabulary is past the limit of 2^31 words or 4 GB; split the text into "
                            "subwords, or replace rare words")
        if needed > self.table.text_size:
            text = np.zeros(min(2 * needed, 0xFFFFFFFFU) + OVERREAD, np.uint8)
            text[:len(self._text)] = self._text
        if size + 2 > self.room:
            offsets, slots = np.zeros((1 << max(12, int(size + 2).bit_length())) - 1, np.uint32), None
            offsets[:size + 1] = self._offsets[:size + 1]
        return self._bind(text, offsets, slots, size)

    cdef Py_ssize_t add(self, const Key* key) except -1 nogil:
        """Append a word that the table lacks, and return its id."""
        cdef WordTable* table = &self.table
        cdef size_t word = table.size, start = table.offsets[word]
        if start + key.length > table.text_size or word + 2 > self.room:
            with gil:
                self._grow(key.length)
        memcpy(table.text + start, key.text, key.length)
        table.offsets[word + 1] = start + key.length
        table.size += 1
        place(table, key, word)
        return word

    def __reduce__(self):
        return Lexicon, (*self.arrays()[:2], None, self.growing)

    def __len__(self):
        return self.table.size

    def arrays(self):
        """Return (text, offsets, slots), from which an equal table can be made."""
        size = self.table.size
        return self._text[:self.table.offsets[size] + OVERREAD], self._offsets[:size + 1], self._slots

    def compact(self):
        """Return the same words with a smaller hash table, which is up to three quarters full."""
        text, offsets, _ = self.arrays()
        slots = np.full(1 << (4 * len(self) // 3).bit_length(), NO_WORD, np.uint32)
        cdef Lexicon result = Lexicon(text, offsets, slots)
        fill_slots(&result.table)
        return result

    def word(self, word_t word):
        cdef const uint8_t* text
        cdef size_t length = spell(&self.table, word, &text)
        return text[:length]

    def find(self, bytes word):
        """Return the word's id, or -1."""
        cdef Key key
        cdef bytes padded = word + bytes(OVERREAD)
        make_key(&key, padded, len(word))
        cdef word_t found = find_word(&self.table, &key)
        return -1 if found == NO_WORD else <Py_ssize_t>found

    def translate(self, Lexicon other not None, word_t missing):
        """Return this table's id for each word of `other`: a new one if it grows, or else `missing`."""
        result = np.empty(other.table.size, np.uint32)
        cdef word_t[::1] out = result
        cdef Key keys[AHEAD]
        cdef size_t i
        with nogil:
            for i in range(other.table.size + AHEAD):
                if i >= AHEAD:
                    out[i - AHEAD] = find_word(&self.table, &keys[i % AHEAD])
                    if out[i - AHEAD] == NO_WORD:
                        out[i - AHEAD] = self.add(&keys[i % AHEAD]) if self.growing else missing
                key_of(&keys[i % AHEAD], &other.table, i)
                prefetch(self.table.slots + (keys[i % AHEAD].hash & self.table.mask))
        return result

    def select(self, const word_t[::1] words):
        """Return a table of the given words, numbered in the given order."""
        cdef const uint8_t* spelling
        cdef Py_ssize_t i
        cdef size_t length
        offsets = np.zeros(words.shape[0] + 1, np.uint32)
        cdef uint32_t[::1] ends = offsets
        with nogil:
            for i in range(words.shape[0]):
                ends[i + 1] = ends[i] + spell(&self.table, words[i], &spelling)
        text = np.zeros(<size_t>ends[words.shape[0]] + OVERREAD, np.uint8)
        cdef uint8_t[::1] out = text
        with nogil:
            for i in range(words.shape[0]):
                length = spell(&self.table, words[i], &spelling)
                memcpy(&out[ends[i]], spelling, length)
        return Lexicon(text, offsets)

    def slices(self, const word_t[::1] words, size_t start):
        """Return bytes start to start + 3 of each word as a number that sorts as they do."""
        result = np.zeros(words.shape[0], np.uint32)
        cdef uint32_t[::1] out = result
        cdef const uint8_t* spelling
        cdef Py_ssize_t i
        cdef size_t j, length
        with nogil:
            for i in range(words.shape[0]):
                length = spell(&self.table, words[i], &spelling)
                for j in range(start, min(length, start + 4)):
                    out[i] |= <uint32_t>spelling[j] << 8 * (start + 3 - j)
        return result


cdef inline void key_of(Key* key, const WordTable* table, word_t word) noexcept nogil:
    cdef const uint8_t* text
    cdef size_t length = spell(table, word, &text)
    make_key(key, text, length)


cdef inline void place(WordTable* table, const Key* key, word_t word) noexcept nogil:
    cdef size_t probe = 0
    while table.slots[slot_of(table, key, probe)] != NO_WORD:
        probe += 1
    table.slots[slot_of(table, key, probe)] = word


cdef void fill_slots(WordTable* table) noexcept nogil:
    """Low ids go in first, so the frequent words of a vocabulary are found at the first probe."""
    cdef Key keys[AHEAD]
    cdef size_t i
    for i in range(table.size + AHEAD):
        if i >= AHEAD:
            place(table, &keys[i % AHEAD], i - AHEAD)
        key_of(&keys[i % AHEAD], table, i)
        prefetch(table.slots + (keys[i % AHEAD].hash & table.mask))
