"""Lines of text counts: words, then a count."""

cdef uint64_t LIMIT = 1000000000000000
cdef double COUNT_ROUNDING = 2e-6  # relative; OpenGrm keeps counts as logarithms, in single precision


cdef inline bint is_separator(uint8_t c) noexcept nogil:
    """Other toolkits keep a vertical tab or a form feed inside a word."""
    return is_space(c) and c != 11 and c != 12


cdef inline bint is_digit(uint8_t c) noexcept nogil:
    return c"0" <= c <= c"9"


cdef bint read_count(const uint8_t* text, size_t n, uint64_t* count) noexcept nogil:
    """A whole number below 10^15, also as scripts and spreadsheets spell one: 31.0, 3.1e+01 or 30.99999."""
    cdef size_t i = 0
    cdef int decimals = -1, exponent = 0
    cdef double value
    count[0] = 0
    while i < n and count[0] < 1000 * LIMIT:
        if is_digit(text[i]):
            count[0] = count[0] * 10 + text[i] - 48
            decimals += decimals >= 0
        elif text[i] == c"." and decimals < 0 and i:
            decimals = 0
        else:
            break
        i += 1
    if i == 0 or (i == n and decimals == 3 and n <= 7):  # 1.000 may be a thousand.
        return False
    if i + 1 < n and text[i] | 32 == c"e":
        i += 1 + (text[i + 1] == c"+" and i + 2 < n)
        while i < n and is_digit(text[i]) and exponent < 100:
            exponent = exponent * 10 + text[i] - 48
            i += 1
    exponent -= max(decimals, 0)
    while exponent < 0 and count[0] % 10 == 0:
        count[0], exponent = count[0] // 10, exponent + 1
    if exponent < 0:
        value = count[0] * pow(10, exponent)
        if fabs(value - round(value)) <= min(COUNT_ROUNDING * value, 0.25):
            count[0], exponent = <uint64_t>round(value), 0
    while exponent > 0 and count[0] < LIMIT:
        count[0], exponent = count[0] * 10, exponent - 1
    return i == n and exponent == 0 and count[0] < LIMIT


def read_count_lines(Lexicon lexicon not None, bytes data not None):
    """Parse whole lines into a growing lexicon.

    Return all their ids, each line's number of words (0 if it is blank) and count, and the first line
    that cannot be read, or -1.
    """
    cdef bytes padded = data + b"\n" + bytes(OVERREAD)
    cdef const uint8_t* text = padded
    cdef const uint8_t* word
    cdef Py_ssize_t line, n_ids = 0, bad = -1, lines = data.count(b"\n") + (not data.endswith(b"\n"))
    cdef size_t length
    cdef int order
    cdef Key key
    ids = np.empty(len(data) // 2 + 1, np.uint32)
    orders, counts = np.zeros(lines, np.uint8), np.zeros(lines, np.uint64)
    cdef word_t[::1] ids_view = ids
    cdef uint8_t[::1] orders_view = orders
    cdef uint64_t[::1] counts_view = counts
    with nogil:
        for line in range(lines):
            word, length, order = text, 0, 0
            while text[0] != 10 and order <= MAX_ORDER and length <= MAX_WORD_BYTES:
                if is_separator(text[0]):
                    text += 1
                    continue
                if length:  # The field before this one was a word, not the count.
                    make_key(&key, word, length)
                    ids_view[n_ids] = find_word(&lexicon.table, &key)
                    if ids_view[n_ids] == NO_WORD:
                        ids_view[n_ids] = lexicon.add(&key)
                    n_ids += 1
                    order += 1
                word = text
                while not is_separator(text[0]):
                    text += 1
                length = text - word
            if length and not (0 < order <= MAX_ORDER and read_count(word, length, &counts_view[line])):
                bad = line
                break
            orders_view[line] = order
            text += 1
    return ids[:n_ids], orders, counts, bad
