# The hash and the order of the probes are part of the file format.
cdef extern from "lmkit.h" nogil:
    enum:
        NEAR "LMKIT_IMPL_NEAR"
    uint64_t lmkit_impl_word_hash(const uint8_t* text, size_t length, uint64_t low, uint64_t high)
    uint64_t lmkit_impl_word_probe(const uint8_t* text, size_t length, uint64_t hash, size_t probe)

cdef enum:
    OVERREAD = 16  # bytes that must be readable from the end of any word on

cdef struct Key:
    const uint8_t* text
    size_t length
    uint64_t low   # bytes 0 to 7, padded with zeros
    uint64_t high  # bytes 8 to 15
    uint64_t hash

# The arrays may come from a damaged file: the functions below never read outside them.
cdef struct WordTable:
    uint8_t* text      # the words end to end, then OVERREAD bytes
    uint32_t* offsets  # word i is text[offsets[i]:offsets[i + 1]]
    word_t* slots      # open addressing, see slot_of; NO_WORD where empty
    size_t size
    size_t text_size   # without the last OVERREAD bytes
    size_t mask        # the number of slots, a power of two, less one
    # If set, this finds the words that the table does not spell, in an index of its owner's.
    void (*find_others)(const void* owner, const Key* keys, word_t* ids, int n) noexcept nogil
    const void* owner

cdef class Lexicon:
    cdef WordTable table
    cdef readonly bint growing
    cdef size_t room  # the length of the offsets array
    cdef object _text, _offsets, _slots
    cdef int _bind(self, text, offsets, slots, size_t size) except -1
    cdef int _grow(self, size_t length) except -1
    cdef Py_ssize_t add(self, const Key* key) except -1 nogil


cdef inline uint64_t first_bytes(const uint8_t* p, size_t n) noexcept nogil:
    """The first min(n, 8) bytes at p."""
    cdef size_t half = 4 * (n if n < 8 else 8)
    return load64(p) & ~(~<uint64_t>0 << half << half)


cdef inline void make_key(Key* key, const uint8_t* text, size_t length) noexcept nogil:
    key.text, key.length = text, length
    key.low = first_bytes(text, length)
    key.high = first_bytes(text + 8, (length if length > 8 else 8) - 8)
    key.hash = lmkit_impl_word_hash(text, length, key.low, key.high)


cdef inline size_t slot_of(const WordTable* table, const Key* key, size_t probe) noexcept nogil:
    """Where a search looks after `probe` misses."""
    return lmkit_impl_word_probe(key.text, key.length, key.hash, probe) & table.mask


cdef inline size_t spell(const WordTable* table, word_t word, const uint8_t** text) noexcept nogil:
    """Point text at a word and return its length, which is 0 for a bad id or a damaged table."""
    cdef size_t start = 0, stop = 0
    if word < table.size:
        start, stop = table.offsets[word], table.offsets[word + 1]
    if start > stop or stop > table.text_size:
        start = stop = 0
    text[0] = table.text + start
    return stop - start


cdef inline word_t find_word(const WordTable* table, const Key* key) noexcept nogil:
    """The word's id, or NO_WORD."""
    cdef const uint8_t* text
    cdef size_t probe, n = key.length
    cdef word_t word
    for probe in range(2 * NEAR):  # A damaged table may have no empty slot.
        word = table.slots[slot_of(table, key, probe)]
        if word >= table.size:
            break
        if (spell(table, word, &text) == n
                and not (first_bytes(text, n) ^ key.low) | (
                    first_bytes(text + 8, (n if n > 8 else 8) - 8) ^ key.high)
                and (n <= 16 or memcmp(text, key.text, n) == 0)):
            return word
    word = NO_WORD
    if table.find_others:
        table.find_others(table.owner, key, &word, 1)
    return word


cdef inline uint8_t* put_word(uint8_t* out, const WordTable* table, word_t word) noexcept nogil:
    """Write a word and return its end. Up to OVERREAD more bytes are scribbled on."""
    cdef const uint8_t* text
    cdef size_t length = spell(table, word, &text)
    if length <= 16:
        memcpy(out, text, 16)
    else:
        memcpy(out, text, length)
    return out + length
