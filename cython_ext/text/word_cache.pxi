"""Remember the tokens of each raw word, so that Python and the tokenizer's library see only new words.

A word here starts at a run of whitespace that starts with a space. The first word of a line carries the line
feed before it, and the last one the line feed after it, since tokenizers treat those places differently.
"""

cdef enum:
    PENDING = 64
    AHEAD = 16
    LONGEST_SUM = 90000  # SentencePiece starts its running sum afresh a little beyond this

cdef uint32_t UNLEARNT = 0xFFFFFFFFU  # as an entry's start

cdef struct Entry:
    uint32_t start, length  # of its tokens, which each end in a space
    float cost              # minus its score under a unigram model
    float limit             # the line's cost up to which the tokens hold; below 0 if they never do


cdef inline const uint8_t* next_control(const uint8_t* p) noexcept nogil:
    """The first byte from p on that is a space or below it."""
    cdef uint64_t found
    while True:
        found = (load64(p) - 0x2121212121212121ULL) & ~load64(p) & 0x8080808080808080ULL
        if found:
            return p + (lowest_bit(found) >> 3)
        p += 8


cdef uint8_t[::1] grown(uint8_t[::1] array, size_t size):
    if size <= <size_t>array.shape[0]:
        return array
    if size >= 1 << 31:
        raise MemoryError
    cdef uint8_t[::1] result = np.empty(2 * size, np.uint8)
    result[:array.shape[0]] = array
    return result


cdef inline bint is_ascii(const uint8_t* text, size_t length) noexcept nogil:
    cdef uint8_t bits = 0
    cdef size_t i
    for i in range(length):
        bits |= text[i]
    return bits < 128


cdef uint8_t* split_words(const uint8_t* text, size_t length, uint8_t* out) noexcept nogil:
    """Write the words, each with a space. Return NULL if they may all be some kind of whitespace."""
    cdef uint8_t* start = out
    cdef bint is_visible = False
    cdef size_t i
    for i in range(length + 1):
        if i < length and not is_space(text[i]):
            is_visible |= 32 < text[i] < 128 or 0xC2 < text[i] < 0xE1 or text[i] > 0xE3
            out[0] = text[i]
            out += 1
        elif out > start and (out - 1)[0] != 32:
            out[0] = 32
            out += 1
    return out if is_visible else NULL


cdef class WordCache:
    """For each text: `cut` it, learn the new words, and `join` their tokens. For one thread at a time.

    The new words may first be shown to the normaliser in bulk, with `framed` and `learn_plain`. Those that
    are left go through `unlearnt` and `learn`.
    """
    cdef Lexicon words
    cdef Unigram unigram
    cdef uint8_t[::1] entry_memory, tokens
    cdef Entry* entries
    cdef size_t known, used  # the words before the present text, and the bytes of tokens
    cdef word_t[::1] text  # the words of the present text, with NO_WORD at the end of each line
    cdef Py_ssize_t length
    cdef Key keys[PENDING]
    cdef Py_ssize_t places[PENDING]
    cdef int pending

    def __init__(self, Unigram unigram=None):
        self.words = Lexicon(np.zeros(OVERREAD, np.uint8), np.zeros(1, np.uint32), growing=True)
        self.unigram = unigram
        self.entry_memory, self.tokens = np.empty(64, np.uint8), np.empty(64, np.uint8)

    @property
    def size(self):
        """Roughly the bytes in use."""
        return 36 * self.known + self.used + self.words.table.offsets[self.known]

    cdef int flush(self) except -1 nogil:
        cdef word_t word
        cdef int i
        for i in range(self.pending):
            word = self.words.table.slots[self.keys[i].hash & self.words.table.mask]
            prefetch(self.words.table.offsets + (word if word != NO_WORD else 0))
        for i in range(self.pending):
            word = self.words.table.slots[self.keys[i].hash & self.words.table.mask]
            prefetch(self.words.table.text + self.words.table.offsets[word if word != NO_WORD else 0])
        for i in range(self.pending):
            word = find_word(&self.words.table, &self.keys[i])
            self.text[self.places[i]] = word if word != NO_WORD else self.words.add(&self.keys[i])
        self.pending = 0
        return 0

    cdef inline int push(self, const uint8_t* start, const uint8_t* stop) except -1 nogil:
        cdef Key* key = &self.keys[self.pending]
        make_key(key, start, stop - start)
        prefetch(self.words.table.slots + (key.hash & self.words.table.mask))
        self.places[self.pending] = self.length
        self.length += 1
        self.pending += 1
        return self.flush() if self.pending == PENDING else 0

    cdef int cut_line(self, const uint8_t* p, const uint8_t* end) except -1 nogil:
        cdef const uint8_t* start = p - 1
        cdef const uint8_t* gap
        while p < end and is_space(p[0]):
            p += 1
        if p == end:
            return 0
        while p < end and p[0] <= 32:
            p += 1
        while True:
            gap = p = next_control(p)
            while p < end and p[0] <= 32:
                p += 1
            if p == end:
                return self.push(start, end + 1)
            if gap[0] == 32:
                self.push(start, gap)
                start = gap

    def cut(self, const uint8_t[::1] data):
        """Take lines that each end in a line feed, and return the number of new words."""
        cdef size_t size = data.shape[0]
        if not size or data[size - 1] != 10:
            raise ValueError("the last line has no line feed")
        cdef uint8_t[::1] padded = np.empty(size + 1 + OVERREAD, np.uint8)
        cdef const uint8_t* line = &padded[1]
        cdef const uint8_t* end = line + size
        cdef const uint8_t* stop
        self.text, self.length = np.empty(size + 1, np.uint32), 0
        with nogil:
            padded[0] = 10
            memcpy(&padded[1], &data[0], size)
            padded[size + 1:] = 0
            while line < end:
                stop = <const uint8_t*>memchr(line, 10, end - line)
                self.cut_line(line, stop)
                self.text[self.length] = NO_WORD
                self.length += 1
                line = stop + 1
            self.flush()
        self.entry_memory = grown(self.entry_memory, self.words.table.size * sizeof(Entry))
        self.entries = <Entry*>&self.entry_memory[0]
        for size in range(self.known, self.words.table.size):
            self.entries[size] = Entry(UNLEARNT, 0, 0, -1)
        return self.words.table.size - self.known

    def framed(self, bint ascii):
        """Return the new words that are ASCII, or the others, a line each, between dummy words."""
        cdef const uint8_t* word
        cdef size_t i, length, first = self.known, last = self.words.table.size
        cdef const uint32_t* offsets = self.words.table.offsets
        cdef size_t room = offsets[last] - offsets[first] + 4 * (last - first)
        cdef uint8_t[::1] buffer = np.empty(room + 1, np.uint8)
        cdef uint8_t* out = &buffer[0]
        with nogil:
            for i in range(first, last):
                length = spell(&self.words.table, i, &word)
                if is_ascii(word, length) != ascii:
                    continue
                if word[0] == 10:
                    word, length = word + 1, length - 1
                else:
                    out[0] = c"a"
                    out += 1
                memcpy(out, word, length)
                out += length
                if (out - 1)[0] != 10:
                    memcpy(out, b" a\n", 3)
                    out += 3
        return PyBytes_FromStringAndSize(<char*>&buffer[0], out - &buffer[0])

    cdef inline void store(self, size_t word, const uint8_t* end, float score, float margin) noexcept nogil:
        """Keep the tokens that were written after the last ones.

        Each addition to a 32-bit sum errs by up to 2^-24 of it, and a piece has at least a byte.
        """
        cdef size_t length = end - &self.tokens[self.used]
        self.entries[word] = Entry(self.used, length, fabs(score), margin * (1 << 23) / max(length, 1))
        self.used += length

    def learn_plain(self, bytes normalized not None, bint ascii):
        """Take what the normaliser made of `framed`, and learn the words that need no library."""
        cdef const uint8_t* line = normalized
        cdef const uint8_t* end = line + len(normalized)
        cdef const uint8_t* stop
        cdef const uint8_t* word
        cdef const uint8_t* text
        cdef uint8_t* out
        cdef Py_ssize_t length
        cdef size_t i
        cdef float score, margin
        self.tokens = grown(self.tokens, self.used + 6 * len(normalized) + OVERREAD)
        with nogil:
            for i in range(self.known, self.words.table.size):
                length = spell(&self.words.table, i, &word)
                if is_ascii(word, length) != ascii:
                    continue
                stop = <const uint8_t*>memchr(line, 10, end - line)
                if not stop:
                    raise ValueError("a word's line is missing")
                text = line + (word[0] != 10)
                length = max(0, stop - text - 2 * (word[length - 1] != 10))
                line, score, margin, out = stop + 1, 0, INFINITY, &self.tokens[self.used]
                if self.unigram is None:
                    out = split_words(text, length, out)
                else:
                    if 3 * length + 3 >= self.unigram.text.shape[0]:
                        with gil:
                            self.unigram.reserve(3 * length + 3)
                    out = self.unigram.tokenize(text, length, &score, &margin, out)
                if out:
                    self.store(i, out, score, margin)

    def unlearnt(self):
        """Return the new words that have no tokens yet."""
        cdef size_t i
        return [self.words.word(i) for i in range(self.known, self.words.table.size)
                if self.entries[i].start == UNLEARNT]

    def learn(self, list tokens not None):
        """Take those words' tokens, as bytes with spaces between; None if they depend on the line."""
        cdef size_t word = self.known, length
        cdef uint8_t* start
        cdef float score, margin
        cdef bytes own
        for own in tokens:
            while word < self.words.table.size and self.entries[word].start != UNLEARNT:
                word += 1
            if word == self.words.table.size:
                raise ValueError("there are more tokens than words")
            if own is not None:
                length, score, margin = len(own) + 1 if own else 0, 0, INFINITY
                self.tokens = grown(self.tokens, self.used + 3 * length + OVERREAD)
                start = &self.tokens[self.used]
                memcpy(start, <const char*>own, len(own))
                start[len(own)] = 32
                if self.unigram is not None:
                    self.unigram.reserve(length)
                    self.unigram.segment(start, length, &score, &margin, start + length)
                self.store(word, start + length, score, margin)
            word += 1

    def join(self):
        """Return the text's tokens, line for line, and the numbers of the lines that are left empty for the
        caller to tokenize whole."""
        cdef const uint8_t* tokens = &self.tokens[0]
        cdef const Entry* entries = self.entries
        cdef const Entry* entry
        cdef size_t room = 16
        cdef Py_ssize_t i, number = 0
        self.known = self.words.table.size
        with nogil:
            for i in range(self.length):
                room += 1 if self.text[i] == NO_WORD else 2 * entries[self.text[i]].length
        cdef uint8_t[::1] buffer = np.empty(room + OVERREAD, np.uint8)
        cdef uint8_t* out = &buffer[0]
        cdef uint8_t* line = out
        cdef uint8_t* summed = out  # `score` is the library's running sum up to here
        cdef float cost = 0, score = 0, margin = 0
        cdef bint failed = False
        failures = []
        with nogil:
            for i in range(self.length):
                if i + AHEAD < self.length and self.text[i + AHEAD] != NO_WORD:
                    prefetch(tokens + entries[self.text[i + AHEAD]].start)
                if self.text[i] == NO_WORD:
                    if failed:
                        out = line
                        with gil:
                            failures.append(number)
                    out += out == line
                    (out - 1)[0] = 10
                    line = summed = out
                    cost, score, failed, number = 0, 0, False, number + 1
                    continue
                entry = &entries[self.text[i]]
                cost += entry.cost
                if cost < entry.limit:
                    if entry.length <= 16:
                        memcpy(out, &tokens[entry.start], 16)
                    else:
                        memcpy(out, &tokens[entry.start], entry.length)
                    out += entry.length
                elif entry.limit >= 0 and cost < LONGEST_SUM:
                    score = self.unigram.add_scores(summed, out - summed, score)
                    summed = out = self.unigram.segment(&tokens[entry.start], entry.length, &score, &margin,
                                                        out)
                else:
                    failed = True
        self.text, self.length = None, 0
        return PyBytes_FromStringAndSize(<char*>&buffer[0], out - &buffer[0]), failures
