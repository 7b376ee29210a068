cdef enum:
    PADDING = 64  # bytes that must be readable after a line

cdef struct Rules:
    bint bos, eos       # supply the marks that a line lacks; otherwise write NO_WORD in their place
    bint keep_empty     # a line without words is a sentence
    bint open_start     # the line began in an earlier piece: nothing is written for its start
    bint open_end       # the line goes on in a later piece

cdef struct Faults:
    size_t stray_marks  # <s> and </s> inside a line, which are dropped
    bint long_word      # a growing lexicon got a word of more than MAX_WORD_BYTES

cdef class Splitter:
    cdef readonly Lexicon lexicon
    cdef readonly bint chars
    cdef ShortWords shortcut  # None until a long text comes
    cdef bytes _unk
    cdef const uint8_t* unk
    cdef size_t unk_length

    # Write the ids of one line, in which a line feed is whitespace, and return how many.
    # `out` needs room for 3 + length ids with `chars`, else for 3 + length / 2.
    cdef Py_ssize_t split_line(self, const uint8_t* text, size_t length, Rules rules, word_t* out,
                               Faults* faults) except -1 nogil
