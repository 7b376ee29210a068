"""Loops over whole columns that NumPy would run with a copy, or holding the GIL."""


def gather(const count_t[::1] window, uint64_t base, const index_t[::1] indices, count_t[::1] out):
    """Set out[i] = column[indices[i]] where that lies in window = column[base:base + len(window)]."""
    cdef Py_ssize_t i, n = indices.shape[0]
    cdef uint64_t j, size = window.shape[0]
    with nogil:
        for i in range(n):
            if i + 2 * AHEAD < n:
                j = indices[i + 2 * AHEAD] - base
                prefetch(&window[0] + (j if j < size else 0))
            j = indices[i] - base
            if j < size:
                out[i] = window[j]


def assign(count_t[::1] window, uint64_t base, const uint32_t[::1] indices, const count_t[::1] values):
    """Set column[indices[i]] = values[i] where that lies in the window."""
    cdef Py_ssize_t i, n = indices.shape[0]
    cdef uint64_t j, size = window.shape[0]
    with nogil:
        for i in range(n):
            if i + AHEAD < n:
                j = indices[i + AHEAD] - base
                prefetch(&window[0] + (j if j < size else 0))
            j = indices[i] - base
            if j < size:
                window[j] = values[i]


def tally(uint32_t[::1] window, uint64_t base, const index_t[::1] indices, bint shared):
    """Add 1 to column[j] for each j of indices that lies in the window, atomically if it is shared."""
    cdef Py_ssize_t i, n = indices.shape[0]
    cdef uint64_t j, size = window.shape[0]
    with nogil:
        for i in range(n):
            if i + AHEAD < n:
                j = indices[i + AHEAD] - base
                prefetch(&window[0] + (j if j < size else 0))
            j = indices[i] - base
            if j < size:
                if shared:
                    atomic_increment(&window[j])
                else:
                    window[j] += 1


def counts_of_counts(const count_t[::1] counts, int64_t[::1] out):
    """Add to out[c] how many counts equal c. The last entry takes all higher counts too."""
    cdef Py_ssize_t i
    cdef count_t top = out.shape[0] - 1
    # Most counts are equal, and with one histogram each increment would wait for the one before.
    histograms = np.zeros((8, out.shape[0]), np.int64)
    cdef int64_t[:, ::1] parts = histograms
    with nogil:
        for i in range(counts.shape[0]):
            parts[i & 7, min(counts[i], top)] += 1
    np.add(out, histograms.sum(axis=0), out=np.asarray(out))


def log10_in_place(float[::1] values):
    """Zero becomes -37.9, the logarithm of the smallest float."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(values.shape[0]):
            values[i] = quick_log10(values[i])


def expand_contexts(const index_t[::1] first_child, int64_t first_context, int64_t[::1] out):
    """Set out[i] to the context of n-gram start + i.

    `first_child` is the slice of that column from `first_context`, the context of n-gram `start`, up to
    the context of the last n-gram, with its first entry raised to `start`.
    """
    cdef Py_ssize_t i
    cdef int64_t context = first_context
    with nogil:
        out[:] = 0
        for i in range(1, first_child.shape[0]):
            out[first_child[i] - first_child[0]] = first_context + i
        for i in range(out.shape[0]):
            context = max(context, out[i])
            out[i] = context


def is_sorted_level(const index_t[::1] first_child, const uint32_t[::1] words, uint32_t vocabulary):
    """Whether a slice of first_child rises within `words`, and each context's words rise too."""
    cdef Py_ssize_t context, n = first_child.shape[0] - 1
    cdef uint64_t i, size = words.shape[0], start, stop
    cdef int64_t falls = 0
    cdef bint bad = False
    with nogil:
        for context in range(n):
            bad |= first_child[context] > first_child[context + 1]
        start, stop = first_child[0], first_child[n]
        bad |= stop > size
        if not bad and start < stop:
            # Words may fall only where a context starts: count all falls, and take those away.
            for i in range(start, stop):
                bad |= words[i] >= vocabulary
            for i in range(start + 1, stop):
                falls += words[i] <= words[i - 1]
            for context in range(n):
                i = first_child[context]
                if start < i < stop:
                    falls -= (words[i] <= words[i - 1]) & (first_child[context + 1] != i)
    return not bad and falls == 0


def counts_fit(const index_t[::1] first_child, const count_t[::1] above, const count_t[::1] counts):
    """Whether each context's children occur, and no more often in all than the context's count in `above`.

    `first_child` is a slice of a sorted level, and `above` has the counts of its contexts.
    """
    cdef Py_ssize_t context
    cdef index_t i
    cdef count_t left
    cdef bint bad = False
    with nogil:
        for context in range(above.shape[0]):
            left = above[context]
            for i in range(first_child[context], first_child[context + 1]):
                bad |= (counts[i] == 0) | (counts[i] > left)
                left -= counts[i]
    return not bad
