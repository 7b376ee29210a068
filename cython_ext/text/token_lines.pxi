"""Ids back to lines of tokens."""


def token_lines(Lexicon lexicon not None, const word_t[::1] ids):
    """Return a line for each sentence, with spaces between its tokens and without <s> and </s>."""
    cdef const uint8_t* spelling
    cdef size_t room = OVERREAD + ids.shape[0]
    cdef Py_ssize_t i
    with nogil:
        for i in range(ids.shape[0]):
            room += spell(&lexicon.table, ids[i], &spelling)
    cdef uint8_t[::1] buffer = np.empty(room, np.uint8)
    cdef uint8_t* out = &buffer[0]
    cdef uint8_t* line = out
    with nogil:
        for i in range(ids.shape[0]):
            if ids[i] == EOS:
                out += out == line
                (out - 1)[0] = 10
                line = out
            elif ids[i] != BOS:
                out = put_word(out, &lexicon.table, ids[i]) + 1
                (out - 1)[0] = 32
    return (<char*>&buffer[0])[:out - &buffer[0]]
