cdef enum:
    BATCH = 1024  # lookups in flight together, so that their cache misses overlap
    DEPTHS = 16   # of the skip index
    FAN = 16      # words that are compared at once, and the ratio of two depths
    # A window lies on the stack. At any order it has room for so many tokens, and at low ones for BATCH.
    LEAST_WINDOW = 256

# One order. The arrays may come from a damaged file: the functions here never read outside them.
cdef struct Level:
    const void* first_child  # context c has the n-grams first_child[c] to first_child[c + 1] - 1
    bint wide                # first_child is uint64, not uint32
    int64_t contexts
    int64_t size
    # skip[0] holds each n-gram's last word, ascending within a context. skip[d][j] is
    # skip[0][j * 16^d], padded to whole blocks of 16: a search reads one cache line a depth.
    const word_t* skip[DEPTHS]

# The matches of up to `capacity` tokens. Token i has column i + 1, and column 0 is the token before them.
cdef struct Window:
    int size
    int capacity
    int deepest                          # no depth is greater
    uint8_t depth[BATCH + 1]             # the length of the longest n-gram that ends at the token
    uint8_t length[BATCH]                # by token: its depth, but 0 for <s>, which is never predicted
    int64_t* node[MAX_ORDER]             # node[k] is the index of the (k + 1)-gram, for k < depth
    int64_t rows[MAX_ORDER * (LEAST_WINDOW + 1)]  # what `node` points to, capacity + 1 items each

# Where a word can be, if it is among the children of a context at all. The last place is included.
cdef struct Bounds:
    int64_t first
    int64_t last

cdef struct Range:
    int64_t first
    int64_t stop

# Lookups in a trie of any layout. Level k holds the (k + 1)-grams, and a context is an index in level k - 1.
cdef class TrieSearch:
    cdef readonly int order
    cdef int64_t sizes[MAX_ORDER]  # the number of n-grams in each level
    cdef list _arrays              # keeps the memory alive

    # A layout implements these three.
    cdef Range children(self, int k, int64_t context) noexcept nogil
    # Given n < order contexts, where contexts[k] is in level k, write the n-grams that end in a word of the
    # vocabulary to `nodes`, shortest first. Return how many there are.
    cdef int extend(self, const int64_t* contexts, int n, word_t word, int64_t* nodes) noexcept nogil
    # Fill columns 1 to n from ids, given column 0.
    cdef void match_window(self, const word_t* ids, int n, Window* window) noexcept nogil


@cython.final
cdef class TrieView(TrieSearch):
    cdef Level levels[MAX_ORDER]

    # The child `word` of a context, or -1.
    cdef int64_t child(self, int k, int64_t context, word_t word) noexcept nogil
    # The same for n <= BATCH pairs at once.
    cdef void find_children(self, int k, const int64_t* contexts, const word_t* words, int64_t* out,
                            int n) noexcept nogil


cdef inline void open_window(Window* window, int order) noexcept nogil:
    """Prepare a window for a text that starts with the empty context."""
    cdef int k
    window.capacity = min(<int>BATCH, (<int>MAX_ORDER // order) * LEAST_WINDOW)
    window.depth[0] = 0
    for k in range(order):
        window.node[k] = window.rows + k * (window.capacity + 1)


cdef inline void start_window(Window* window, const word_t* ids, int n, int64_t n_words) noexcept nogil:
    """Match the unigrams of n tokens."""
    cdef int64_t* nodes = window.node[0] + 1
    cdef int i
    window.size, window.deepest = n, max(1, window.depth[0])
    for i in range(n):
        nodes[i] = ids[i]
        window.depth[i + 1] = ids[i] < <word_t>n_words
        window.length[i] = (ids[i] < <word_t>n_words) & (ids[i] != BOS)


cdef inline int select_tokens(const Window* window, int shortest, int longest, int context,
                              int* tokens) noexcept nogil:
    """List the tokens with a length from `shortest` to `longest`, after a token at least `context` deep.

    Return their number. `shortest` is at least 1.
    """
    cdef uint64_t chosen
    cdef int start = 0, n = 0
    while start < window.size:
        chosen = above_mask(window.length + start, shortest - 1) & ~above_mask(window.length + start, longest)
        if context:
            chosen &= above_mask(window.depth + start, context - 1)
        if window.size - start < 64:
            chosen &= (<uint64_t>1 << (window.size - start)) - 1
        while chosen:
            tokens[n] = start + lowest_bit(chosen)
            chosen &= chosen - 1
            n += 1
        start += 64
    return n


cdef inline int growing_at(const Window* window, int k, int* tokens) noexcept nogil:
    """List the tokens whose longest match so far is a k-gram, and whose context of k words was found."""
    return select_tokens(window, k, k, k, tokens)


cdef inline int backing_off_at(const Window* window, int k, int* tokens) noexcept nogil:
    """List the tokens that pay the back-off of node[k] of the token before: that context was too long."""
    return select_tokens(window, 1, k + 1, k + 1, tokens)


cdef inline void grow(Window* window, int k, const int* tokens, const int64_t* found, int n) noexcept nogil:
    """Take the results of looking n tokens up in level k."""
    cdef int64_t* nodes = window.node[k] + 1
    cdef int i, token
    window.deepest = max(window.deepest, k + 1)
    for i in range(n):
        token = tokens[i]
        nodes[token] = found[i]
        window.depth[token + 1] = window.length[token] = k + (found[i] >= 0)


cdef inline void slide(Window* window) noexcept nogil:
    """Make the last token the one before the next window."""
    cdef int k
    window.depth[0] = window.depth[window.size]
    for k in range(window.depth[0]):
        window.node[k][0] = window.node[k][window.size]


cdef inline const void* child_address(const Level* level, int64_t context) noexcept nogil:
    return <const char*>level.first_child + (context << (2 + level.wide))


cdef inline int64_t child_start(const Level* level, int64_t context) noexcept nogil:
    """The first child of 0 <= context <= level.contexts."""
    cdef uint64_t start = ((<const uint64_t*>level.first_child)[context] if level.wide
                           else (<const uint32_t*>level.first_child)[context])
    return start if start < <uint64_t>level.size else level.size


cdef inline Bounds bounds_of(const Level* level, int64_t context, word_t word) noexcept nogil:
    """Children ascend, so at most w come before the word w. That helps, as frequent words have low ids."""
    cdef int64_t first = child_start(level, context)
    return Bounds(first, min(child_start(level, context + 1) - 1, first + word))


cdef inline bint is_wide(Bounds bounds) noexcept nogil:
    return bounds.last - bounds.first >= FAN


cdef inline int search_depth(Bounds bounds) noexcept nogil:
    """A depth at which bounds that are not empty cover at most FAN entries. It is 0 unless they are wide."""
    cdef uint64_t span = bounds.last - bounds.first
    # The span grows by a fifteenth, since its ends need not be those of blocks.
    span += (span >> 4) + (span >> 7)
    return highest_bit(min(span, <uint64_t>(bounds.first ^ bounds.last)) | 1) >> 2


cdef inline const word_t* entry_at(const Level* level, int depth, int64_t place) noexcept nogil:
    return level.skip[depth] + (place >> 4 * depth)


cdef inline void fetch(const Level* level, int depth, Bounds bounds) noexcept nogil:
    prefetch(entry_at(level, depth, bounds.first))
    prefetch(entry_at(level, depth, bounds.last))


cdef inline int64_t fan_start(int64_t first, int64_t last) noexcept nogil:
    """The start of FAN entries that include first to last, and reach into no other cache line."""
    return max(first & ~15, last - 15)


cdef inline Bounds descend(const Level* level, int depth, Bounds bounds, word_t word) noexcept nogil:
    """Narrow bounds that cover at most FAN entries of a depth to one of them."""
    cdef int shift = 4 * depth
    cdef int64_t first = bounds.first >> shift, last = bounds.last >> shift, start = fan_start(first, last)
    cdef uint32_t beyond = greater_mask(level.skip[depth] + start, word) | 0xFFFF0000U
    cdef int64_t entry = min(first + lowest_bit(beyond >> (first - start + 1)), last)
    return Bounds(max(bounds.first, entry << shift), min(bounds.last, ((entry + 1) << shift) - 1))


cdef inline int64_t scan(const Level* level, Bounds bounds, word_t word) noexcept nogil:
    """The index of word within bounds that are not wide, or -1."""
    cdef int64_t i
    if level.size < FAN:
        for i in range(bounds.first, bounds.last + 1):
            if level.skip[0][i] == word:
                return i
        return -1
    cdef int64_t start = min(fan_start(bounds.first, bounds.last), level.size - FAN)
    cdef uint32_t hits = equal_mask(level.skip[0] + start, word) | 0x10000
    i = bounds.first + lowest_bit(hits >> (bounds.first - start))
    return i | -<int64_t>(i > bounds.last)


cdef inline int64_t find_child(const Level* level, int64_t context, word_t word) noexcept nogil:
    """One lookup, for callers that cannot batch."""
    cdef Bounds bounds = bounds_of(level, context, word)
    if bounds.last < bounds.first:
        return -1
    cdef int depth
    for depth in range(search_depth(bounds), 0, -1):
        bounds = descend(level, depth, bounds, word)
    return scan(level, bounds, word)
