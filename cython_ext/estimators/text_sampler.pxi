"""Draw a long text from a back-off model, in a few lookups a token."""

cdef enum:
    TRIES = 1000  # to draw a word that a context lacks


cdef struct Sampler:
    const double* sums[MAX_ORDER]
    int64_t contexts[MAX_ORDER]  # entry k is the context of level k
    uint64_t random


cdef word_t draw(TrieView trie, Sampler* sampler, int k) noexcept nogil:
    """Draw a word after the context of level k. Backing off is repeated until the word is not its own."""
    cdef Range own = trie.children(k, sampler.contexts[k])
    cdef const double* sums = sampler.sums[k]
    cdef double uniform = (random_bits(&sampler.random) >> 11) / 9007199254740992.0
    cdef double target = sums[own.first] + uniform
    cdef int64_t half, place = own.first, size = own.stop - own.first
    cdef word_t word = EOS
    if k == 0 or target < sums[own.stop]:
        while size > 1:
            half = size >> 1
            place += half if sums[place + half] <= target else 0
            size -= half
        return trie.levels[k].skip[0][place]
    for _ in range(TRIES):
        word = draw(trie, sampler, k - 1)
        if not size or trie.child(k, sampler.contexts[k], word) < 0:
            break
    return word


def sample_text(TrieView trie not None, running_sums, Py_ssize_t length, uint64_t seed):
    """Return sentences with `length` tokens in all. Each starts with <s>, and the last may be cut short.

    running_sums[k][i] is the sum of the probabilities of the first i n-grams of order k + 1.
    """
    cdef const double[::1] column
    cdef Sampler sampler
    cdef int64_t nodes[MAX_ORDER]
    cdef int k, depth = 0
    cdef word_t word = EOS
    cdef Py_ssize_t i
    for k in range(trie.order):
        column = running_sums[k]
        if column.shape[0] != trie.sizes[k] + 1:
            raise ValueError("the sums do not fit the n-grams")
        sampler.sums[k] = &column[0]
    sampler.contexts[0] = 0
    sampler.random = seed
    result = np.empty(length, np.uint32)
    cdef word_t[::1] ids = result
    with nogil:
        for i in range(length):
            if word == EOS:
                word, depth = BOS, 0
            else:
                word = draw(trie, &sampler, depth)
            ids[i] = word
            depth = min(trie.extend(&sampler.contexts[1], depth, word, nodes), trie.order - 1)
            for k in range(depth):
                sampler.contexts[k + 1] = nodes[k]
    return result
