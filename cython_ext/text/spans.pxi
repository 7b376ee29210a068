"""Find the words of a text where they lie, and replace some spans of it."""


def words_in(bytes text not None, Lexicon lexicon not None):
    """Return the id and the offset of each word between whitespace. New words are added to the lexicon."""
    if not lexicon.growing:
        raise ValueError("the lexicon must be able to grow")
    cdef bytes padded = text + bytes(OVERREAD)
    cdef const uint8_t* data = padded
    cdef Py_ssize_t start, i = 0, count = 0, size = len(text)
    ids = np.empty(size // 2 + 1, np.uint32)
    starts = np.empty(size // 2 + 1, np.int64)
    cdef word_t[::1] ids_view = ids
    cdef int64_t[::1] starts_view = starts
    cdef word_t word
    cdef Key key
    with nogil:
        while i < size:
            start = i
            while not is_space(data[i]):
                i += 1
            if i > start:
                make_key(&key, data + start, i - start)
                word = find_word(&lexicon.table, &key)
                ids_view[count] = lexicon.add(&key) if word == NO_WORD else word
                starts_view[count] = start
                count += 1
            i += 1
    return ids[:count], starts[:count]


def spliced(bytes text not None, const int64_t[::1] starts, const int64_t[::1] stops, bytes new not None,
            const int64_t[::1] new_ends):
    """Replace each text[starts[i]:stops[i]] by the part of `new` that ends at new_ends[i]."""
    cdef Py_ssize_t i, n = starts.shape[0], done = 0, used = 0, size = 0
    cdef Py_ssize_t text_size = len(text), new_size = len(new)
    if not n == stops.shape[0] == new_ends.shape[0]:
        raise ValueError("each span takes a start, a stop and a text")
    cdef uint8_t[::1] out = np.empty(text_size + new_size + 1, np.uint8)
    cdef const uint8_t* old_bytes = text
    cdef const uint8_t* new_bytes = new
    with nogil:
        for i in range(n):
            if not (done <= starts[i] <= stops[i] <= text_size and used <= new_ends[i] <= new_size):
                with gil:
                    raise ValueError("the spans are out of order")
            memcpy(&out[size], old_bytes + done, starts[i] - done)
            size += starts[i] - done
            memcpy(&out[size], new_bytes + used, new_ends[i] - used)
            size += new_ends[i] - used
            done = stops[i]
            used = new_ends[i]
        memcpy(&out[size], old_bytes + done, text_size - done)
    return (<char*>&out[0])[:size + text_size - done]
