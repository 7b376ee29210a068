"""The rows of `lmkit score --table`."""

cdef enum:
    NUMBERS_ROOM = DECIMAL_ROOM + 160  # the bytes of a row beside its word


cdef bint is_formula(const uint8_t* text, size_t n) noexcept nogil:
    """Whether a spreadsheet would compute a cell. It leaves a lone sign, a dash and a signed number alone."""
    cdef size_t i
    if n < 2 or text[0] not in b"=+-@":
        return False
    if text[0] in b"=@":
        return True
    if text[1] == c"-":
        for i in range(n):
            if text[i] != c"-":
                return True
        return False
    for i in range(1, n):
        if text[i] not in b"0123456789.,":
            return True
    return False


cdef uint8_t* put_cell(uint8_t* out, const uint8_t* text, size_t n) noexcept nogil:
    """Write up to 3 n + 3 bytes: quoted as in CSV where needed, with U+FFFD for what is not UTF-8."""
    cdef size_t i, length
    cdef bint quoted = False
    for i in range(n):
        quoted |= text[i] == 0x22 or text[i] <= 0x20
    out[0] = 0x22
    out += quoted
    if is_formula(text, n):
        out = put(out, "'")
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


cdef inline uint8_t* next_column(uint8_t* out, const char* key, bint json) noexcept nogil:
    return put(put(put(out, ', "'), key), '": ') if json else put(out, "\t")


def table_rows(const int64_t[::1] lines, const int64_t[::1] positions, Lexicon spellings not None,
               const word_t[::1] words, const double[::1] surprisals, const uint8_t[::1] orders,
               const uint8_t[::1] unknown, *, bint json):
    """Return a line of TSV or JSON for each entry of the columns."""
    cdef Py_ssize_t i, n = words.shape[0]
    if not n == len(lines) == len(positions) == len(surprisals) == len(orders) == len(unknown):
        raise ValueError("the columns differ in length")
    cdef const uint8_t* text
    cdef size_t length, capacity = NUMBERS_ROOM * (n + 1)
    for i in range(n):
        capacity += (6 if json else 3) * spell(&spellings.table, words[i], &text)
    cdef uint8_t[::1] buffer = np.empty(capacity, np.uint8)
    cdef uint8_t* out = &buffer[0]
    with nogil:
        for i in range(n):
            out = put_integer(put(out, '{"line": ') if json else out, lines[i])
            out = put_integer(next_column(out, "position", json), positions[i])
            length = spell(&spellings.table, words[i], &text)
            out = next_column(out, "word", json)
            out = put_json_string(out, text, length) if json else put_cell(out, text, length)
            out = put_decimal(next_column(out, "surprisal", json), surprisals[i])
            out = put_integer(next_column(out, "order", json), orders[i])
            out = next_column(out, "oov", json)
            if json:
                out = put(out, "true}") if unknown[i] else put(out, "false}")
            else:
                out = put_integer(out, unknown[i])
            out = put(out, "\n")
    return buffer.base.data[:out - &buffer[0]]
