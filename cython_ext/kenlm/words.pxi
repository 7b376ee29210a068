"""The words of a KenLM file, found by their hashes. The file need not hold their spellings."""

cdef enum:
    GROUP = 128  # words that are looked up together
    CLOSE = 8    # Three interpolations nearly always come this close to a sorted hash.


cdef void find_in_table(const Table* table, const uint64_t* hashes, word_t* ids, int n) noexcept nogil:
    cdef uint64_t homes[GROUP]
    cdef const uint8_t* slot
    cdef int i
    for i in range(n):
        homes[i] = home_of(table, hashes[i])
        prefetch(table.data + homes[i] * table.width)
    for i in range(n):
        slot = find_key(table, hashes[i], homes[i])
        ids[i] = load32(slot + 8) if slot else 0


cdef word_t find_repeated(const Table* table, uint64_t hash) noexcept nogil:
    """Return the id that a trie's n-grams use for a word that it holds more than once.

    That is the copy which KenLM's search meets first. It interpolates in single precision.
    """
    cdef uint64_t found, least = 0, greatest = UINT64_MAX
    cdef uint64_t place, first = 0, stop = table.slots
    cdef float share
    while first < stop and least < greatest:
        share = <float>(hash - least) / <float>(greatest - least)
        place = first + min(<uint64_t>(share * <float>(stop - first)), stop - first - 1)
        found = load64(table.data + 8 * place)
        if found == hash:
            return place + 1
        if found < hash:
            first, least = place + 1, found
        else:
            stop, greatest = place, found
    return 0


cdef void find_in_sorted(const Table* table, const uint64_t* hashes, word_t* ids, int n) noexcept nogil:
    cdef int64_t even[GROUP]  # where each hash would be if all were evenly spaced
    cdef int64_t guess[GROUP]
    cdef int64_t first, last, half, size = table.slots
    cdef int i, _
    for i in range(n):
        guess[i] = even[i] = high_product(hashes[i], size)
    for _ in range(2):
        for i in range(n):
            guess[i] += even[i] - <int64_t>high_product(load64(table.data + 8 * guess[i]), size)
            guess[i] = max(0, min(guess[i], size - 1))
    for i in range(n):
        first, last = max(guess[i] - CLOSE, 0), min(guess[i] + CLOSE, size - 1)
        if load64(table.data + 8 * first) > hashes[i]:
            first = 0
        if load64(table.data + 8 * last) < hashes[i]:
            last = size - 1
        last += 1 - first  # now the length of the range
        while last > 1:
            half = last // 2
            first += choose(load64(table.data + 8 * (first + half)) <= hashes[i], half, 0)
            last -= half
        ids[i] = first + 1 if load64(table.data + 8 * first) == hashes[i] else 0
        if first and load64(table.data + 8 * (first - 1)) == hashes[i]:
            ids[i] = find_repeated(table, hashes[i])


cdef void find_file_ids(const HashedWords* words, const uint64_t* hashes, word_t* ids, int n) noexcept nogil:
    cdef int i
    if words.is_sorted:
        find_in_sorted(&words.table, hashes, ids, n)
    else:
        find_in_table(&words.table, hashes, ids, n)
    for i in range(n):
        ids[i] = ids[i] if ids[i] < words.n_ids else 0


cdef set ids_near(const HashedWords* words, uint64_t hash, word_t word):
    """Return the id that was found for a hash, and those of its copies, which lie in the slots nearby."""
    cdef const Table* table = &words.table
    cdef const uint8_t* slot
    cdef int64_t place
    found = {word}
    if words.is_sorted:
        for place in range(max(<int64_t>word - MOST_MARKS, 0), min(<uint64_t>word + MOST_MARKS, table.slots)):
            if load64(table.data + 8 * place) == hash:
                found.add(place + 1)
    else:
        place = home_of(table, hash)
        for _ in range(table.slots):
            slot = table.data + place * table.width
            if not load64(slot):
                break
            if load64(slot) == hash:
                found.add(load32(slot + 8))
            place = (place + 1) % table.slots
    return {own for own in found if 0 < own < words.n_ids}


cdef inline word_t own_id(const Numbering* numbering, word_t word) noexcept nogil:
    """The inverse of file_id, but NO_WORD for <unk>, <s> and </s>."""
    cdef word_t found = word + EOS
    cdef bint is_mark = not word
    cdef int i
    for i in range(numbering.n_skipped):
        found -= word > numbering.skipped[i]
        is_mark |= word == numbering.skipped[i]
    return NO_WORD if is_mark else found


cdef void find_words(const void* owner, const Key* keys, word_t* ids, int n) noexcept nogil:
    """Write lmkit's id of each word. The sentence marks are not found here, but in the lexicon itself."""
    cdef const HashedWords* words = <const HashedWords*>owner
    cdef uint64_t hashes[GROUP]
    cdef int i, size
    while n:
        size = min(n, <int>GROUP)
        for i in range(size):
            hashes[i] = word_hash(keys[i].text, keys[i].length)
        find_file_ids(words, hashes, ids, size)
        for i in range(size):
            ids[i] = own_id(&words.numbering, ids[i])
        keys, ids, n = keys + size, ids + size, n - size


def hashes_of(Lexicon lexicon not None):
    """Return KenLM's hash of each word."""
    result = np.empty(lexicon.table.size, np.uint64)
    cdef uint64_t[::1] out = result
    cdef const uint8_t* text
    cdef size_t word, length
    with nogil:
        for word in range(lexicon.table.size):
            length = spell(&lexicon.table, word, &text)
            out[word] = word_hash(text, length)
    return result


cdef class HashedLexicon(Lexicon):
    """Finds every word of the file, but spells only `marks`, a lexicon of <unk>, <s> and </s>."""

    def __init__(self, Lexicon marks not None, const uint8_t[::1] table, size_t width, word_t n_ids):
        """`table` has slots of 12 bytes, or ascending hashes of 8."""
        cdef Numbering* numbering = &self.words.numbering
        cdef const uint64_t[::1] hashes = hashes_of(marks)
        if width not in (8, 12) or <size_t>table.shape[0] < width or len(marks) != EOS + 1:
            raise ValueError("there are no words")
        Lexicon.__init__(self, *marks.arrays())
        self.data = table
        self.words.table = table_of(&table[0], table.shape[0] // width, width)
        self.words.is_sorted, self.words.n_ids = width == 8, n_ids
        find_file_ids(&self.words, &hashes[BOS], &numbering.marks[BOS], 2)
        skipped = ids_near(&self.words, hashes[BOS], numbering.marks[BOS])
        skipped |= ids_near(&self.words, hashes[EOS], numbering.marks[EOS])
        if len(skipped) > MOST_MARKS:
            raise ValueError(f"it holds <s> and </s> over {MOST_MARKS} times")
        numbering.n_skipped = len(skipped)
        for place, word in enumerate(sorted(skipped)):
            numbering.skipped[place] = word
        self.table.find_others, self.table.owner = find_words, &self.words

    def __len__(self):
        return <Py_ssize_t>self.words.n_ids + EOS - self.words.numbering.n_skipped

    def __reduce__(self):
        raise TypeError("a KenLM file's words cannot be pickled apart from their model")

    def hashes(self):
        """Return the hashes of the file's words, in any order."""
        keys = np.ndarray((self.words.table.slots,), np.uint64, self.data.base, 0, (self.words.table.width,))
        return keys[keys != 0]

    def file_ids(self, Py_ssize_t stop):
        """Return the file's id for each of lmkit's below `stop`; 0 for a mark that the file lacks."""
        result = np.empty(stop, np.uint32)
        cdef word_t[::1] out = result
        cdef Py_ssize_t word
        for word in range(stop):
            out[word] = file_id(&self.words.numbering, word)
        return result
