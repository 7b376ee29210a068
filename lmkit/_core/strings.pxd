"""Write strings into a buffer that has room for them. Each function returns the end of what it wrote."""
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, strlen

from lmkit._core.bits cimport utf8_length


cdef inline uint8_t* put(uint8_t* out, const char* text) noexcept nogil:
    memcpy(out, text, strlen(text))
    return out + strlen(text)


cdef inline uint8_t* put_json_string(uint8_t* out, const uint8_t* text, size_t n) noexcept nogil:
    """Up to six bytes for each of n. Anything that a reader might take for a line end is escaped."""
    cdef const char* digits = "0123456789abcdef"
    cdef size_t i = 0
    cdef int length, code, j
    out = put(out, '"')
    while i < n:
        length, code = utf8_length(text + i, n - i), -1
        if length == 0:
            length, code = 1, 0xFFFD
        elif text[i] < 0x20:
            code = text[i]
        elif length == 2 and text[i] == 0xC2 and text[i + 1] == 0x85:
            code = 0x85
        elif length == 3 and text[i] == 0xE2 and text[i + 1] == 0x80 and text[i + 2] | 1 == 0xA9:
            code = 0x2028 | text[i + 2] & 1
        elif text[i] == 0x22 or text[i] == 0x5C:
            out = put(out, "\\")
        if code < 0:
            for j in range(length):
                out[j] = text[i + j]
            out += length
        else:
            out = put(out, "\\u") + 4
            for j in range(4):
                out[-1 - j] = digits[code >> 4 * j & 15]
        i += length
    return put(out, '"')
