"""Group a column's items by their owners, and collect the answers in the column's order."""


def group(const uint8_t[::1] owners, const count_t[::1] column, int64_t[::1] cursors, count_t[::1] out):
    """Put column[i] at the cursor of owners[i] in `out`, and advance that cursor."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(owners.shape[0]):
            out[cursors[owners[i]]] = column[i]
            cursors[owners[i]] += 1


def collect(const uint8_t[::1] owners, const count_t[::1] grouped, int64_t[::1] cursors, count_t[::1] out):
    """The inverse of `group`."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(owners.shape[0]):
            out[i] = grouped[cursors[owners[i]]]
            cursors[owners[i]] += 1
