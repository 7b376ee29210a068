"""The text of records: one field of JSON Lines, and documents cut into sentences."""
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memchr, memcmp, memcpy

from lmkit._core.bits cimport is_space, load64, lowest_bit

import numpy as np


cdef enum:
    DEEPEST = 64
    MOST_KEYS = 16

cdef uint64_t ONES = 0x0101010101010101ULL

cdef struct Name:
    const char* text
    size_t length

# The line ends in a line feed, at which every step stops, and 8 more bytes may be read.
cdef struct Parser:
    const uint8_t* p
    uint8_t* out
    Name field
    Name taken[MOST_KEYS]  # keys that the record must not have
    int n_taken
    int found


cdef inline void skip_blanks(Parser* s) noexcept nogil:
    while s.p[0] == 32 or s.p[0] == 9 or s.p[0] == 13:
        s.p += 1


cdef inline int hex_value(const uint8_t* p) noexcept nogil:
    cdef int value = 0, i
    for i in range(4):
        if c"0" <= p[i] <= c"9":
            value = 16 * value + p[i] - 48
        elif c"a" <= p[i] | 32 <= c"f":
            value = 16 * value + (p[i] | 32) - 87
        else:
            return -1
    return value


cdef inline uint8_t* put_utf8(uint8_t* out, uint32_t code) noexcept nogil:
    cdef int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000), i
    out[0] = (0xFF80 >> more | code >> 6 * more) if more else code
    for i in range(1, more + 1):
        out[i] = 0x80 | code >> 6 * (more - i) & 63
    return out + more + 1


cdef uint8_t* string(Parser* s) noexcept nogil:
    """Unescape the string at the opening quote to s.out, and return its end there; NULL if it is odd."""
    cdef const uint8_t* p = s.p + 1
    cdef uint8_t* out = s.out
    cdef const char* escapes = b'"\\/bfnrt"\\/\b\f\n\r\t'
    cdef const char* escape
    cdef uint64_t x, found
    cdef int code, low
    while True:
        x = load64(p)
        memcpy(out, &x, 8)
        found = ((x - 32 * ONES) | ((x ^ 34 * ONES) - ONES) | ((x ^ 92 * ONES) - ONES)) & ~x & 128 * ONES
        if not found:
            p += 8
            out += 8
            continue
        p += lowest_bit(found) >> 3
        out += lowest_bit(found) >> 3
        if p[0] == 34:
            s.p = p + 1
            return out
        if p[0] != 92:
            return NULL
        if p[1] != c"u":
            escape = <const char*>memchr(escapes, p[1], 8)
            if not escape:
                return NULL
            out[0] = escape[8]
            out += 1
            p += 2
            continue
        code = hex_value(p + 2)
        p += 6
        if 0xD800 <= code < 0xDC00 and p[0] == 92 and p[1] == c"u":
            low = hex_value(p + 2)
            if 0xDC00 <= low < 0xE000:
                code = 0x10000 + (code - 0xD800 << 10) + low - 0xDC00
                p += 6
        if code < 0 or 0xD800 <= code < 0xE000:
            return NULL
        out = put_utf8(out, code)


cdef inline bint take(Parser* s, const char* word, size_t length) noexcept nogil:
    if memcmp(s.p, word, length):
        return False
    s.p += length
    return True


cdef inline bint digits(Parser* s) noexcept nogil:
    cdef const uint8_t* start = s.p
    while c"0" <= s.p[0] <= c"9":
        s.p += 1
    return s.p > start


cdef bint number(Parser* s) noexcept nogil:
    take(s, "-", 1)
    if not (take(s, "0", 1) or digits(s)) or (take(s, ".", 1) and not digits(s)):
        return False
    if s.p[0] | 32 == c"e":
        s.p += 1
        s.p += s.p[0] == c"+" or s.p[0] == c"-"
        return digits(s)
    return True


cdef bint member(Parser* s, Name wanted, int depth) noexcept nogil:
    """Parse `"key": value`. `wanted` is the rest of the field's path, if that leads through this object."""
    cdef uint8_t* end = string(s) if s.p[0] == 34 else NULL
    cdef Name rest = Name(NULL, 0)
    cdef int i
    if not end:
        return False
    cdef size_t n = end - s.out
    for i in range(s.n_taken if depth == 0 else 0):
        if n == s.taken[i].length and not memcmp(s.out, s.taken[i].text, n):
            return False
    skip_blanks(s)
    if not take(s, ":", 1):
        return False
    skip_blanks(s)
    if wanted.text and n <= wanted.length and not memcmp(s.out, wanted.text, n):
        if n == wanted.length:
            s.found += 1
            s.out = string(s) if s.p[0] == 34 and (depth == 0 or not memchr(wanted.text, c".", n)) else NULL
            return s.out != NULL
        if wanted.text[n] == c"." and not memchr(wanted.text, c".", n):
            if s.found:
                return False
            rest = Name(wanted.text + n + 1, wanted.length - n - 1)
    return value(s, rest, depth + 1)


cdef bint value(Parser* s, Name wanted, int depth) noexcept nogil:
    cdef bint is_object = s.p[0] == c"{"
    cdef const char* closing = "}" if is_object else "]"
    if s.p[0] == 34:
        return string(s) != NULL
    if not is_object and s.p[0] != c"[":
        return take(s, "null", 4) or take(s, "true", 4) or take(s, "false", 5) or number(s)
    s.p += 1
    skip_blanks(s)
    if take(s, closing, 1):
        return True
    while depth < DEEPEST and (member(s, wanted, depth) if is_object else value(s, Name(NULL, 0), depth + 1)):
        skip_blanks(s)
        if not take(s, ",", 1):
            return take(s, closing, 1)
        skip_blanks(s)
    return False


def json_texts(const uint8_t[::1] data, bytes field not None, tuple taken not None):
    """Return the field's texts end to end, their offsets, and the lines that need a closer look.

    Those get an empty text. They are the lines that are blank, faulty or unusual, or have a `taken` key.
    """
    cdef size_t size = data.shape[0]
    cdef uint8_t[::1] padded = np.empty(size + 16, np.uint8)
    texts, odd = np.empty(size + 16, np.uint8), []
    cdef uint8_t[::1] out = texts
    cdef const uint8_t* line = &padded[0]
    cdef const uint8_t* stop
    cdef uint8_t* start
    cdef bint sound
    cdef Parser s
    cdef bytes key
    if len(taken) > MOST_KEYS:
        raise ValueError("there are too many keys")
    s.out, s.field, s.n_taken = &out[0], Name(field, len(field)), 0
    for key in taken:
        s.taken[s.n_taken] = Name(key, len(key))
        s.n_taken += 1
    offsets = np.empty(size + 2, np.int64)
    cdef int64_t[::1] ends = offsets
    cdef Py_ssize_t count = 0
    with nogil:
        ends[0] = 0
        if size:
            memcpy(&padded[0], &data[0], size)
        padded[size:] = 10
        while line < &padded[size]:
            stop = <const uint8_t*>memchr(line, 10, &padded[size] + 1 - line)
            s.p, s.found, start = line, 0, s.out
            skip_blanks(&s)
            sound = s.p[0] == c"{" and value(&s, s.field, 0)
            skip_blanks(&s)
            if not (sound and s.p == stop and s.found == 1):
                s.out = start
                with gil:
                    odd.append(count)
            count += 1
            ends[count] = s.out - &out[0]
            line = stop + 1
    return texts[:ends[count]], offsets[:count + 1].copy(), odd


def sentences_of(const uint8_t[::1] texts, const int64_t[::1] offsets, const uint8_t[::1] absent, bint whole):
    """Return the documents' sentences, a line each, and how many there are up to each document's end.

    The sentences are the lines that are not blank, or else one empty line. With `whole` a document is one
    sentence, with CR in the place of LF. A document that is `absent` has none.
    """
    cdef Py_ssize_t n = offsets.shape[0] - 1, i
    if n != absent.shape[0] or offsets[0] < 0 or offsets[n] > texts.shape[0] or (np.diff(offsets) < 0).any():
        raise ValueError("the offsets do not fit the texts")
    cdef uint8_t[::1] buffer = np.empty(offsets[n] - offsets[0] + n + 1, np.uint8)
    stops = np.empty(n, np.int64)
    cdef int64_t[::1] counts = stops
    cdef uint8_t* out = &buffer[0]
    cdef uint8_t* first
    cdef const uint8_t* line
    cdef const uint8_t* end
    cdef const uint8_t* stop
    cdef const uint8_t* p
    cdef int64_t count = 0
    with nogil:
        for i in range(n):
            line, end, first = &texts[0] + offsets[i], &texts[0] + offsets[i + 1], out
            while line < end and not absent[i]:
                stop = <const uint8_t*>memchr(line, 10, end - line)
                stop, p = stop if stop else end, line
                while p < stop and is_space(p[0]):
                    p += 1
                if whole or p < stop:
                    memcpy(out, line, stop - line)
                    out += stop - line + 1
                    (out - 1)[0] = 13 if whole else 10
                    count += not whole
                line = stop + 1
            if (whole or out == first) and not absent[i]:
                out += out == first
                (out - 1)[0] = 10
                count += 1
            counts[i] = count
    return (<char*>&buffer[0])[:out - &buffer[0]], stops
