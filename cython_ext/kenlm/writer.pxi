"""The loops that fill KenLM's probing tables, and pack the records of its tries."""

cdef enum:
    KEY_GROUP = 2048  # keys whose slots are worked out together


def ngram_keys(const word_t[:, ::1] rows, uint64_t[::1] out):
    """Write the key of each n-gram. rows[j, i] is word j of n-gram i."""
    cdef Py_ssize_t i, j, last = rows.shape[0] - 1
    with nogil:
        for i in range(out.shape[0]):
            out[i] = rows[last, i]
        for j in range(last - 1, -1, -1):
            for i in range(out.shape[0]):
                out[i] = suffix_term(out[i]) ^ word_term(rows[j, i])


def insert(uint8_t[::1] window, uint64_t first, uint64_t slots, const uint64_t[::1] keys,
           const uint32_t[::1] values, const uint32_t[::1] more_values=None):
    """Insert, in order, the keys whose search starts in a window of a table. A slot has one or two values.

    The window begins at slot `first`, and may wrap around the table's end. A key that finds no empty slot
    in it is left out, unless the window is the whole table.
    """
    cdef bint wide = more_values is not None
    cdef size_t width = 16 if wide else 12
    cdef Table table = table_of(NULL, slots, width)
    cdef uint64_t place, size = window.shape[0] // width
    cdef uint8_t* data = &window[0]
    cdef uint64_t places[KEY_GROUP + AHEAD]
    cdef Py_ssize_t items[KEY_GROUP]
    cdef Py_ssize_t i, j, n, start = 0
    with nogil:
        while start < keys.shape[0]:
            n = 0
            for i in range(start, min(start + KEY_GROUP, keys.shape[0])):
                place = home_of(&table, keys[i])
                places[n], items[n] = place - first + (slots if place < first else 0), i
                n += places[n] < size
            for j in range(AHEAD):
                places[n + j] = 0
                prefetch(data + places[j] * width)
            for j in range(n):
                prefetch(data + places[j + AHEAD] * width)
                prefetch(<const void*>(<size_t>data + places[j + AHEAD] * width + 64))
                i, place = items[j], places[j]
                while place < size and load64(data + place * width):
                    place = place + 1 if place + 1 < slots else 0
                if place < size:
                    memcpy(data + place * width, &keys[i], 8)
                    memcpy(data + place * width + 8, &values[i], 4)
                    if wide:
                        memcpy(data + place * width + 12, &more_values[i], 4)
            start += KEY_GROUP


def put_field(uint8_t[::1] stream, uint64_t width, uint64_t at, int bits, const uint32_t[::1] values):
    """Write the low `bits` bits of each value at bit `at` of its record. The stream has 8 spare bytes."""
    cdef uint64_t position, word, mask = (<uint64_t>1 << bits) - 1
    cdef Py_ssize_t i
    if (values.shape[0] * width + 7) // 8 + 8 > <size_t>stream.shape[0] or at + bits > width:
        raise ValueError("the stream is too short")
    with nogil:
        for i in range(values.shape[0]):
            position = i * width + at
            word = load64(&stream[position >> 3]) | (values[i] & mask) << (position & 7)
            memcpy(&stream[position >> 3], &word, 8)
