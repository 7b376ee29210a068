from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from lmkit._core.bits cimport equal_mask, greater_mask, highest_bit, lowest_bit
from lmkit._core.types cimport MAX_ORDER, word_t


cdef enum:
    BATCH = 256  # lookups in flight together, so that their cache misses overlap
    DEPTHS = 16  # of the skip index

# One order. The arrays may come from a damaged file: the functions here never read outside them.
cdef struct Level:
    const void* first_child  # context c has the n-grams first_child[c] to first_child[c + 1] - 1
    bint wide                # first_child is uint64, not uint32
    int64_t contexts
    int64_t size
    # skip[0] holds each n-gram's last word, ascending within a context. skip[d][j] is
    # skip[0][j * 16^d], padded to whole blocks of 16: a search reads one cache line a depth.
    const word_t* skip[DEPTHS]

# The matches of up to BATCH tokens. Column 0 is the token before them.
cdef struct Window:
    uint8_t depth[BATCH + 1]             # the length of the longest n-gram that ends at the token
    int64_t node[MAX_ORDER][BATCH + 1]   # node[k] is the index of the (k + 1)-gram, for k < depth
    int deepest                          # no depth is greater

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
    # The child `word` of a context, or -1.
    cdef int64_t child(self, int k, int64_t context, word_t word) noexcept nogil
    # The same for n <= BATCH pairs at once.
    cdef void find_children(self, int k, const int64_t* contexts, const word_t* words, int64_t* out,
                            int n) noexcept nogil

    # Given n < order contexts, where contexts[k] is in level k, write the n-grams that end in a word of the
    # vocabulary to `nodes`, shortest first. Return how many there are.
    cdef int extend(self, const int64_t* contexts, int n, word_t word, int64_t* nodes) noexcept nogil
    # Fill columns 1 to n from ids, given column 0. Start a text with window.depth[0] = 0.
    cdef void match_window(self, const word_t* ids, int n, Window* window) noexcept nogil

cdef class TrieView(TrieSearch):
    cdef Level levels[MAX_ORDER]


cdef inline void slide(Window* window, int n) noexcept nogil:
    """Make the last of n tokens the one before the next window."""
    cdef int k
    window.depth[0] = window.depth[n]
    for k in range(window.depth[0]):
        window.node[k][0] = window.node[k][n]


cdef inline const void* child_address(const Level* level, int64_t context) noexcept nogil:
    return <const char*>level.first_child + (context << (2 + level.wide))


cdef inline int64_t child_start(const Level* level, int64_t context) noexcept nogil:
    """The first child of 0 <= context <= level.contexts."""
    cdef uint64_t start = ((<const uint64_t*>level.first_child)[context] if level.wide
                           else (<const uint32_t*>level.first_child)[context])
    return start if start < <uint64_t>level.size else level.size


cdef inline int search_depth(int64_t first, int64_t last) noexcept nogil:
    """The lowest depth at which first to last lie in one block."""
    return highest_bit((first ^ last) | 1) >> 2


cdef inline int64_t descend(const word_t* column, int64_t block, word_t word, int64_t first,
                            int64_t last) noexcept nogil:
    """The block one depth down that may hold word, given a block here that overlaps first to last."""
    cdef uint32_t beyond = greater_mask(column + block, word) & (~1U << max(first - block, 0))
    return (block + lowest_bit(beyond | (2U << min(last - block, 15))) - 1) << 4


cdef inline int64_t scan(const Level* level, word_t word, int64_t first, int64_t last) noexcept nogil:
    """The index of word in a range of search depth 0, or -1."""
    cdef int64_t i, block = first & ~15
    cdef uint32_t hits
    if block + 16 > level.size:
        for i in range(first, last + 1):
            if level.skip[0][i] == word:
                return i
        return -1
    hits = equal_mask(level.skip[0] + block, word) & ((2U << (last & 15)) - (1U << (first & 15)))
    return (block + lowest_bit(hits | 0x10000)) | -<int64_t>(hits == 0)


cdef inline int64_t find_child(const Level* level, int64_t context, word_t word) noexcept nogil:
    """One lookup, for callers that cannot batch."""
    cdef int64_t first = child_start(level, context), last = child_start(level, context + 1) - 1
    if last < first:
        return -1
    cdef int depth = search_depth(first, last)
    cdef int64_t block = first >> 4 * depth & ~15
    while depth:
        block = descend(level.skip[depth], block, word, first >> 4 * depth, last >> 4 * depth)
        depth -= 1
    return scan(level, word, max(first, block), min(last, block + 15))
