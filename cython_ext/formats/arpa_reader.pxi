"""The lines of one section of an ARPA file."""

cdef extern from * nogil:
    """
    /* As space_mask, without the form feed and the vertical tab: KenLM and SRILM keep those in words. */
    static inline uint64_t separator_mask(const uint8_t *p) {
        uint64_t mask = 0;
    #ifdef LMKIT_SSE2
        for (int i = 0; i < 64; i += 16) {
            __m128i bytes = _mm_loadu_si128((const __m128i *)(p + i));
            __m128i blank = _mm_cmpeq_epi8(_mm_or_si128(bytes, _mm_set1_epi8(' ')), _mm_set1_epi8(' '));
            __m128i tab_or_cr = _mm_cmpeq_epi8(_mm_or_si128(bytes, _mm_set1_epi8(4)), _mm_set1_epi8(13));
            __m128i feed = _mm_cmpeq_epi8(bytes, _mm_set1_epi8(10));
            mask |= (uint64_t)_mm_movemask_epi8(_mm_or_si128(_mm_or_si128(blank, tab_or_cr), feed)) << i;
        }
    #else
        for (int i = 0; i < 64; i++) mask |= (uint64_t)(is_space(p[i]) && p[i] != 11 && p[i] != 12) << i;
    #endif
        return mask;
    }
    """
    uint64_t separator_mask(const uint8_t* p)


cdef enum:
    PADDING = 128  # spaces after the text
    WAITING = 512  # words whose lookups are in flight together

cdef float LOG_ZERO = -99  # stands for minus infinity
cdef float ROUNDING = 1e-6  # a log probability up to this is a rounded 0, as IRSTLM writes them


def find_title(const uint8_t[::1] data):
    """Return the offset of the first line that starts with a backslash, blanks aside; or -1."""
    cdef const uint8_t* text = &data[0]
    cdef const uint8_t* found
    cdef Py_ssize_t offset = 0, start = -1
    with nogil:
        while offset < data.shape[0]:
            found = <const uint8_t*>memchr(text + offset, 92, data.shape[0] - offset)
            if not found:
                break
            offset = found - text
            while offset and text[offset - 1] != 10 and is_space(text[offset - 1]):
                offset -= 1
            if not offset or text[offset - 1] == 10:
                start = offset
                break
            offset = found - text + 1
    return start


cdef inline uint64_t eight_decimals(const uint8_t* text, size_t n, uint64_t* wrong) noexcept nogil:
    """The first min(n, 8) digits, padded with zeros on the right. Sets bits of `wrong` for other bytes."""
    cdef uint64_t x = load64(text) ^ 0x3030303030303030ULL
    x = first_bytes(<const uint8_t*>&x, n)
    wrong[0] |= (x | (x + 0x7676767676767676ULL)) & 0x8080808080808080ULL
    x = (x * 10 + (x >> 8)) & 0x00FF00FF00FF00FFULL
    x = (x * 100 + (x >> 16)) & 0x0000FFFF0000FFFFULL
    return (x * 10000 + (x >> 32)) & 0xFFFFFFFFULL


cdef bint any_number(const uint8_t* text, size_t n, float* out) noexcept nogil:
    """A decimal number in any of C's forms, whatever the locale, or minus infinity."""
    cdef bint negative = text[0] == c"-", point = False, falling
    cdef size_t i = negative or text[0] == c"+", digits = 0
    cdef int64_t scale = 0, exponent = 0
    cdef double value = 0
    cdef uint64_t letters = first_bytes(text + i, n - i) | 0x2020202020202020ULL
    if (n == 4 and letters == 0x2020202020666E69ULL) or (n == 9 and letters == 0x7974696E69666E69ULL):
        out[0] = LOG_ZERO  # -inf or -infinity
        return negative
    while i < n and (c"0" <= text[i] <= c"9" or (text[i] == c"." and not point)):
        if text[i] == c".":
            point = True
        elif value < 1e18:
            value, scale, digits = value * 10 + (text[i] - 48), scale - point, digits + 1
        else:
            scale += not point
        i += 1
    if i + 1 < n and text[i] | 32 == c"e":
        falling = text[i + 1] == c"-"
        i += 1 + (i + 2 < n and (falling or text[i + 1] == c"+"))
        while i < n and c"0" <= text[i] <= c"9":
            exponent = min(exponent * 10 + (text[i] - 48), 1000000000)
            i += 1
        scale += -exponent if falling else exponent
    if value:
        value = value / pow(10, -scale) if scale < 0 else value * pow(10, scale)
    if value > 1e30:
        out[0] = LOG_ZERO
        return negative and i == n
    out[0] = -value if negative else value
    return digits > 0 and i == n


cdef inline bint number(const uint8_t* text, size_t n, float* out) noexcept nogil:
    """Nearly every number has one digit before the point, and needs no loop."""
    cdef bint negative = text[0] == c"-"
    cdef const uint8_t* digit = text + negative
    cdef size_t decimals = n - negative - 2
    cdef uint64_t wrong = (<uint8_t>(digit[0] - 48) > 9) | (digit[1] != c".") | (decimals > 16)
    cdef int64_t high = eight_decimals(digit + 2, decimals, &wrong)
    cdef int64_t low = eight_decimals(digit + 10, max(decimals, <size_t>8) - 8, &wrong)
    if wrong:
        if n == 1 and text[0] == c"0":
            out[0] = 0
            return True
        return any_number(text, n, out)
    out[0] = ((digit[0] - 48) * 10000000000000000LL + high * 100000000 + low) * (1e-16 - 2e-16 * negative)
    return True


def read_number(bytes field not None):
    """Return the value of a field, or None if it is no number."""
    cdef bytes padded = field + bytes(PADDING)
    cdef float value
    return value if number(padded, len(field), &value) else None


cdef size_t find_edges(const uint8_t* text, size_t size, uint32_t* edges) noexcept nogil:
    """Write the offsets at which fields start and stop, in turn, and return how many."""
    cdef size_t base = 0, n = 0
    cdef uint64_t spaces, changes, before = 1
    cdef int _
    while base <= size:
        spaces = separator_mask(text + base)
        changes, before = spaces ^ (spaces << 1 | before), spaces >> 63
        while changes:
            for _ in range(8):  # A fixed number of steps leaves fewer branches to predict.
                edges[n] = base + lowest_bit(changes | 1ULL << 63)
                n += changes != 0
                changes &= changes - 1
        base += 64
    return n


cdef inline size_t line_feeds(const uint8_t* text, size_t start, size_t stop) noexcept nogil:
    """The line feeds in a gap of at least one byte."""
    cdef size_t i, n = text[start] == 10
    for i in range(start + 1, stop):
        n += text[i] == 10
    return n


cdef struct Lookups:
    Key keys[WAITING + MAX_ORDER]
    word_t* places[WAITING + MAX_ORDER]
    int size


cdef inline void note_word(Lookups* waiting, const uint8_t* text, size_t length,
                           word_t* place) noexcept nogil:
    waiting.keys[waiting.size].text, waiting.keys[waiting.size].length = text, length
    waiting.places[waiting.size] = place
    waiting.size += 1


cdef int look_up(Lexicon lexicon, ShortWords shortcut, Lookups* waiting) except -1 nogil:
    cdef const WordTable* table = &lexicon.table
    cdef word_t word
    cdef int i
    if shortcut is not None:
        waiting.size = shortcut.find(waiting.keys, waiting.places, waiting.size)
    for i in range(waiting.size):
        make_key(&waiting.keys[i], waiting.keys[i].text, waiting.keys[i].length)
        prefetch(table.slots + (waiting.keys[i].hash & table.mask))
    for i in range(waiting.size):
        word = table.slots[waiting.keys[i].hash & table.mask]
        waiting.places[i][0] = min(<size_t>word, table.size)
        prefetch(table.offsets + waiting.places[i][0])
    for i in range(waiting.size):
        prefetch(table.text + table.offsets[waiting.places[i][0]])
    for i in range(waiting.size):
        word = find_word(table, &waiting.keys[i])
        if word == NO_WORD and lexicon.growing:
            word = lexicon.add(&waiting.keys[i])
        waiting.places[i][0] = word
    waiting.size = 0
    return 0


def read_entries(Lexicon lexicon not None, ShortWords shortcut, const uint8_t[::1] data, int order,
                 uint32_t first_line):
    """Parse whole lines. Return a table with a column for each n-gram, and the first bad line or -1.

    The rows are the words' ids, the bits of the log probability and of the back-off, and the line. A word
    that is new to a lexicon that does not grow is NO_WORD. Lines count from `first_line`. `shortcut` has
    words of the same lexicon, or is None.
    """
    cdef size_t size = data.shape[0]
    if not 1 <= order <= MAX_ORDER or not 0 < size < 1U << 31:
        raise ValueError("the order or the size is out of range")
    cdef uint8_t[::1] padded = np.empty(size + PADDING, np.uint8)
    cdef uint32_t[::1] edges = np.empty(size + PADDING, np.uint32)
    cdef uint8_t* text = &padded[0]
    cdef const uint32_t* field = &edges[0]
    cdef const uint32_t* end
    with nogil:
        memcpy(text, &data[0], size)
        memset(text + size, 32, PADDING)
        text[size] = 10
        end = field + find_edges(text, size, &edges[0])
        edges[end - field] = size + 1

    table = np.empty((order + 3, (end - field) // (2 * order + 2) + 1), np.uint32)
    cdef uint32_t[:, ::1] out = table
    cdef Lookups waiting
    cdef size_t n = 0, breaks, line = first_line
    cdef float* log_prob
    cdef float* backoff
    cdef bint bad = False
    cdef int j
    waiting.size = 0
    with nogil:
        if field[0]:
            line += line_feeds(text, 0, field[0])
        while field < end:
            log_prob, backoff = <float*>&out[order, n], <float*>&out[order + 1, n]
            bad = end - field < 2 * order + 2 or not number(text + field[0], field[1] - field[0], log_prob)
            if bad or log_prob[0] > ROUNDING:
                bad = True
                break
            log_prob[0], backoff[0] = min(log_prob[0], 0), 0
            for j in range(order):
                bad |= line_feeds(text, field[1], field[2]) != 0
                field += 2
                bad |= field[1] - field[0] > MAX_WORD_BYTES
                note_word(&waiting, text + field[0], field[1] - field[0], &out[j, n])
            breaks = line_feeds(text, field[1], field[2])
            field += 2
            if not breaks:
                bad |= not number(text + field[0], field[1] - field[0], backoff)
                breaks = line_feeds(text, field[1], field[2])
                field += 2
            if bad or not breaks:
                bad = True
                break
            out[order + 2, n] = line
            n, line = n + 1, line + breaks
            if waiting.size >= WAITING:
                look_up(lexicon, shortcut, &waiting)
        look_up(lexicon, shortcut, &waiting)
    return table[:, :n], <Py_ssize_t>(line - first_line) if bad else -1
