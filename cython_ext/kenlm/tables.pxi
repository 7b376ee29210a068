"""Searches in KenLM's probing tables and tries. formats/kenlm/layout.py finds the parts, and their sizes."""

cdef enum:
    GUESSES = 12  # After so many interpolations, a search in a trie halves its range instead.
    LEAD = 24     # how many lanes early a slot is fetched


cdef const uint8_t* address(const uint8_t[::1] data, span) except? NULL:
    """The start of a part of the file, or NULL for a part that the file lacks."""
    if span is None:
        return NULL
    if not 0 <= span.start < span.stop <= data.shape[0]:
        raise ValueError("a part lies outside the file")
    return &data[<Py_ssize_t>span.start]


cdef class Search:
    def __init__(self, data, layout, word_t n_ids):
        if not 2 <= layout.order <= MAX_ORDER or not 0 < n_ids <= layout.counts[0] + (not layout.is_trie):
            raise ValueError("the numbers of words differ")
        self.layout = data, layout  # keeps the mapping alive
        self.order, self.n_ids = layout.order, n_ids
        self.unigrams, self.unigram_width = address(data, layout.unigrams.span), layout.unigrams.width

    cdef void start(self, Lanes* lanes) noexcept nogil:
        pass

    cdef void extend(self, int k, Lanes* lanes) noexcept nogil:
        pass


cdef inline void fetch_slots(const Table* table, uint64_t home) noexcept nogil:
    """A search that finds nothing goes over five slots on average."""
    prefetch(table.data + home * table.width)
    prefetch(<const void*>(<size_t>table.data + home * table.width + 64))


@cython.final
cdef class ProbingSearch(Search):
    def __init__(self, data, layout, word_t n_ids):
        Search.__init__(self, data, layout, n_ids)
        for k, table in enumerate(layout.tables, 1):
            self.tables[k] = table_of(address(data, table.span), table.size, table.width)

    cdef void start(self, Lanes* lanes) noexcept nogil:
        cdef const uint8_t* record
        cdef int j
        for j in range(lanes.n):
            record = self.unigrams + lanes.word[j] * self.unigram_width
            lanes.node[j] = lanes.word[j]
            lanes.log_prob[j] = as_negative(load32(record))
            lanes.backoff[j] = as_float(load32(record + 4))
            lanes.is_suffix[j] = not load32(record) >> 31

    cdef void extend(self, int k, Lanes* lanes) noexcept nogil:
        cdef Table table = self.tables[k]
        cdef const uint8_t* slot
        cdef bint top = k + 1 == self.order
        cdef int j, found = 0
        for j in range(lanes.n):
            lanes.node[j] = suffix_term(lanes.node[j]) ^ word_term(lanes.word[j])
            lanes.stop[j] = home_of(&table, lanes.node[j])
        for j in range(min(lanes.n, <int>LEAD)):
            fetch_slots(&table, lanes.stop[j])
        for j in range(lanes.n):
            if j + LEAD < lanes.n:
                fetch_slots(&table, lanes.stop[j + LEAD])
            slot = find_key(&table, lanes.node[j], lanes.stop[j])
            if slot:
                lanes.owner[found], lanes.node[found] = lanes.owner[j], lanes.node[j]
                lanes.log_prob[found] = as_negative(load32(slot + 8))
                lanes.backoff[found] = as_float(0x80000000U if top else load32(slot + 12))
                lanes.is_suffix[found] = not load32(slot + 8) >> 31
                found += 1
        lanes.n = found


cdef inline uint64_t field(const Records* level, uint64_t record, int at, int bits) noexcept nogil:
    cdef uint64_t position = record * level.width + at
    return load64(level.data + (position >> 3)) >> (position & 7) & (<uint64_t>1 << bits) - 1


cdef inline float log_prob_of(const Records* level, uint64_t record) noexcept nogil:
    cdef uint64_t code = field(level, record, level.prob_at, level.prob_bits)
    return as_float(load32(level.probs + 4 * code)) if level.probs else as_negative(code)


cdef inline float backoff_of(const Records* level, uint64_t record) noexcept nogil:
    cdef uint64_t code = field(level, record, level.backoff_at, level.backoff_bits)
    return as_float(load32(level.backoffs + 4 * code) if level.backoffs else code)


cdef inline uint64_t high_from(const Records* level, uint64_t record, uint64_t high) noexcept nogil:
    """The high bits of a record's pointer, which are known to be at least `high`."""
    cdef uint64_t half, size = 1
    while high + size < level.n_highs and load64(level.highs + 8 * (high + size)) <= record:
        high += size
        size *= 2
    size = min(size, level.n_highs - high)
    while size > 1:
        half = size // 2
        high += choose(load64(level.highs + 8 * (high + half)) <= record, half, 0)
        size -= half
    return high


cdef inline uint64_t pointer_of(const Records* level, uint64_t record, uint64_t high) noexcept nogil:
    return high << level.pointer_bits | field(level, record, level.pointer_at, level.pointer_bits)


cdef void find_records(const Records* level, word_t n_ids, Lanes* lanes) noexcept nogil:
    """Narrow each lane's range to the record of its word, or to nothing.

    Ids go by hash, so those of a range are spread evenly, and interpolation takes few steps.
    """
    cdef int waiting[LANES]
    cdef uint64_t guess[LANES]
    cdef word_t least[LANES]
    cdef word_t bound[LANES]
    cdef uint64_t size
    cdef word_t word
    cdef double share
    cdef bint is_before, is_after
    cdef int i, j, left, n = lanes.n, rounds = 0
    for j in range(n):
        waiting[j], least[j], bound[j] = j, 0, n_ids
    while n:
        for i in range(n):
            j = waiting[i]
            size = lanes.stop[j] - lanes.node[j]
            share = (lanes.word[j] - least[j] + 0.5) / (bound[j] - least[j]) if rounds < GUESSES else 0.5
            guess[j] = lanes.node[j] + min(<uint64_t><Py_ssize_t>(share * <Py_ssize_t>size), size - 1)
            prefetch(level.data + (guess[j] * level.width >> 3))
        left = 0
        for i in range(n):
            j = waiting[i]
            word = field(level, guess[j], 0, level.word_bits)
            is_before, is_after = word < lanes.word[j], word > lanes.word[j]
            lanes.node[j] = choose(is_after, lanes.node[j], guess[j] + is_before)
            lanes.stop[j] = choose(is_before, lanes.stop[j], guess[j] + 1 - is_after)
            least[j], bound[j] = choose(is_before, word + 1, least[j]), choose(is_after, word, bound[j])
            waiting[left] = j
            left += (word != lanes.word[j]) & (lanes.node[j] < lanes.stop[j])
        n = left
        rounds += 1


cdef void follow_pointers(const Records* level, uint64_t limit, Lanes* lanes) noexcept nogil:
    """Replace each lane's record by the range of those that extend it."""
    cdef uint64_t highs[LANES]
    cdef uint64_t record, half, size = level.n_highs
    cdef int j
    for j in range(lanes.n):
        highs[j] = 0
    while size > 1:  # one step of every lane's binary search
        half = size // 2
        for j in range(lanes.n):
            highs[j] += choose(load64(level.highs + 8 * (highs[j] + half)) <= lanes.node[j], half, 0)
        size -= half
    for j in range(lanes.n):
        record = lanes.node[j]
        lanes.node[j] = pointer_of(level, record, highs[j])
        lanes.stop[j] = min(pointer_of(level, record + 1, high_from(level, record + 1, highs[j])), limit)
        lanes.is_suffix[j] = lanes.node[j] < lanes.stop[j]


@cython.final
cdef class MirroredSearch(Search):
    def __init__(self, data, layout, word_t n_ids):
        cdef Records* level
        Search.__init__(self, data, layout, n_ids)
        for k, part in enumerate(layout.records, 1):
            level = &self.levels[k]
            level.data, level.size, level.width = address(data, part.span), part.size, part.width
            level.word_bits = part.word_bits
            level.prob_at, level.prob_bits = part.prob_at, part.prob_bits
            level.backoff_at, level.backoff_bits = part.backoff_at, part.backoff_bits
            level.pointer_at, level.pointer_bits = part.pointer_at, part.pointer_bits
            level.probs, level.backoffs = address(data, part.probs), address(data, part.backoffs)
            level.highs = address(data, part.highs)
            level.n_highs = (part.highs.stop - part.highs.start) // 8 if level.highs else 1

    cdef void start(self, Lanes* lanes) noexcept nogil:
        cdef const uint8_t* record
        cdef int j
        for j in range(lanes.n):
            record = self.unigrams + lanes.word[j] * self.unigram_width
            lanes.log_prob[j], lanes.backoff[j] = as_float(load32(record)), as_float(load32(record + 4))
            lanes.node[j] = load64(record + 8)
            lanes.stop[j] = min(load64(record + self.unigram_width + 8), self.levels[1].size)
            lanes.is_suffix[j] = lanes.node[j] < lanes.stop[j]

    cdef void extend(self, int k, Lanes* lanes) noexcept nogil:
        cdef Records level = self.levels[k]
        cdef bint top = k + 1 == self.order
        cdef int j, found = 0
        find_records(&level, self.n_ids, lanes)
        for j in range(lanes.n):
            lanes.owner[found], lanes.node[found] = lanes.owner[j], lanes.node[j]
            found += lanes.node[j] < lanes.stop[j]
        lanes.n = found
        for j in range(found):
            lanes.log_prob[j] = log_prob_of(&level, lanes.node[j])
            lanes.backoff[j] = as_float(0x80000000U) if top else backoff_of(&level, lanes.node[j])
        if not top:
            follow_pointers(&level, self.levels[k + 1].size, lanes)

    def words(self, int k, uint64_t start, uint32_t[::1] out):
        """Write the first word of each (k + 1)-gram from record `start` on."""
        cdef const Records* level = checked_level(self, k, start + out.shape[0])
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[0]):
                out[i] = field(level, start + i, 0, level.word_bits)

    def pointers(self, int k, uint64_t start, uint64_t[::1] out):
        """As `words`, for the pointers. The record after the last has one too."""
        cdef const Records* level = checked_level(self, k, start + out.shape[0] - 1)
        cdef uint64_t high = 0
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[0]):
                high = high_from(level, start + i, high)
                out[i] = pointer_of(level, start + i, high)

    def weights(self, int k, uint64_t start, uint64_t stop):
        """Return two rows for a range of the (k + 1)-grams: their log probabilities and back-offs."""
        cdef const Records* level = checked_level(self, k, stop)
        result = np.zeros((2, stop - start), np.float32)
        cdef float[:, ::1] out = result
        cdef Py_ssize_t i
        with nogil:
            for i in range(out.shape[1]):
                out[0, i] = log_prob_of(level, start + i)
                if k + 1 < self.order:
                    out[1, i] = backoff_of(level, start + i)
        return result


cdef const Records* checked_level(MirroredSearch search, int k, uint64_t stop) except NULL:
    if not 0 < k < search.order or stop > search.levels[k].size:
        raise IndexError("there are no such records")
    return &search.levels[k]
