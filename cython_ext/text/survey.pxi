"""One pass over a block of text, for what the reader must warn of or remove."""


cdef inline bint is_unicode_space(uint32_t c) noexcept nogil:
    return (c == 0x85 or c == 0xA0 or c == 0x1680 or 0x2000 <= c <= 0x200A or c == 0x2028 or c == 0x2029
            or c == 0x202F or c == 0x205F or c == 0x3000)


def survey(const uint8_t[::1] data):
    """Return where the first invalid byte, Unicode space, NUL and byte-order mark are; -1 for none."""
    cdef Py_ssize_t n = data.shape[0], i = 0, invalid = -1, space = -1, nul = -1, mark = -1
    cdef const uint8_t* p = &data[0] if n else <const uint8_t*>b""
    cdef const uint8_t* found
    cdef uint32_t c
    cdef int length
    with nogil:
        found = <const uint8_t*>memchr(p, 0, n)
        if found:
            nul = found - p
        while i < n:
            if i + 16 <= n and not (load64(p + i) | load64(p + i + 8)) & <uint64_t>0x8080808080808080ULL:
                i += 16
                continue
            length = utf8_length(p + i, n - i)
            if length == 0:
                invalid = i if invalid < 0 else invalid
            elif length == 3 or p[i] == 0xC2:
                c = p[i + 1] if length == 2 else (p[i] & 15) << 12 | (p[i + 1] & 63) << 6 | p[i + 2] & 63
                if c == 0xFEFF and mark < 0:
                    mark = i
                elif space < 0 and is_unicode_space(c):
                    space = i
            i += max(length, 1)
    return invalid, space, nul, mark


def count_line_feeds(const uint8_t[::1] data):
    cdef size_t total
    with nogil:
        total = line_feeds(&data[0], data.shape[0])
    return total
