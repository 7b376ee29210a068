"""The passes of the radix sort that counts n-grams; lmkit/counting/sort.py explains them.

An occurrence is one uint64: its position in the text in the low 31 bits, FIRST_OF_WORD, and a node.
"""

cdef enum:
    POSITION = 0x7FFFFFFF

cdef uint64_t FIRST_OF_WORD = 0x80000000U


def place_words(const word_t[::1] text, uint32_t[::1] cursors, uint64_t[::1] out,
                Py_ssize_t start, Py_ssize_t stop):
    """Put each position of the text, with its word as the node, at that word's cursor."""
    cdef Py_ssize_t i
    cdef word_t word
    with nogil:
        for i in range(start, stop):
            if i + 2 * AHEAD < stop:
                prefetch(&cursors[text[i + 2 * AHEAD]])
                prefetch(&out[0] + cursors[text[i + AHEAD]])
            word = text[i]
            out[cursors[word]] = <uint64_t>word << 32 | i
            cursors[word] += 1


def read_previous(const word_t[::1] text, const uint64_t[::1] occurrences, word_t[::1] previous,
                  uint32_t[::1] histogram, Py_ssize_t start, Py_ssize_t stop):
    """Note and count the word before each occurrence. It is </s> where there is none."""
    cdef Py_ssize_t i, position
    with nogil:
        for i in range(start, stop):
            if i + 2 * AHEAD < stop:
                prefetch(&text[0] + (occurrences[i + 2 * AHEAD] & POSITION) - 1)
            position = occurrences[i] & POSITION
            previous[i] = text[position - 1] if position else EOS
        for i in range(start, stop):
            histogram[previous[i]] += 1
        histogram[<int>EOS] = 0


def extend(const uint64_t[::1] occurrences, const word_t[::1] previous, uint32_t[::1] cursors,
           uint64_t[::1] out, Py_ssize_t start, Py_ssize_t stop):
    """Extend each occurrence by the word before it, and put it at that word's cursor."""
    cdef Py_ssize_t i
    cdef word_t word
    with nogil:
        for i in range(start, stop):
            if i + 2 * AHEAD < stop:
                prefetch(&cursors[previous[i + 2 * AHEAD]])
                prefetch(&out[0] + cursors[previous[i + AHEAD]])
            word = previous[i]
            if word != EOS:
                out[cursors[word]] = occurrences[i] - 1
                cursors[word] += 1


def mark_first(uint64_t[::1] occurrences, const uint32_t[::1] firsts):
    """Flag the occurrences at which the first word changes."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(firsts.shape[0]):
            occurrences[firsts[i]] |= FIRST_OF_WORD


cdef inline bint is_new(uint64_t occurrence, uint64_t before) noexcept nogil:
    return (occurrence ^ before & ~FIRST_OF_WORD) >> 31 != 0


def count_nodes(const uint64_t[::1] occurrences, Py_ssize_t start, Py_ssize_t stop):
    """Return where the first n-gram that starts in the range does, and how many do."""
    cdef Py_ssize_t i, nodes = 0
    with nogil:
        while 0 < start < stop and not is_new(occurrences[start], occurrences[start - 1]):
            start += 1
        nodes = start < stop
        for i in range(start + 1, stop):
            nodes += is_new(occurrences[i], occurrences[i - 1])
    return start, nodes


def number_nodes(uint64_t[::1] occurrences, node_t[::1] suffix, uint32_t[::1] counts,
                 Py_ssize_t first_node, Py_ssize_t start, Py_ssize_t stop):
    """Record the n-grams of a range of whole n-grams, and give each occurrence its new node."""
    cdef Py_ssize_t i, node = first_node - 1
    cdef uint64_t occurrence, before
    cdef uint32_t new, count = 0
    with nogil:
        before = ~occurrences[start]
        for i in range(start, stop):
            occurrence = occurrences[i]
            new = is_new(occurrence, before)
            node += new
            count = (count & (new - 1)) + 1
            suffix[node], counts[node] = occurrence >> 32, count
            occurrences[i] = <uint64_t>node << 32 | occurrence & POSITION
            before = occurrence


def weigh_nodes(const uint64_t[::1] occurrences, const uint64_t[::1] weights, uint64_t[::1] sums,
                Py_ssize_t start, Py_ssize_t stop):
    """Add the weight at each occurrence's position to its node, for a range that is not empty.

    The first node may have begun in another thread's range, so it is returned with its sum instead.
    """
    cdef uint64_t first = occurrences[start] >> 32, first_sum = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(start, stop):
            if i + 2 * AHEAD < stop:
                prefetch(&weights[occurrences[i + 2 * AHEAD] & POSITION])
            if occurrences[i] >> 32 == first:
                first_sum += weights[occurrences[i] & POSITION]
            else:
                sums[occurrences[i] >> 32] += weights[occurrences[i] & POSITION]
    return first, first_sum


def count_continued(const word_t[::1] words, const uint32_t[::1] counts, Py_ssize_t start, Py_ssize_t stop):
    """Return how often a word follows the n-grams of a range."""
    cdef Py_ssize_t i
    cdef uint32_t total = 0
    with nogil:
        for i in range(start, stop):
            total += counts[i] & -<uint32_t>(words[i] != EOS)
    return total


def link_children(const word_t[::1] words, const uint32_t[::1] counts, const uint64_t[::1] occurrences,
                  node_t[::1] first_child, node_t size, Py_ssize_t offset, Py_ssize_t start, Py_ssize_t stop):
    """Set first_child for a range of contexts whose longer occurrences begin at `offset`."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(start, stop):
            first_child[i] = occurrences[offset] >> 32 if offset < occurrences.shape[0] else size
            offset += counts[i] & -<uint32_t>(words[i] != EOS)
