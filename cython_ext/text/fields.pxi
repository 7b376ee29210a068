"""Cut the texts of records into sentences, and choose among lines."""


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


def kept_lines(bytes data not None, const uint8_t[::1] keep, bint gaps):
    """Return the lines to keep, and whether a blank line comes before the first and after the last of them.

    With `gaps`, one blank line stays wherever there were any between two kept lines.
    """
    cdef uint8_t[::1] buffer = np.empty(len(data) + 1, np.uint8)
    cdef const uint8_t* line = data
    cdef const uint8_t* end = line + len(data)
    cdef const uint8_t* stop
    cdef const uint8_t* p
    cdef Py_ssize_t i = 0, size = 0
    cdef bint gap_before = False, in_gap = False
    with nogil:
        while line < end and i < keep.shape[0]:
            stop = <const uint8_t*>memchr(line, 10, end - line)
            stop, p = stop if stop else end, line
            if keep[i]:
                if not size:
                    gap_before = in_gap
                elif in_gap:
                    buffer[size] = 10
                    size += 1
                memcpy(&buffer[size], line, stop - line)
                size += stop - line + 1
                buffer[size - 1] = 10
                in_gap = False
            elif gaps:
                while p < stop and is_space(p[0]):
                    p += 1
                in_gap |= p == stop
            line = stop + 1
            i += 1
    return (<char*>&buffer[0])[:size], gap_before, in_gap


def without_line_counts(bytes data not None):
    """Take the number from the start of each line. A blank line counts once, and one that counts 0 is blank.

    Return the lines, their counts, and the index of the first line without a count below 10^15, or -1.
    """
    cdef const uint8_t* line = data
    cdef const uint8_t* end = line + len(data)
    cdef const uint8_t* stop
    cdef const uint8_t* digits
    cdef uint8_t[::1] buffer = np.empty(len(data) + 1, np.uint8)
    counts = np.empty(line_feeds(line, len(data)) + 1, np.uint64)
    cdef uint64_t[::1] counts_view = counts
    cdef uint64_t count
    cdef Py_ssize_t n = 0, size = 0, bad = -1
    with nogil:
        while line < end:
            stop = <const uint8_t*>memchr(line, 10, end - line)
            stop = stop if stop else end
            while line < stop and is_space(line[0]):
                line += 1
            digits = line
            count = line == stop
            while line < stop and c"0" <= line[0] <= c"9" and line - digits < 15:
                count = 10 * count + (line[0] - c"0")
                line += 1
            if line < stop and (line == digits or not is_space(line[0])):
                bad = n
                break
            line = line + 1 if count and line < stop else stop
            memcpy(&buffer[size], line, stop - line)
            size += stop - line + 1
            buffer[size - 1] = 10
            counts_view[n] = count
            n += 1
            line = stop + 1
    return (<char*>&buffer[0])[:size], counts[:n], bad
