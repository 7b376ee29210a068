"""Find which pairs of terms make a key of a probing table. formats/kenlm/list_probing.py explains how."""

cdef enum:
    TILE = 256     # So many right terms are tried at a time.
    RUN = 48       # At least so many share their top bits, on average.
    MOST_BITS = 10
    PENDING = 256  # candidates that wait for their slots to be fetched

# A Bloom filter with all of a key's bits in one word, which the key's top bits choose.
cdef struct Filter:
    uint64_t* words
    int shift

cdef struct Match:
    uint32_t left
    uint32_t right
    uint32_t slot

cdef struct Matches:
    Match pending[PENDING + TILE]
    int n_pending
    Match* found
    size_t size
    size_t capacity


cdef inline uint64_t filter_bits(uint64_t key) noexcept nogil:
    return <uint64_t>1 << (key & 63) | <uint64_t>1 << (key >> 6 & 63) | <uint64_t>1 << (key >> 12 & 63)


cdef int settle(const Table* table, const uint64_t* lefts, const uint64_t* rights,
                Matches* matches) except -1 nogil:
    """Look up the pending candidates, and keep those that the table has."""
    cdef const uint8_t* slot
    cdef uint64_t key
    cdef Match match
    cdef void* larger
    cdef int i
    if matches.size + matches.n_pending > matches.capacity:
        matches.capacity = 2 * (matches.size + matches.n_pending)
        larger = realloc(matches.found, matches.capacity * sizeof(Match))
        if not larger:
            with gil:
                raise MemoryError
        matches.found = <Match*>larger
    for i in range(matches.n_pending):
        match = matches.pending[i]
        prefetch(table.data + home_of(table, lefts[match.left] ^ rights[match.right]) * table.width)
    for i in range(matches.n_pending):
        match = matches.pending[i]
        key = lefts[match.left] ^ rights[match.right]
        slot = find_key(table, key, home_of(table, key))
        if slot:
            match.slot = (slot - table.data) // table.width
            matches.found[matches.size] = match
            matches.size += 1
    matches.n_pending = 0
    return 0


cdef inline int sift(Filter keys, uint64_t term, const uint64_t* rights, size_t start, size_t stop,
                     uint32_t* out) noexcept nogil:
    """Write which of some rights pass the filter with one left. Testing the first bit is most of the work."""
    cdef size_t right
    cdef uint64_t key
    cdef int i, n = 0, kept = 0
    for right in range(start, stop):
        key = term ^ rights[right]
        out[n] = right
        n += keys.words[key >> keys.shift] >> (key & 63) & 1
    for i in range(n):
        key = term ^ rights[out[i]]
        out[kept] = out[i]
        kept += not filter_bits(key) & ~keys.words[key >> keys.shift]
    return kept


cdef inline size_t top_bits(uint64_t term, int bits) noexcept nogil:
    return term >> 1 >> (63 - bits)


cdef int split_by_top_bits(const uint64_t* terms, size_t start, size_t stop, size_t* bounds) noexcept nogil:
    """Write where each value of the top bits starts. Return how many bits; 0 unless the terms ascend."""
    cdef size_t i, value
    cdef int bits = 0
    while bits < MOST_BITS and (stop - start) >> bits >= 2 * RUN:
        bits += 1
    for i in range(start + 1, stop if bits else 0):
        bits = bits if terms[i - 1] <= terms[i] else 0
    for value in range(<size_t>1 << bits):
        while start < stop and top_bits(terms[start], bits) < value:
            start += 1
        bounds[value] = start
    bounds[<size_t>1 << bits] = stop
    return bits


cdef int pair_up(const Table* table, Filter keys, const uint64_t* lefts, size_t first_left, size_t left_stop,
                 const uint64_t* rights, size_t first_right, size_t right_stop,
                 Matches* matches) except -1 nogil:
    """Take the pairs by the top bits of their keys, so that one part of the filter stays in the cache."""
    cdef size_t bounds[(1 << MOST_BITS) + 1]
    cdef uint32_t passed[TILE]
    cdef size_t part, left, right, stop, run
    cdef int i, bits
    if first_left >= left_stop:
        return 0
    bits = split_by_top_bits(rights, first_right, right_stop, bounds)
    for part in range(<size_t>1 << bits):
        for left in range(first_left, left_stop):
            run = top_bits(lefts[left], bits) ^ part
            right, stop = bounds[run], bounds[run + 1]
            while right < stop:
                for i in range(sift(keys, lefts[left], rights, right, min(right + TILE, stop), passed)):
                    matches.pending[matches.n_pending] = Match(left, passed[i], 0)
                    matches.n_pending += 1
                if matches.n_pending >= PENDING:
                    settle(table, lefts, rights, matches)
                right += TILE
    return 0


cdef class KeyFinder:
    """The keys of the (k + 1)-grams. `words` is zeroed memory for their filter, a power of two long."""

    cdef Table table
    cdef Filter keys
    cdef object owners

    def __init__(self, ProbingSearch search not None, int k, uint64_t[::1] words):
        if not 0 < k < search.order or words.shape[0] < 2 or words.shape[0] & words.shape[0] - 1:
            raise ValueError("the order or the filter's size is wrong")
        self.table, self.owners = search.tables[k], (search, words)
        self.keys = Filter(&words[0], 65 - int(words.shape[0]).bit_length())

    def add(self, uint64_t start, uint64_t stop):
        """Put a range of slots into the filter, on one thread at a time. Return how many hold a key."""
        cdef uint64_t key, slot, count = 0
        with nogil:
            for slot in range(start, min(stop, self.table.slots)):
                key = load64(self.table.data + slot * self.table.width)
                self.keys.words[key >> self.keys.shift] |= filter_bits(key)
                count += key != 0
        return count

    def match(self, const uint32_t[::1] left_starts, const uint64_t[::1] lefts,
              const uint32_t[::1] right_starts, const uint64_t[::1] rights, size_t start, size_t stop):
        """Pair each left term from `start` to `stop` with the right terms of its group.

        The starts are those of the groups that hold these terms. Return three rows with a column for each
        key that the table has: the left term's index, the right term's, and the slot.
        """
        cdef Matches matches
        cdef uint32_t[:, ::1] out
        cdef Py_ssize_t group
        matches.n_pending, matches.found, matches.size, matches.capacity = 0, NULL, 0, 0
        try:
            with nogil:
                for group in range(left_starts.shape[0] - 1):
                    pair_up(&self.table, self.keys, &lefts[0], max(start, <size_t>left_starts[group]),
                            min(stop, <size_t>left_starts[group + 1]), &rights[0], right_starts[group],
                            right_starts[group + 1], &matches)
                settle(&self.table, &lefts[0], &rights[0], &matches)
            result = np.empty((matches.size, 3), np.uint32)
            if matches.size:
                out = result
                memcpy(&out[0, 0], matches.found, matches.size * sizeof(Match))
            return result.T
        finally:
            free(matches.found)


def word_terms(const word_t[::1] words, uint64_t[::1] out):
    """Write what each word adds to the key of an n-gram that starts with it."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(min(words.shape[0], out.shape[0])):
            out[i] = word_term(words[i])


def suffix_terms(const uint64_t[::1] keys, uint64_t[::1] out):
    """Write what each n-gram's key adds to the key of a longer one that ends with it."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(min(keys.shape[0], out.shape[0])):
            out[i] = suffix_term(keys[i])
