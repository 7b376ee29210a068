"""Sums and maxima by index. They run in the order of the indices, so the result is always the same."""


def add(double[::1] window, uint64_t base, const index_t[::1] indices, const floating[::1] values):
    """Add values[i] to column[indices[i]] where that lies in window = column[base:base + len(window)]."""
    cdef Py_ssize_t i, n = min(indices.shape[0], values.shape[0])
    cdef uint64_t j, size = window.shape[0]
    with nogil:
        for i in range(n):
            if i + AHEAD < n:
                j = indices[i + AHEAD] - base
                prefetch(&window[0] + (j if j < size else 0))
            j = indices[i] - base
            if j < size:
                window[j] += values[i]


def raise_to(float[::1] window, uint64_t base, const index_t[::1] indices, const float[::1] values):
    """As `add`, but keep the greater of the two."""
    cdef Py_ssize_t i, n = min(indices.shape[0], values.shape[0])
    cdef uint64_t j, size = window.shape[0]
    with nogil:
        for i in range(n):
            if i + AHEAD < n:
                j = indices[i + AHEAD] - base
                prefetch(&window[0] + (j if j < size else 0))
            j = indices[i] - base
            if j < size:
                window[j] = max(window[j], values[i])
