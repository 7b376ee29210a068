from lmkit._core.kenlm_tables cimport Table, choose
from lmkit._core.lexicon cimport Lexicon
from lmkit._core.types cimport EOS, word_t


# lmkit's ids start with <unk>, <s> and </s>. The other words follow in the order of the file's ids.
cdef struct Numbering:
    word_t marks[3]  # the file's ids of those three; 0 for one that it lacks
    word_t lower     # the lower of the ids of <s> and </s>, and the higher; NO_WORD if absent
    word_t higher

cdef struct HashedWords:
    Table table    # a probing file's table of words, or a trie's ascending hashes
    bint is_sorted
    word_t n_ids
    Numbering numbering

cdef class HashedLexicon(Lexicon):
    cdef HashedWords words
    cdef object data


cdef inline word_t file_id(const Numbering* numbering, word_t word) noexcept nogil:
    cdef word_t found = word - EOS
    found += found >= numbering.lower
    found += found >= numbering.higher
    return choose(word <= EOS, numbering.marks[min(word, <word_t>EOS)], found)
