"""Add up the counts of equal n-grams of one order, in a range that fits in memory."""

ctypedef fused label_t:
    uint32_t
    uint64_t


def label_children(const index_t[::1] first_child, const label_t[::1] labels, uint64_t base,
                   uint32_t[::1] out):
    """Set out[i] to the label of child i's context, less `base`. The arrays hold a range of contexts."""
    cdef Py_ssize_t i, n = out.shape[0]
    cdef uint32_t context = 0
    with nogil:
        out[:] = 0
        for i in range(labels.shape[0]):
            if first_child[i] - first_child[0] < <uint64_t>n:
                out[first_child[i] - first_child[0]] = i
        for i in range(n):
            context = max(context, out[i])
            out[i] = labels[context] - base


cdef inline Py_ssize_t end_of_rise(const uint64_t* keys, Py_ssize_t start, Py_ssize_t n) noexcept nogil:
    start += 1
    while start < n and keys[start - 1] < keys[start]:
        start += 1
    return min(start, n)


cdef void merge_sort(uint64_t* keys, uint64_t* spare, Py_ssize_t n) noexcept nogil:
    """Merge neighbouring rises until one is left. Keys from a few sorted runs take a few passes."""
    cdef uint64_t* source = keys
    cdef Py_ssize_t a, b, middle, stop, out
    cdef bint second
    while end_of_rise(source, 0, n) < n:
        out = 0
        while out < n:
            a = out
            b = middle = end_of_rise(source, a, n)
            stop = end_of_rise(source, middle, n)
            while a < middle and b < stop:
                second = source[b] < source[a]
                spare[out] = min(source[a], source[b])
                a, b, out = a + 1 - second, b + second, out + 1
            memcpy(spare + out, source + (a if a < middle else b), 8 * (stop - out))
            out = stop
        source, spare = spare, source
    if source != keys:
        memcpy(keys, source, 8 * n)


cdef inline void sort(uint64_t* keys, uint64_t* spare, Py_ssize_t n) noexcept nogil:
    if n > 24:
        merge_sort(keys, spare, n)
    else:
        insertion_sort(keys, n)


def add_up(const uint32_t[::1] contexts, const word_t[::1] words, const count_t[::1] counts,
           Py_ssize_t n_contexts):
    """Sort (context, word) pairs, and add the counts of equal ones.

    Return first_child, the words and the counts of the distinct pairs, and each given pair's index.
    """
    cdef Py_ssize_t i, context, start = 0, stop, node = -1, n = words.shape[0]
    starts, nodes = np.zeros(n_contexts + 2, np.uint32), np.empty(n, np.uint32)
    new_words, sums = np.empty(n, np.uint32), np.zeros(n, np.uint32 if count_t is uint32_t else np.uint64)
    cdef uint32_t[::1] cursor = starts, node_of = nodes, word_of = new_words
    cdef count_t[::1] sum_of = sums
    cdef uint64_t[::1] keys = np.empty(n, np.uint64), spare = np.empty(n, np.uint64)
    cdef uint64_t word, before
    with nogil:
        for i in range(n):
            cursor[contexts[i] + 2] += 1
        for context in range(n_contexts):
            cursor[context + 2] += cursor[context + 1]
        for i in range(n):
            keys[cursor[contexts[i] + 1]] = <uint64_t>words[i] << 32 | i
            cursor[contexts[i] + 1] += 1
        for context in range(n_contexts):
            stop, before = cursor[context + 1], <uint64_t>-1
            sort(&keys[0] + start, &spare[0], stop - start)
            for i in range(start, stop):
                word = keys[i] >> 32
                node += word != before
                word_of[node], node_of[<uint32_t>keys[i]], before = word, node, word
                sum_of[node] += counts[<uint32_t>keys[i]]
            cursor[context + 1], start = node + 1, stop
    return starts[:n_contexts + 1], new_words[:node + 1], sums[:node + 1], nodes
