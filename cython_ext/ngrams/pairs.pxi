"""Sort (context, word) pairs into the order of a trie's level: first into buckets, then within each.

A record is a row of 32-bit numbers: the context, the word, and whatever travels with them.

merger.pxi sorts the same pairs within one range, and adds up their counts. This kernel is separate because
reading ARPA needs the buckets, to sort on all threads, and gains from input that is nearly sorted.
"""

cdef enum:
    MAX_COLUMNS = 4


def scatter(const int64_t[::1] contexts, const uint32_t[:, :] columns, int shift, Py_ssize_t buckets):
    """Return the records in the order of their buckets, context >> shift, and where each bucket starts.

    columns[0] holds the words. Pairs with a negative context are left out.
    """
    cdef Py_ssize_t i, j, width = columns.shape[0]
    starts = np.zeros(buckets + 2, np.int64)
    cdef int64_t[::1] cursors = starts
    records = np.empty((contexts.shape[0], width + 1), np.uint32)
    cdef uint32_t[:, ::1] out = records
    cdef uint32_t* record
    with nogil:
        for i in range(contexts.shape[0]):
            if contexts[i] >= 0:
                cursors[(contexts[i] >> shift) + 2] += 1
        for i in range(buckets):
            cursors[i + 2] += cursors[i + 1]
        for i in range(contexts.shape[0]):
            if contexts[i] >= 0:
                record = &out[cursors[(contexts[i] >> shift) + 1], 0]
                cursors[(contexts[i] >> shift) + 1] += 1
                record[0] = contexts[i]
                for j in range(width):
                    record[j + 1] = columns[j, i]
    return records, starts[:buckets + 1]


cdef int compare(const void* a, const void* b) noexcept nogil:
    cdef uint64_t x = (<const uint64_t*>a)[0], y = (<const uint64_t*>b)[0]
    return (x > y) - (x < y)


cdef void sort_keys(uint64_t* keys, size_t n) noexcept nogil:
    if n > 48:
        qsort(keys, n, 8, compare)
    else:
        insertion_sort(keys, n)


def sort_bucket(const uint32_t[:, ::1] records, uint32_t first_context, uint32_t[::1] sizes, columns):
    """Write the distinct pairs' words and what follows them to `columns`, and count them in `sizes`.

    `sizes` starts as zeros, one for each context of the bucket. Return the number of pairs, and the
    indices of two records with the same pair, or None.
    """
    cdef Py_ssize_t i, j, start, n = records.shape[0], kept = 0, width = len(columns)
    cdef Py_ssize_t original = -1, repeated = -1
    cdef uint32_t* out[MAX_COLUMNS]
    cdef uint32_t[::1] column
    if width > min(<Py_ssize_t>MAX_COLUMNS, records.shape[1] - 1):
        raise ValueError("there are too many columns")
    for j, column in enumerate(columns):
        out[j] = &column[0]
    cdef uint32_t[::1] ends = np.empty(sizes.shape[0], np.uint32)
    cdef uint64_t[::1] keys = np.empty(n, np.uint64)  # a word, and the index of its record
    cdef const uint32_t* record
    cdef uint32_t context, previous = 0, total = 0
    with nogil:
        for i in range(n):
            sizes[records[i, 0] - first_context] += 1
        for i in range(sizes.shape[0]):
            ends[i] = total
            total += sizes[i]
        for i in range(n):
            context = records[i, 0] - first_context
            keys[ends[context]] = <uint64_t>records[i, 1] << 32 | i
            ends[context] += 1
        i = 0
        while i < n:
            prefetch(&records[<uint32_t>keys[min(i + AHEAD, n - 1)], 0])
            record = &records[<uint32_t>keys[i], 0]
            context = record[0] - first_context
            if i and (context == previous) & (keys[i] >> 32 <= keys[i - 1] >> 32):
                if keys[i] < keys[i - 1]:  # Most files need no sorting here. Start the context again.
                    start = ends[context - 1] if context else 0
                    kept -= i - start - (ends[context] - start - sizes[context])
                    sizes[context] = ends[context] - start
                    sort_keys(&keys[start], sizes[context])
                    i, previous = start, context - 1
                    continue
                if repeated < 0:
                    original, repeated = <uint32_t>keys[i - 1], <uint32_t>keys[i]
                sizes[context] -= 1
            else:
                for j in range(width):
                    out[j][kept] = record[j + 1]
                kept += 1
            i, previous = i + 1, context
    return kept, None if repeated < 0 else (original, repeated)
