"""The rows of `lmkit score --table`."""
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from lmkit._core.bits cimport utf8_length
from lmkit._core.lexicon cimport Lexicon, spell
from lmkit._core.numbers cimport DECIMAL_ROOM, put_decimal, put_integer
from lmkit._core.types cimport word_t

import numpy as np


cdef enum:
    NUMBERS_ROOM = DECIMAL_ROOM + 64  # the bytes of a row beside its word


cdef uint8_t* put_cell(uint8_t* out, const uint8_t* text, size_t n) noexcept nogil:
    """Write up to 3 n + 2 bytes: quoted as in CSV where needed, with U+FFFD for what is not UTF-8."""
    cdef size_t i, length
    cdef bint quoted = False
    for i in range(n):
        quoted |= text[i] == 0x22 or text[i] <= 0x20
    out[0] = 0x22
    out += quoted
    i = 0
    while i < n:
        length = utf8_length(text + i, n - i) if text[i] else 0
        if length:
            memcpy(out, text + i, length)
            out[length] = 0x22
            out += length + (text[i] == 0x22)
        else:
            memcpy(out, b"\xef\xbf\xbd", 3)
            out += 3
        i += max(length, <size_t>1)
    out[0] = 0x22
    return out + quoted


cdef inline uint8_t* tab(uint8_t* out) noexcept nogil:
    out[0] = c"\t"
    return out + 1


def table_rows(const int64_t[::1] lines, const int64_t[::1] positions, Lexicon spellings not None,
               const word_t[::1] words, const double[::1] surprisals, const uint8_t[::1] orders,
               const uint8_t[::1] unknown):
    """Return a line of TSV for each entry of the columns."""
    cdef Py_ssize_t i, n = words.shape[0]
    if not n == len(lines) == len(positions) == len(surprisals) == len(orders) == len(unknown):
        raise ValueError("the columns differ in length")
    cdef const uint8_t* text
    cdef size_t length, capacity = NUMBERS_ROOM * (n + 1)
    for i in range(n):
        capacity += 3 * spell(&spellings.table, words[i], &text)
    cdef uint8_t[::1] buffer = np.empty(capacity, np.uint8)
    cdef uint8_t* out = &buffer[0]
    with nogil:
        for i in range(n):
            out = tab(put_integer(tab(put_integer(out, lines[i])), positions[i]))
            length = spell(&spellings.table, words[i], &text)
            out = tab(put_decimal(tab(put_cell(out, text, length)), surprisals[i]))
            out = put_integer(tab(put_integer(out, orders[i])), unknown[i])
            out[0] = c"\n"
            out += 1
    return buffer.base.data[:out - &buffer[0]]
