cdef enum:
    MOST_MARKS = 16  # ids that <s> and </s> may have between them, since a file can repeat a mark

# lmkit's ids start with <unk>, <s> and </s>. The other words follow in the order of the file's ids.
cdef struct Numbering:
    word_t marks[3]  # the file's ids of those three; 0 for one that it lacks
    int n_skipped
    word_t skipped[MOST_MARKS]  # all ids of <s> and </s>, ascending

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
    cdef int i
    for i in range(numbering.n_skipped):
        found += found >= numbering.skipped[i]
    return choose(word <= EOS, numbering.marks[min(word, <word_t>EOS)], found)
