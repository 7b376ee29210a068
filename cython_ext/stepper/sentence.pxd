cdef class Scratch:
    cdef void* memory
    cdef uint8_t* text
    cdef word_t* ids
    cdef float* scores
    cdef uint8_t* lengths
    cdef size_t capacity  # the longest sentence that fits, in bytes
    cdef Py_ssize_t n     # the number of ids
    cdef size_t size      # the bytes of text
    cdef size_t stray_marks

cdef class SentenceScorer:
    cdef Splitter splitter
    cdef Scorer scorer
    cdef object prepare
    cdef bint rewrites
    cdef object open_vocabulary  # the vocabulary if it spells unknown words, and else None
    cdef Scratch scratch

    cdef Scratch split(self, sentence, bint bos, bint eos, bint shared)
    cdef Scratch run(self, sentence, bint bos, bint eos, bint shared)


cdef extern from "Python.h":
    const char* PyUnicode_AsUTF8AndSize(object text, Py_ssize_t* size)


cdef inline const char* utf8_of(text, Py_ssize_t* size) noexcept:
    """The bytes of a str or of bytes, without a copy. NULL for anything else, and for lone surrogates."""
    cdef const char* data = NULL
    if isinstance(text, str):
        data = PyUnicode_AsUTF8AndSize(text, size)
        if not data:
            PyErr_Clear()
    elif isinstance(text, bytes):
        data, size[0] = PyBytes_AS_STRING(text), PyBytes_GET_SIZE(text)
    return data
