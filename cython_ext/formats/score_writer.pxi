"""Token scores summed by line, and written as the lines of `lmkit score`."""

cdef struct Totals:
    double log_prob
    double oov_log_prob
    int64_t tokens
    int64_t oovs


cdef inline Totals add_up(const word_t* ids, const float* scores, const uint8_t* lengths, int64_t start,
                          int64_t stop) noexcept nogil:
    cdef Totals totals = Totals(0, 0, 0, 0)
    cdef int64_t i
    for i in range(start, stop):
        totals.log_prob += scores[i]
        totals.tokens += lengths[i] != 0
        if ids[i] == UNK:
            totals.oov_log_prob += scores[i]
            totals.oovs += 1
    return totals


def line_totals(const word_t[::1] ids, const int64_t[::1] ends, const float[::1] scores,
                const uint8_t[::1] lengths):
    """Return four rows with a value a line: log10 probability, that of unknown words, tokens, OOVs."""
    result = np.empty((4, ends.shape[0]))
    cdef double[:, ::1] out = result
    cdef Totals totals
    cdef Py_ssize_t line
    with nogil:
        for line in range(ends.shape[0]):
            totals = add_up(&ids[0], &scores[0], &lengths[0], ends[line - 1] if line else 0, ends[line])
            out[0, line], out[1, line] = totals.log_prob, totals.oov_log_prob
            out[2, line], out[3, line] = totals.tokens, totals.oovs
    return result


def sentence_bytes(const uint8_t[::1] text, const int64_t[::1] ends):
    """Return the bytes of the lines that have tokens. A line's end counts as one, however it is written."""
    cdef const uint8_t* stop
    cdef Py_ssize_t line, length, start = 0, total = 0
    with nogil:
        for line in range(ends.shape[0]):
            if start >= text.shape[0]:
                break
            stop = <const uint8_t*>memchr(&text[start], c"\n", text.shape[0] - start)
            length = stop - &text[start] if stop else text.shape[0] - start
            if ends[line] > (ends[line - 1] if line else 0):
                total += length + (length == 0 or text[start + length - 1] != c"\r")
            start += length + 1
    return total


cdef uint8_t* put_totals(uint8_t* out, Totals totals, bint json) noexcept nogil:
    cdef double perplexity = pow(10, -totals.log_prob / totals.tokens) if totals.tokens else 1
    out = put_decimal(put(out, '{"log10_prob": ') if json else out, totals.log_prob)
    out = put_decimal(put(out, ', "perplexity": ') if json else put(out, "\t"), perplexity)
    out = put_integer(put(out, ', "tokens": ') if json else put(out, "\t"), totals.tokens)
    return put_integer(put(out, ', "oovs": ') if json else put(out, "\t"), totals.oovs)


cdef uint8_t* put_token(uint8_t* out, Lexicon lexicon, word_t word, float score, int length, bint oov,
                        bint json) noexcept nogil:
    cdef const uint8_t* text
    cdef size_t n
    if not json:
        out = put_decimal(put(put_word(out, &lexicon.table, word), " "), score)
        return put_integer(put(out, " "), length)
    n = spell(&lexicon.table, word, &text)
    out = put_json_string(put(out, '{"word": '), text, n)
    out = put_decimal(put(out, ', "log10_prob": '), score)
    out = put_integer(put(out, ', "order": '), length)
    return put(out, ', "oov": true}') if oov else put(out, ', "oov": false}')


def score_lines(const word_t[::1] ids, const int64_t[::1] ends, const float[::1] scores,
                const uint8_t[::1] lengths, *, bint json, const uint8_t[::1] text=None,
                Lexicon typed=None, const word_t[::1] typed_ids=None):
    """Return one line of TSV or JSON for each line, as a buffer.

    `text` appends the lines themselves. `typed` and `typed_ids` add each token, as it was typed.
    """
    cdef bint with_text = text is not None, with_words = typed is not None
    cdef size_t n = text.shape[0] if with_text else 0, room = 64 + ends.shape[0] * (96 + 4 * DECIMAL_ROOM)
    cdef const uint8_t* line_start = &text[0] if n else <const uint8_t*>b""
    cdef const uint8_t* text_end = line_start + n
    cdef const uint8_t* line_end
    cdef Py_ssize_t line, i, start
    cdef bint first
    with nogil:
        for i in range(ids.shape[0] if with_words else 0):
            n += spell(&typed.table, typed_ids[i], &line_end)
            room += DECIMAL_ROOM + (64 if json else 8)
    cdef uint8_t[::1] buffer = np.empty(room + (6 * n if json else n), np.uint8)
    cdef uint8_t* out = &buffer[0]
    with nogil:
        for line in range(ends.shape[0]):
            start = ends[line - 1] if line else 0
            out = put_totals(out, add_up(&ids[0], &scores[0], &lengths[0], start, ends[line]), json)
            if with_words:
                out, first = put(out, ', "words": [') if json else put(out, "\t"), True
                for i in range(start, ends[line]):
                    if lengths[i]:
                        if not first:
                            out = put(out, ", ") if json else put(out, " ")
                        out = put_token(out, typed, typed_ids[i], scores[i], lengths[i], ids[i] == UNK, json)
                        first = False
                if json:
                    out = put(out, "]")
            if with_text:
                line_end = <const uint8_t*>memchr(line_start, c"\n", text_end - line_start)
                line_end = line_end if line_end else text_end
                n = line_end - line_start
                if n and line_start[n - 1] == c"\r":
                    n -= 1
                if json:
                    out = put_json_string(put(out, ', "text": '), line_start, n)
                else:
                    out = put(out, "\t") + n
                    memcpy(out - n, line_start, n)
                line_start = line_end + (line_end < text_end)
            out = put(out, "}\n") if json else put(out, "\n")
    return buffer.base.data[:out - &buffer[0]]
