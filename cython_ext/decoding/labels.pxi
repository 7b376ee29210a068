"""An acoustic model's labels, as the CTC search takes them."""


@cython.final
cdef class Texts:
    """Byte strings end to end. Number i is text[starts[i]:starts[i + 1]]."""

    cdef Py_ssize_t size
    cdef const uint8_t[::1] text
    cdef const int64_t[::1] starts

    def __cinit__(self, list texts not None):
        self.size = len(texts)
        self.text = b"".join([*texts, b"\0"])
        self.starts = np.cumsum([0, *map(len, texts)], dtype=np.int64)


@cython.final
cdef class Labels:
    """The labels but the blank, which has the number after theirs.

    Args:
        spellings: What each label spells. A space ends a word.
        folded: The same as the matcher of phrases reads it.
        tokens: What each label is to the language model; None for a model of words.
        space: The token that goes between words, or NO_WORD.
        may_split: A word may end before any label, since no label says where it does.
    """

    cdef int32_t blank
    cdef Texts spellings, folded
    cdef bint are_tokens, may_split
    cdef word_t space
    cdef const word_t[::1] tokens
    cdef const int64_t[::1] token_starts

    def __cinit__(self, list spellings not None, list folded not None, list tokens, word_t space,
                  bint may_split):
        self.blank = len(spellings)
        self.spellings = Texts(spellings)
        self.folded = Texts(folded)
        self.are_tokens = tokens is not None
        self.may_split = may_split
        self.space = space
        tokens = tokens or [[]] * self.blank
        if not self.blank == len(folded) == len(tokens):
            raise ValueError("the tokens do not fit the labels")
        self.tokens = np.array([token for own in tokens for token in own], np.uint32)
        self.token_starts = np.cumsum([0, *map(len, tokens)], dtype=np.int64)


@cython.final
cdef class Columns:
    """The label of each column of the frames. All columns that spell nothing have the blank's number."""

    cdef int32_t blank
    cdef const int32_t[::1] labels   # by column
    cdef const int32_t[::1] columns  # by label
    cdef const int32_t[::1] blanks   # the columns that add up to the blank

    def __cinit__(self, labels, int32_t blank):
        labels = np.array(labels, np.int32)
        if labels.min() < 0 or labels.max() != blank:
            raise ValueError("the columns do not fit the labels")
        columns = np.zeros(blank + 1, np.int32)
        columns[labels] = np.arange(len(labels))
        self.blank, self.labels, self.columns = blank, labels, columns
        self.blanks = np.flatnonzero(labels == blank).astype(np.int32)
