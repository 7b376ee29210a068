"""Round values to codes, and write the blocks that cython_ext/scorers/ranked.pxi describes."""

cdef enum:
    BATCH = 256

cdef struct Writer:
    uint8_t* cursor
    uint64_t held
    uint64_t n_held  # fewer than 8 bits


def nearest_codes(const float[::1] column, const float[::1] values):
    """Return the index of the nearest of the ascending `values` for each item, and the largest error.

    The number of values is a power of two.
    """
    lower, upper = values[:values.shape[0] - 1], values[1:]  # Between neighbouring floats, round down.
    cdef float[::1] bounds = np.minimum(np.add(lower, upper) / 2, np.nextafter(upper, np.float32("-inf")))
    result = np.empty(column.shape[0], np.uint16)
    cdef uint16_t[::1] out = result
    cdef uint32_t codes[BATCH]
    cdef uint32_t step
    cdef Py_ssize_t i, n, start = 0
    cdef float error = 0
    with nogil:
        while start < column.shape[0]:
            n, step = min(<Py_ssize_t>BATCH, column.shape[0] - start), values.shape[0] >> 1
            for i in range(n):
                codes[i] = 0
            while step:
                for i in range(n):
                    codes[i] += step & -<uint32_t>(column[start + i] > bounds[codes[i] + step - 1])
                step >>= 1
            for i in range(n):
                out[start + i] = codes[i]
                error = max(error, abs(column[start + i] - values[codes[i]]))
            start += n
    return result, error


cdef inline void put(Writer* writer, uint64_t value, uint64_t width) noexcept nogil:
    """Write at most 56 bits, and zeros in the bytes after them."""
    writer.held |= value << writer.n_held
    writer.n_held += width
    memcpy(writer.cursor, &writer.held, 8)
    writer.cursor += writer.n_held >> 3
    writer.held >>= writer.n_held & 56
    writer.n_held &= 7


cdef inline uint64_t width_of(uint64_t value) noexcept nogil:
    return highest_bit(2 * value + 1)


def write_blocks(const uint32_t[::1] keys, const uint16_t[::1] probs, int prob_bits,
                 const uint16_t[::1] backoffs, int backoff_bits, const uint32_t[::1] first_child, usual):
    """Return the heads and the records of n-grams that start a block. The offsets count from 0.

    `first_child` has one more item than the other columns. At the top order it and `backoffs` are None.
    """
    cdef Py_ssize_t b, i, n, start, size = keys.shape[0], n_blocks = (size + BLOCK - 1) // BLOCK
    cdef uint32_t usual_children = usual[0], usual_backoff = usual[1], children, total
    cdef bint top = first_child is None, unusual
    heads, records = np.zeros(2 * n_blocks, np.uint64), np.empty(12 * size + SPARE_BYTES, np.uint8)
    cdef uint64_t[::1] heads_view = heads
    cdef uint8_t[::1] records_view = records
    cdef Writer writer = Writer(&records_view[0], 0, 0)
    cdef uint64_t extras[BLOCK + 1]
    cdef uint64_t key_bits, sum_bits, largest, n_extras
    cdef Head* head
    with nogil:
        for b in range(n_blocks):
            head, start, n = <Head*>&heads_view[2 * b], b * BLOCK, min(<Py_ssize_t>BLOCK, size - b * BLOCK)
            largest = n_extras = total = 0
            for i in range(start, start + n):
                largest |= keys[i]
            if not top:
                head.first_child = first_child[start]
                for i in range(start, start + n):
                    children = first_child[i + 1] - first_child[i]
                    unusual = (children != usual_children) | (backoffs[i] != usual_backoff)
                    total += children * unusual
                    extras[n_extras] = backoffs[i] | <uint64_t>total << backoff_bits
                    n_extras += unusual
                    head.unusual |= <uint32_t>unusual << (i - start)
            key_bits, sum_bits = width_of(largest), width_of(total)
            head.shape = key_bits | sum_bits << 8 | <uint64_t>(writer.cursor - &records_view[0]) << 16
            for i in range(start, start + n):
                put(&writer, keys[i] | <uint64_t>probs[i] << key_bits, key_bits + prob_bits)
            for _ in range(n, BLOCK):
                put(&writer, 0, key_bits + prob_bits)
            for i in range(<Py_ssize_t>n_extras):
                put(&writer, extras[i], backoff_bits + sum_bits)
            put(&writer, 0, -writer.n_held & 7)
    return heads, records[:writer.cursor - &records_view[0]]
