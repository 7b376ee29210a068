"""N-grams as lines of ARPA or of text counts. rows[j, i] is word j of n-gram i."""
from libc.stdint cimport uint8_t, uint64_t

from lmkit._core.lexicon cimport OVERREAD, Lexicon, WordTable, put_word, spell
from lmkit._core.numbers cimport DECIMAL_ROOM, put_decimal, put_integer
from lmkit._core.types cimport word_t

import numpy as np


cdef uint8_t[::1] make_buffer(const WordTable* table, const word_t[:, ::1] rows):
    """Room for the words, their separators and two numbers a line."""
    cdef size_t room = OVERREAD + rows.shape[1] * (rows.shape[0] + 2 * DECIMAL_ROOM + 2)
    cdef const uint8_t* text
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(rows.shape[0]):
            for i in range(rows.shape[1]):
                room += spell(table, rows[j, i], &text)
    return np.empty(room, np.uint8)


cdef inline uint8_t* put_ngram(uint8_t* out, const WordTable* table, const word_t* word, Py_ssize_t order,
                               Py_ssize_t stride, uint8_t after) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(order):
        out = put_word(out, table, word[j * stride]) + 1
        out[-1] = c" "
    out[-1] = after
    return out


cdef inline uint8_t* put_log(uint8_t* out, float value, uint8_t after) noexcept nogil:
    """ARPA spells the logarithm of zero as -99."""
    out = put_decimal(out, value if value > -3e38 else -99)
    out[0] = after
    return out + 1


def arpa_lines(Lexicon lexicon not None, const word_t[:, ::1] rows, const float[::1] log_probs,
               const float[::1] log_backoffs):
    """Return the lines as a buffer. `log_backoffs` is None at the top order."""
    cdef WordTable table = lexicon.table
    cdef uint8_t[::1] buffer = make_buffer(&table, rows)
    cdef uint8_t* out = &buffer[0]
    cdef bint top = log_backoffs is None
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[1]):
            out = put_log(out, log_probs[i], c"\t")
            out = put_ngram(out, &table, &rows[0, i], rows.shape[0], rows.shape[1], c"\n" if top else c"\t")
            if not top:
                out = put_log(out, log_backoffs[i], c"\n")
    return buffer.base.data[:out - &buffer[0]]


def count_lines(Lexicon lexicon not None, const word_t[:, ::1] rows, const uint64_t[::1] counts):
    """Return `words<TAB>count` lines as a buffer."""
    cdef WordTable table = lexicon.table
    cdef uint8_t[::1] buffer = make_buffer(&table, rows)
    cdef uint8_t* out = &buffer[0]
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[1]):
            out = put_ngram(out, &table, &rows[0, i], rows.shape[0], rows.shape[1], c"\t")
            out = put_integer(out, counts[i]) + 1
            out[-1] = c"\n"
    return buffer.base.data[:out - &buffer[0]]
