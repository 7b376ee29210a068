"""N-grams as lines of ARPA or of text counts. rows[j, i] is word j of n-gram i."""

cdef enum:
    CELL = 16  # a word, a space, and in the last byte their length; 0 there if they do not fit
    MOST_CELLS = 1 << 20
    LINES_AHEAD = 12

# The columns of a piece. Those that its lines lack are NULL.
cdef struct Lines:
    const word_t* rows
    Py_ssize_t order
    Py_ssize_t size
    const float* log_probs
    const float* log_backoffs
    const uint64_t* counts


cdef inline uint8_t* put_log(uint8_t* out, float value, uint8_t after) noexcept nogil:
    """ARPA spells the logarithm of zero as -99."""
    out = put_decimal(out, value if value > -3e38 else -99)
    out[0] = after
    return out + 1


cdef class LineWriter:
    """Keeps the frequent words in cells of one size, so that a word costs one access, which is prefetched."""

    cdef Lexicon lexicon
    cdef uint8_t[:, ::1] cells  # The last stands for all rarer words.

    def __init__(self, Lexicon lexicon not None):
        cdef const uint8_t* text
        cdef size_t word, length, size = min(lexicon.table.size, <size_t>MOST_CELLS)
        self.lexicon, self.cells = lexicon, np.zeros((size + 1, CELL), np.uint8)
        with nogil:
            for word in range(size):
                length = spell(&lexicon.table, word, &text)
                if length + 2 <= CELL:
                    memcpy(&self.cells[word, 0], text, length)
                    self.cells[word, length], self.cells[word, CELL - 1] = c" ", length + 1

    cdef uint8_t* fill(self, Lines lines, uint8_t* out, Py_ssize_t spare) noexcept nogil:
        """Return the end of the lines, or NULL if the words without cells take over `spare` bytes."""
        cdef const uint8_t* cells = &self.cells[0, 0]
        cdef const uint8_t* text
        cdef const word_t* word
        cdef size_t last = self.cells.shape[0] - 1
        cdef Py_ssize_t i, _, ahead
        for i in range(lines.size):
            if lines.log_probs:
                out = put_log(out, lines.log_probs[i], c"\t")
            word, ahead = lines.rows + i, LINES_AHEAD if i + LINES_AHEAD < lines.size else 0
            for _ in range(lines.order):
                prefetch(cells + CELL * min(word[ahead], last))
                text = cells + CELL * min(word[0], last)
                if text[CELL - 1]:
                    memcpy(out, text, CELL)
                    out += text[CELL - 1]
                else:
                    spare -= spell(&self.lexicon.table, word[0], &text)
                    if spare < 0:
                        return NULL
                    out = put_word(out, &self.lexicon.table, word[0]) + 1
                    (out - 1)[0] = c" "
                word += lines.size
            (out - 1)[0] = c"\t"
            if lines.log_backoffs and not isnan(lines.log_backoffs[i]):
                out = put_log(out, lines.log_backoffs[i], c"\n")
            elif lines.counts:
                out = put_integer(out, lines.counts[i]) + 1
            (out - 1)[0] = c"\n"
        return out

    cdef write(self, Lines lines):
        cdef Py_ssize_t room = OVERREAD + lines.size * (CELL * lines.order + 2 * DECIMAL_ROOM + 2)
        cdef Py_ssize_t spare = room // 2
        cdef uint8_t[::1] buffer
        cdef uint8_t* end = NULL
        while end == NULL:
            buffer = np.empty(room + spare, np.uint8)
            with nogil:
                end = self.fill(lines, &buffer[0], spare)
            spare *= 4
        return buffer.base.data[:end - &buffer[0]]

    def arpa(self, const word_t[:, ::1] rows, const float[::1] log_probs, const float[::1] log_backoffs):
        """Return the lines as a buffer. `log_backoffs` is None at the top order."""
        cdef Lines lines = Lines(&rows[0, 0], rows.shape[0], rows.shape[1], &log_probs[0], NULL, NULL)
        if log_backoffs is not None:
            lines.log_backoffs = &log_backoffs[0]
        return self.write(lines)

    def counts(self, const word_t[:, ::1] rows, const uint64_t[::1] counts):
        """Return `words<TAB>count` lines as a buffer."""
        return self.write(Lines(&rows[0, 0], rows.shape[0], rows.shape[1], NULL, NULL, &counts[0]))
