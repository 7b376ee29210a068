"""The input and the output of KenLM's `query`."""

cdef enum:
    MOST_DECIMALS = 15


def split_words(Lexicon lexicon not None, bytes lines not None, bint wrap):
    """Split lines that end in a line feed. Each gets a first and a last token, which are marks if `wrap`.

    Return the ids, the offset and the length of each word (0 for those two tokens), and the number of
    tokens up to each line's end.
    """
    cdef bytes padded = lines + bytes(OVERREAD)
    cdef const uint8_t* text = padded
    cdef Py_ssize_t size = len(lines), n_lines = lines.count(b"\n")
    cdef Py_ssize_t line, start, at = 0, n = 0
    room = size // 2 + 2 * n_lines
    result = np.empty(room, np.uint32), np.empty(room, np.int64), np.zeros(room, np.int64)
    line_ends = np.empty(n_lines, np.int64)
    cdef word_t[::1] ids = result[0]
    cdef int64_t[::1] starts = result[1], sizes = result[2], ends = line_ends
    cdef word_t word
    cdef Key key
    with nogil:
        for line in range(n_lines):
            ids[n] = <word_t>BOS if wrap else NO_WORD
            n += 1
            while text[at] != c"\n":
                start = at
                while not is_space(text[at]):
                    at += 1
                if at == start:
                    at += 1
                    continue
                make_key(&key, text + start, at - start)
                word = find_word(&lexicon.table, &key)
                ids[n], starts[n], sizes[n] = <word_t>UNK if word == NO_WORD else word, start, at - start
                n += 1
            ids[n] = <word_t>EOS if wrap else NO_WORD
            at, n = at + 1, n + 1
            ends[line] = n
    return *[column[:n] for column in result], line_ends


cdef inline uint8_t* put(uint8_t* out, const char* text) noexcept nogil:
    memcpy(out, text, strlen(text))
    return out + strlen(text)


cdef uint8_t* put_float(uint8_t* out, float value) noexcept nogil:
    """Write the fewest decimals that identify a float."""
    cdef double size = fabs(value)
    cdef uint64_t scaled, scale = 1
    cdef int i, decimals = 0
    if not size < 1e11:
        return put_decimal(out, value)
    while <float>(rint(size * scale) / scale) != <float>size and decimals < MOST_DECIMALS:
        scale, decimals = 10 * scale, decimals + 1
    scaled = <uint64_t>rint(size * scale)
    out = put_integer(put(out, "-") if signbit(value) else out, scaled // scale)
    if decimals:
        out = put(out, ".")
        for i in range(decimals - 1, -1, -1):
            out[i], scaled = c"0" + scaled % 10, scaled // 10
    return out + decimals


def query_lines(const uint8_t[::1] text, const word_t[::1] ids, const uint32_t[::1] shown_ids,
                const int64_t[::1] starts, const int64_t[::1] sizes, const int64_t[::1] ends,
                const float[::1] scores, const uint8_t[::1] lengths, bint words, bint sentences):
    """Return the output, and the sums of the log probabilities, of those of OOVs, of tokens and of OOVs."""
    cdef size_t room = ends.shape[0] * (DECIMAL_ROOM + 48) + 16
    if words:
        room += text.shape[0] + ids.shape[0] * (DECIMAL_ROOM + 24)
    cdef uint8_t[::1] buffer = np.empty(room, np.uint8)
    cdef uint8_t* out = &buffer[0]
    cdef double log_prob = 0, oov_log_prob = 0
    cdef int64_t i, line, line_oovs, tokens = 0, oovs = 0
    cdef float total  # KenLM adds up a line in single precision.
    with nogil:
        for line in range(ends.shape[0]):
            total, line_oovs = 0, 0
            for i in range(ends[line - 1] if line else 0, ends[line]):
                if not lengths[i]:
                    continue
                total += scores[i]
                tokens += 1
                if ids[i] == UNK:
                    oov_log_prob += scores[i]
                    line_oovs += 1
                if words:
                    if sizes[i]:
                        memcpy(out, &text[starts[i]], sizes[i])
                    out = out + sizes[i] if sizes[i] else put(out, "</s>")
                    out = put_integer(put(out, "="), shown_ids[i])
                    out = put_integer(put(out, " "), lengths[i])
                    out = put(put_float(put(out, " "), scores[i]), "\t")
            if sentences:
                out = put_float(put(out, "Total: "), total)
                out = put(put_integer(put(out, " OOV: "), line_oovs), "\n")
            log_prob += total
            oovs += line_oovs
    return buffer.base.data[:out - &buffer[0]], (log_prob, oov_log_prob, tokens, oovs)
