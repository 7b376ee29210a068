cdef extern from * nogil:
    """
    #define high_product(a, b) ((uint64_t)((__uint128_t)(a) * (b) >> 64))
    #define conceal(x) __asm__("" : "+r"(x))
    """
    uint64_t high_product(uint64_t a, uint64_t b)
    void conceal(uint64_t x)  # keeps the compiler from reasoning about a value

cdef enum:
    LANES = 256

# Searches that advance together, so that their cache misses overlap. Each stands on an n-gram, and goes
# from there to the left. Words are the file's own ids.
cdef struct Lanes:
    int n
    int owner[LANES]       # for the caller: whose search this is
    word_t word[LANES]     # the word to look for next
    uint64_t node[LANES]   # the n-gram's key, or the first of the records that extend it
    uint64_t stop[LANES]   # the end of those records
    float log_prob[LANES]
    float backoff[LANES]
    bint is_suffix[LANES]  # of a longer n-gram

# A probing table. Each slot starts with its key, which is 0 if it is empty.
cdef struct Table:
    const uint8_t* data
    uint64_t slots
    uint64_t reciprocal  # 2^64 / slots
    size_t width

# One order of a trie: records in a stream of bits.
cdef struct Records:
    const uint8_t* data
    uint64_t size
    uint64_t width
    int word_bits, prob_at, prob_bits, backoff_at, backoff_bits, pointer_at, pointer_bits
    const uint8_t* probs     # the quantiser's tables, or NULL
    const uint8_t* backoffs
    const uint8_t* highs     # for each value of a pointer's high bits, the first record that has it
    uint64_t n_highs


# The n-grams of a KenLM file. No method reads outside the file, whatever it holds.
cdef class Search:
    cdef readonly int order
    cdef readonly word_t n_ids
    cdef const uint8_t* unigrams
    cdef size_t unigram_width
    cdef object layout

    # Put each lane on the unigram of its word, which is below n_ids.
    cdef void start(self, Lanes* lanes) noexcept nogil
    # Move each lane to the (k + 1)-gram with its word in front. Lanes that find none are dropped.
    cdef void extend(self, int k, Lanes* lanes) noexcept nogil

cdef class ProbingSearch(Search):
    cdef Table tables[MAX_ORDER]

cdef class MirroredSearch(Search):
    cdef Records levels[MAX_ORDER]


cdef inline uint64_t choose(bint condition, uint64_t yes, uint64_t no) noexcept nogil:
    """As a conditional expression, but never with a branch, which would be mispredicted half the time."""
    cdef uint64_t mask = 0 - <uint64_t>condition
    conceal(mask)
    return no ^ (yes ^ no) & mask


cdef inline uint32_t load32(const uint8_t* p) noexcept nogil:
    cdef uint32_t value
    memcpy(&value, p, 4)
    return value


cdef inline float as_float(uint32_t bits) noexcept nogil:
    cdef float value
    memcpy(&value, &bits, 4)
    return value


cdef inline uint32_t as_bits(float value) noexcept nogil:
    return load32(<const uint8_t*>&value)


cdef inline float as_negative(uint32_t bits) noexcept nogil:
    return as_float(bits | 0x80000000U)


cdef inline bint is_prefix(float backoff) noexcept nogil:
    """A back-off of -0.0 marks an n-gram that no longer one starts with."""
    return as_bits(backoff) != 0x80000000U


cdef inline uint64_t word_hash(const uint8_t* text, size_t length) noexcept nogil:
    """Austin Appleby's MurmurHash64A with seed 0. Eight bytes must be readable after the word."""
    cdef uint64_t m = 0xC6A4A7935BD1E995ULL
    cdef uint64_t block, value = length * m
    while length >= 8:
        block = load64(text) * m
        value = (value ^ (block ^ block >> 47) * m) * m
        text, length = text + 8, length - 8
    value = (value ^ first_bytes(text, length)) * (m if length else 1)
    value = (value ^ value >> 47) * m
    return value ^ value >> 47


# The key of an n-gram is suffix_term(the key of its suffix) xor word_term(its first word).
# The key of a unigram is its id.

cdef inline uint64_t suffix_term(uint64_t key) noexcept nogil:
    return key * 8978948897894561157ULL


cdef inline uint64_t word_term(word_t word) noexcept nogil:
    return (<uint64_t>word + 1) * 17894857484156487943ULL


cdef inline Table table_of(const uint8_t* data, uint64_t slots, size_t width) noexcept nogil:
    return Table(data, slots, ~<uint64_t>0 // slots, width)


cdef inline uint64_t home_of(const Table* table, uint64_t key) noexcept nogil:
    """key mod slots, without a division. The estimated quotient is at most one too low."""
    cdef uint64_t rest = key - high_product(key, table.reciprocal) * table.slots
    return rest - table.slots if rest >= table.slots else rest


cdef inline const uint8_t* find_key(const Table* table, uint64_t key, uint64_t home) noexcept nogil:
    """The key's slot, or NULL. The search ends even if no slot is empty."""
    cdef const uint8_t* slot = table.data + home * table.width
    cdef const uint8_t* first = slot
    cdef const uint8_t* end = table.data + table.slots * table.width
    cdef uint64_t found
    while True:
        found = load64(slot)
        if not found:
            return NULL
        if found == key:
            return slot
        slot += table.width
        if slot == end:
            slot = table.data
        if slot == first:
            return NULL
