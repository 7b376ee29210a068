from libc.stdint cimport uint64_t


cdef inline void insertion_sort(uint64_t* keys, size_t n) noexcept nogil:
    """For a few dozen keys at most."""
    cdef size_t i, j
    cdef uint64_t key
    for i in range(1, n):
        key, j = keys[i], i
        while j and keys[j - 1] > key:
            keys[j] = keys[j - 1]
            j -= 1
        keys[j] = key
