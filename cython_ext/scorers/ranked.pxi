"""A trie with quantised values, in which a word is coded by its rank (Pibiri and Venturini 2019).

The key of an n-gram is the place of its suffix among that suffix's siblings: for `a b c`, the place of `c`
among the words that follow `b`. For a bigram that is the word's id. Keys ascend within a context, they are
small in the higher orders, and a search that goes up the orders has just found the next one.

Each 32 n-grams form a block, which has a Head (see ranked.pxd) and an entry in `first_keys`. At the head's
offset in `records` come 32 records of a key and the code of a log probability, from the lowest bit. The keys
are as wide as the block's largest needs.

Most n-grams of an order agree in their number of children and their back-off, which `usual` holds. Only the
others have an extra record, after the 32: the code of the back-off, and the sum of the children of the
block's unusual n-grams up to this one.

The arrays may come from a damaged file: nothing here reads outside them.
"""

BLOCK_SIZE = BLOCK
SPARE = SPARE_BYTES

cdef struct Codes:
    const float* values  # by code
    uint64_t bits
    uint64_t mask

cdef struct Ranked:
    const Head* heads
    const uint32_t* first_keys
    const uint8_t* records
    uint64_t last_offset
    uint64_t children  # the size of the next order
    uint64_t usual_children, usual_backoff
    Codes log_prob, log_backoff

# Where the records of a block lie.
cdef struct Block:
    const uint8_t* records
    uint32_t width
    uint32_t key_mask

# A binary search among blocks.
cdef struct Search:
    uint32_t block
    uint32_t count
    uint32_t key
    uint32_t item


cdef inline uint32_t count_bits(uint32_t x) noexcept nogil:
    """Not every x86-64 processor has an instruction for this."""
    x -= x >> 1 & 0x55555555U
    x = (x & 0x33333333U) + (x >> 2 & 0x33333333U)
    return <uint32_t>(((x + (x >> 4)) & 0x0F0F0F0FU) * 0x01010101U) >> 24


cdef inline uint64_t choose(uint64_t bit, uint64_t if_set, uint64_t otherwise) noexcept nogil:
    return otherwise ^ ((otherwise ^ if_set) & -bit)


cdef inline uint64_t bits_at(const uint8_t* records, uint64_t offset) noexcept nogil:
    return load64(records + (offset >> 3)) >> (offset & 7)


cdef inline Block block_at(const Ranked* level, uint64_t number) noexcept nogil:
    cdef uint64_t shape = level.heads[number].shape
    cdef Block block
    block.records = level.records + min(shape >> 16, level.last_offset)
    block.width, block.key_mask = (shape & 31) + level.log_prob.bits, low_bits(shape & 31)
    return block


cdef inline uint32_t key_in(Block block, uint32_t i) noexcept nogil:
    return bits_at(block.records, i * block.width) & block.key_mask


cdef inline uint32_t key_at(const Ranked* level, uint64_t node) noexcept nogil:
    return key_in(block_at(level, node // BLOCK), node % BLOCK)


cdef inline float log_prob_at(const Ranked* level, uint64_t node) noexcept nogil:
    cdef Block block = block_at(level, node // BLOCK)
    cdef uint64_t offset = (node % BLOCK + 1) * block.width - level.log_prob.bits
    return level.log_prob.values[bits_at(block.records, offset) & level.log_prob.mask]


cdef inline const uint8_t* extras_of(const Ranked* level, uint64_t node) noexcept nogil:
    cdef Block block = block_at(level, node // BLOCK)
    return block.records + block.width * (BLOCK // 8)


cdef inline float log_backoff_at(const Ranked* level, uint64_t node) noexcept nogil:
    cdef const Head* head = level.heads + node // BLOCK
    cdef uint64_t i = node % BLOCK, width = (head.shape >> 8 & 63) + level.log_backoff.bits
    cdef uint64_t code = bits_at(extras_of(level, node), count_bits(head.unusual & low_bits(i)) * width)
    code = choose(head.unusual >> i & 1, code, level.usual_backoff)
    return level.log_backoff.values[code & level.log_backoff.mask]


cdef inline Range children_at(const Ranked* level, uint64_t node) noexcept nogil:
    cdef const Head* head = level.heads + node // BLOCK
    cdef const uint8_t* extras = extras_of(level, node)
    cdef uint64_t i = node % BLOCK, skip = level.log_backoff.bits, sum_bits = head.shape >> 8 & 63
    cdef uint64_t n = count_bits(head.unusual & low_bits(i)), width = skip + sum_bits
    cdef uint64_t before = bits_at(extras, (n - (n != 0)) * width + skip) & low_bits(sum_bits)
    cdef uint64_t count = bits_at(extras, n * width + skip) & low_bits(sum_bits)
    before &= -<uint64_t>(n != 0)
    count = choose(head.unusual >> i & 1, count - before, level.usual_children)
    cdef uint64_t first = head.first_child + (i - n) * level.usual_children + before
    cdef uint64_t stop = min(first + count, level.children)
    return Range(min(first, stop), stop)


cdef inline void halve(const Ranked* level, Search* search) noexcept nogil:
    cdef uint32_t half = search.count >> 1
    search.block += half & -<uint32_t>(level.first_keys[search.block + half] <= search.key)
    search.count -= half


cdef inline uint32_t step_ahead(Block block, uint32_t i, uint32_t step, uint32_t last,
                                uint32_t key) noexcept nogil:
    """One step of a binary search within a block, which takes no branch."""
    cdef uint32_t trial = min(i + step, last)
    return i + ((trial - i) & -<uint32_t>(key_in(block, trial) <= key))


cdef inline Search search_of(Range siblings, uint32_t key, uint32_t item) noexcept nogil:
    cdef uint64_t first = <uint64_t>siblings.first // BLOCK
    return Search(first, <uint64_t>(siblings.stop - 1) // BLOCK - first + 1, key, item)


cdef inline int64_t find(const Ranked* level, Range siblings, uint32_t key) noexcept nogil:
    """The sibling with a key, or -1."""
    if siblings.first >= siblings.stop:
        return -1
    cdef Search search = search_of(siblings, key, 0)
    while search.count > 1:
        halve(level, &search)
    cdef Block block = block_at(level, search.block)
    cdef int64_t start = <int64_t>search.block * BLOCK
    cdef uint32_t i = max(siblings.first - start, 0), step = BLOCK // 2
    while step:
        i = step_ahead(block, i, step, min(siblings.stop - start, <int64_t>BLOCK) - 1, key)
        step >>= 1
    return start + i if key_in(block, i) == key else -1


cdef void find_all(const Ranked* source, const Range* siblings, const uint32_t* keys, int64_t* out,
                   int n) noexcept nogil:
    """The same for n <= BATCH ranges, none empty. All take each step together, so cache misses overlap."""
    cdef Ranked level = source[0]
    cdef Search searching[BATCH + 1]
    cdef uint32_t numbers[BATCH]
    cdef Block blocks[BATCH]
    cdef Search search
    cdef uint32_t places[BATCH]
    cdef uint32_t first, count, step
    cdef uint32_t lasts[BATCH]
    cdef int64_t start
    cdef int i, waiting, active = 0
    for i in range(n):
        search = searching[active] = search_of(siblings[i], keys[i], i)
        prefetch(level.first_keys + search.block + (search.count >> 1))
        numbers[i] = search.block
        active += search.count > 1
    while active:
        waiting, active = active, 0
        for i in range(waiting):
            search = searching[i]
            halve(&level, &search)
            prefetch(level.first_keys + search.block + (search.count >> 1))
            searching[active], numbers[search.item] = search, search.block
            active += search.count > 1
    for i in range(n):
        prefetch(level.heads + numbers[i])
    for i in range(n):
        blocks[i], start = block_at(&level, numbers[i]), <int64_t>numbers[i] * BLOCK
        first = max(siblings[i].first - start, 0)
        count = min(siblings[i].stop - start, <int64_t>BLOCK) - first
        prefetch(blocks[i].records + (first * blocks[i].width >> 3))
        prefetch(blocks[i].records + ((first + count) * blocks[i].width >> 3))
        places[i], lasts[i] = first, first + count - 1
    step = BLOCK // 2
    while step:
        for i in range(n):
            places[i] = step_ahead(blocks[i], places[i], step, lasts[i], keys[i])
        step >>= 1
    for i in range(n):
        out[i] = <int64_t>numbers[i] * BLOCK + places[i]
        out[i] |= -<int64_t>(key_in(blocks[i], places[i]) != keys[i])


cdef Codes table_of(const float[::1] values) except *:
    cdef size_t size = values.shape[0]
    if not 0 < size <= 1 << 16 or size & (size - 1):
        raise ValueError("a table of values has a wrong size")
    return Codes(&values[0], int(size - 1).bit_length(), size - 1)


@cython.final
cdef class RankedTrie(TrieSearch):
    """The unigrams' plain columns, and (size, heads, first_keys, records, usual, log_probs, log_backoffs)
    for each further order."""

    cdef Ranked levels[MAX_ORDER]
    cdef const float* log_probs
    cdef const float* log_backoffs
    cdef const uint32_t* first_bigram

    def __init__(self, const float[::1] log_probs, const float[::1] log_backoffs,
                 const uint32_t[::1] first_bigram, levels):
        cdef const uint32_t[::1] first_keys, usual
        cdef const uint64_t[::1] heads
        cdef const uint8_t[::1] records
        cdef Ranked* level
        self._arrays = [log_probs, log_backoffs, first_bigram, *levels]
        n_words = log_probs.shape[0]
        if (len(levels) >= MAX_ORDER or not 0 < n_words < 2**31 or log_backoffs.shape[0] != n_words
                or first_bigram.shape[0] != n_words + 1):
            raise ValueError("the order or the vocabulary is out of range")
        self.log_probs, self.log_backoffs = &log_probs[0], &log_backoffs[0]
        self.first_bigram = &first_bigram[0]
        self.sizes[0] = n_words
        for k, (size, heads, first_keys, records, usual, probs, backoffs) in enumerate(levels, 1):
            if (type(size) is not int or not 0 <= size < 2**32 or first_keys.shape[0] != -(-size // BLOCK)
                    or heads.shape[0] != 2 * first_keys.shape[0] or records.shape[0] < SPARE_BYTES
                    or usual.shape[0] != 2):
                raise ValueError(f"the arrays of order {k + 1} differ in size")
            level = &self.levels[k]
            level.heads, level.first_keys, level.records = <const Head*>&heads[0], &first_keys[0], &records[0]
            level.last_offset = records.shape[0] - SPARE_BYTES
            level.usual_children, level.usual_backoff = usual[0], usual[1]
            level.log_prob, level.log_backoff = table_of(probs), table_of(backoffs)
            self.levels[k - 1].children = self.sizes[k] = size
        self.order = len(levels) + 1

    cdef Range children(self, int k, int64_t context) noexcept nogil:
        if k > 1:
            return children_at(&self.levels[k - 1], context)
        cdef int64_t stop = min(<int64_t>self.first_bigram[context + 1], self.sizes[1])
        return Range(min(<int64_t>self.first_bigram[context], stop), stop)

    cdef int extend(self, const int64_t* contexts, int n, word_t word, int64_t* nodes) noexcept nogil:
        cdef Range siblings = Range(0, 0)
        cdef uint32_t key
        cdef int k
        nodes[0] = word
        for k in range(1, n + 1):
            key = nodes[k - 1] - siblings.first
            siblings = self.children(k, contexts[k - 1])
            nodes[k] = find(&self.levels[k], siblings, key)
            if nodes[k] < 0:
                return k
        return n + 1

    cdef void match_window(self, const word_t* ids, int n, Window* window) noexcept nogil:
        # An n-gram is looked up only if its prefix and its suffix were found.
        cdef Range siblings[BATCH + 1]
        cdef uint32_t next_keys[BATCH]  # by token
        cdef uint32_t keys[BATCH + 1]
        cdef int tokens[BATCH + 1]
        cdef int64_t found[BATCH]
        cdef int i, k, waiting, active
        start_window(window, ids, n, self.sizes[0])
        for i in range(n):
            next_keys[i] = ids[i]
        for k in range(1, self.order):
            waiting, active = growing_at(window, k, tokens), 0
            if k > 1:
                for i in range(waiting):
                    prefetch(extras_of(&self.levels[k - 1], window.node[k - 1][tokens[i]]) + 8)
            for i in range(waiting):
                siblings[active] = self.children(k, window.node[k - 1][tokens[i]])
                tokens[active], keys[active] = tokens[i], next_keys[tokens[i]]
                active += siblings[active].first < siblings[active].stop
            if not active:
                break
            find_all(&self.levels[k], siblings, keys, found, active)
            grow(window, k, tokens, found, active)
            for i in range(active):
                next_keys[tokens[i]] = found[i] - siblings[i].first

    cdef inline float log_prob(self, int k, int64_t node) noexcept nogil:
        return log_prob_at(&self.levels[k], node) if k else self.log_probs[node]

    cdef inline float log_backoff(self, int k, int64_t node) noexcept nogil:
        return log_backoff_at(&self.levels[k], node) if k else self.log_backoffs[node]

    def first_children(self, int k, int64_t start, int64_t stop):
        """Return first_child[start:stop + 1] of order k + 1, for at least one context."""
        if not (0 < k < self.order and 0 <= start < stop <= self.sizes[k - 1]):
            raise IndexError("no such contexts")
        result = np.empty(stop - start + 1, np.uint32)
        cdef uint32_t[::1] out = result
        cdef Range children
        cdef int64_t i
        with nogil:
            for i in range(stop - start):
                children = self.children(k, start + i)
                out[i], out[i + 1] = children.first, children.stop
        return result

    def unpack(self, int k, int64_t start, int64_t stop, int field):
        """Return the keys (field 0), log probabilities (1) or back-offs (2) of a range of order k + 1."""
        if not (0 <= k < self.order and 0 <= start <= stop <= self.sizes[k]):
            raise IndexError("no such n-grams")
        result = np.empty(stop - start, np.float32)
        cdef float[::1] values = result
        cdef uint32_t[::1] keys = result.view(np.uint32)
        cdef int64_t i
        with nogil:
            for i in range(stop - start):
                if field:
                    values[i] = self.log_prob(k, start + i) if field == 1 else self.log_backoff(k, start + i)
                else:
                    keys[i] = key_at(&self.levels[k], start + i) if k else start + i
        return result if field else result.view(np.uint32)


@cython.final
cdef class RankedScorer(BackoffScorer):
    cdef RankedTrie trie

    def __init__(self, RankedTrie trie not None):
        self.trie = trie
        self.bind(trie)

    cdef float log_prob(self, int k, int64_t node) noexcept nogil:
        return self.trie.log_prob(k, node)

    cdef float log_backoff(self, int k, int64_t node) noexcept nogil:
        return self.trie.log_backoff(k, node)

    cdef void read(self, int k, int64_t first, int64_t stop, Run* run) noexcept nogil:
        cdef const Range* siblings
        cdef int i, j
        run.size = min(stop - first, <int64_t>BATCH)
        run.words = run.word_buffer
        run.log_probs = &run.log_prob_buffer[0] if k else self.trie.log_probs + first
        if not k:
            for i in range(run.size):
                run.word_buffer[i] = first + i
            return
        for i in range(run.size):
            run.word_buffer[i] = key_at(&self.trie.levels[k], first + i)
            run.log_prob_buffer[i] = log_prob_at(&self.trie.levels[k], first + i)
        for j in range(k - 1, 0, -1):  # A key leads to the suffix, and the key of a bigram is its word.
            siblings = &run.suffixes.children[j]
            for i in range(run.size):
                if siblings.first + run.word_buffer[i] < siblings.stop:
                    run.word_buffer[i] = key_at(&self.trie.levels[j], siblings.first + run.word_buffer[i])

    cdef bint follows(self, const Suffixes* suffixes, int k, word_t word) noexcept nogil:
        cdef int64_t nodes[MAX_ORDER]
        return self.trie.extend(&suffixes.node[1], k, word, nodes) > k

    cdef void expect(self, const int64_t* contexts, int n) noexcept nogil:
        cdef Range children
        cdef int k
        for k in range(1, n + 1):
            children = self.trie.children(k, contexts[k - 1])
            prefetch(self.trie.levels[k].first_keys + (children.first + children.stop) // (2 * BLOCK))
            prefetch(self.trie.levels[k].heads + children.first // BLOCK)

    # The back-off rule again, one order at a time, so that the loops have no branches.
    cdef void score_window(self, const Window* window, int n, const uint8_t* lengths,
                           float* scores) noexcept nogil:
        cdef int tokens[BATCH + 1]
        cdef int i, k, found
        for i in range(n):
            scores[i] = 0
        for k in range(window.deepest):
            found = select_tokens(window, k + 1, k + 1, 0, tokens)
            for i in range(found):
                scores[tokens[i]] = self.trie.log_prob(k, window.node[k][tokens[i] + 1])
            if k == self.state_size:
                break
            found = backing_off_at(window, k, tokens)
            for i in range(found):
                scores[tokens[i]] += self.trie.log_backoff(k, window.node[k][tokens[i]])
