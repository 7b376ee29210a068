"""The last step of every tokenizer: split lines at whitespace or into characters, and look the tokens up."""

cdef enum:
    PENDING = 256
    MOST_IN_A_MASK = 32  # words in 64 bytes; so many more can always wait
    NO_MARK = -1
    LONG_TEXT = 1 << 18  # bytes in one call, from which a shortcut for so many frequent words pays
    SHORT_WORDS = (1 << 16) - 1

cdef const uint8_t* SPACE_TOKEN = b"<space>                 "

# Words wait here to be looked up together, so that their cache misses overlap.
cdef struct Sink:
    Key keys[PENDING]
    word_t* targets[PENDING]
    int pending
    word_t* out
    void* shortcut  # ShortWords, or NULL

cdef struct Line:
    bint has_words
    bint has_bos
    bint ends_in_eos
    bint space_due


cdef int flush(Lexicon lexicon, Sink* sink) except -1 nogil:
    cdef const WordTable* table = &lexicon.table
    cdef word_t found[PENDING]
    cdef word_t word
    cdef int i
    if sink.shortcut:
        sink.pending = (<ShortWords>sink.shortcut).find(sink.keys, sink.targets, sink.pending)
    if table.find_others:
        table.find_others(table.owner, sink.keys, found, sink.pending)
        for i in range(sink.pending):
            sink.targets[i][0] = UNK if found[i] == NO_WORD else found[i]
        sink.pending = 0
    for i in range(sink.pending):
        make_key(&sink.keys[i], sink.keys[i].text, sink.keys[i].length)
        prefetch(table.slots + (sink.keys[i].hash & table.mask))
    for i in range(sink.pending):
        word = table.slots[sink.keys[i].hash & table.mask]
        prefetch(table.text + table.offsets[word if word < table.size else 0])
    for i in range(sink.pending):
        word = find_word(table, &sink.keys[i])
        if word == NO_WORD:
            word = lexicon.add(&sink.keys[i]) if lexicon.growing else UNK
        sink.targets[i][0] = word
    sink.pending = 0
    return 0


cdef inline int push(Lexicon lexicon, Sink* sink, const uint8_t* text, size_t length) except -1 nogil:
    cdef Key* key = &sink.keys[sink.pending]
    key.text, key.length = text, length
    sink.targets[sink.pending] = sink.out
    sink.out += 1
    sink.pending += 1
    return flush(lexicon, sink) if sink.pending >= PENDING - MOST_IN_A_MASK else 0


cdef inline void push_plain(Sink* sink, const uint8_t* text, uint64_t* starts, uint64_t* stops,
                            uint8_t unk_initial) noexcept nogil:
    """Take words out of two masks, until one may be a mark. This is `push`, with its state in registers."""
    cdef uint64_t firsts = starts[0], ends = stops[0]
    cdef Py_ssize_t pending = sink.pending
    cdef word_t* out = sink.out
    cdef const uint8_t* word
    while ends:
        word = text + lowest_bit(firsts)
        if word[0] == c"<" or word[0] == unk_initial:
            break
        sink.keys[pending].text = word
        sink.keys[pending].length = text + lowest_bit(ends) - word
        sink.targets[pending] = out
        firsts &= firsts - 1
        ends &= ends - 1
        pending += 1
        out += 1
    starts[0], stops[0] = firsts, ends
    sink.pending, sink.out = pending, out


cdef int find_mark(Splitter self, const uint8_t* text, size_t length) noexcept nogil:
    if length == 3 and memcmp(text, b"<s>", 3) == 0:
        return BOS
    if length == 4 and memcmp(text, b"</s>", 4) == 0:
        return EOS
    if length == 5 and memcmp(text, b"<unk>", 5) == 0:
        return UNK
    if length == self.unk_length and memcmp(text, self.unk, length) == 0:
        return UNK
    return NO_MARK


cdef int take_any(Splitter self, Sink* sink, Line* line, const uint8_t* text, size_t length,
                  Faults* faults) except -1 nogil:
    """Take one run of bytes between whitespace, whatever it is."""
    cdef int mark = find_mark(self, text, length)
    cdef size_t step
    faults.stray_marks += line.ends_in_eos
    line.ends_in_eos = mark == EOS
    if mark == BOS:
        faults.stray_marks += line.has_words or line.has_bos
        line.has_bos |= not line.has_words
    if mark == BOS or mark == EOS:
        return 0
    if self.chars and line.space_due:
        push(self.lexicon, sink, SPACE_TOKEN, 7)
    line.has_words = line.space_due = True
    if mark == UNK:
        sink.out[0] = UNK
        sink.out += 1
    elif self.chars:
        while length:
            step = max(1, utf8_length(text, length))
            push(self.lexicon, sink, text, step)
            text += step
            length -= step
    else:
        faults.long_word |= length > MAX_WORD_BYTES and self.lexicon.growing
        push(self.lexicon, sink, text, length)
    return 0


cdef int split_into(Splitter self, Sink* sink, const uint8_t* text, size_t length, const Rules* rules,
                    Faults* faults) except -1 nogil:
    cdef Line line = Line(rules.open_start, False, False, rules.open_start and is_space(text[0]))
    cdef word_t* first = sink.out
    cdef word_t* before
    cdef const uint8_t* end = text + length
    cdef const uint8_t* word
    cdef uint64_t inside, starts, stops
    cdef size_t n
    cdef bint plain = not self.chars
    cdef uint8_t unk_initial = self.unk[0]
    sink.out += not rules.open_start
    while text < end:  # 64 bytes at a time, never starting inside a word
        inside = ~space_mask(text)
        if end - text < 64:
            inside &= (<uint64_t>1 << (end - text)) - 1
        starts, stops = inside & ~(inside << 1), ~inside & (inside << 1)
        while stops:
            if plain and not line.ends_in_eos:
                before = sink.out
                push_plain(sink, text, &starts, &stops, unk_initial)
                line.has_words |= sink.out != before
                if sink.pending >= PENDING - MOST_IN_A_MASK:
                    flush(self.lexicon, sink)
                if not stops:
                    break
            word, n = text + lowest_bit(starts), lowest_bit(stops) - lowest_bit(starts)
            starts &= starts - 1
            stops &= stops - 1
            take_any(self, sink, &line, word, n, faults)
        if starts == 1:
            n = 64
            while text + n < end and not is_space(text[n]):
                n += 1
            take_any(self, sink, &line, text, n, faults)
            text += n
        else:
            text += lowest_bit(starts) if starts else 64
    if not (line.has_words or rules.keep_empty or rules.open_end):
        sink.out = first
        return 0
    if not rules.open_start:
        first[0] = <word_t>BOS if rules.bos or line.has_bos else NO_WORD
    if rules.open_end:
        faults.stray_marks += line.ends_in_eos
    else:
        sink.out[0] = <word_t>EOS if rules.eos or line.ends_in_eos else NO_WORD
        sink.out += 1
    return 0


cdef inline const uint8_t* line_end(const uint8_t* text, const uint8_t* end) noexcept nogil:
    cdef const uint8_t* found = <const uint8_t*>memchr(text, c"\n", end - text)
    return found if found else end


cdef class Splitter:
    """Splits text into the ids of `lexicon`. Threads may share one, unless the lexicon is growing."""

    def __init__(self, Lexicon lexicon not None, bint chars, bytes unk not None):
        self.lexicon, self.chars, self._unk = lexicon, chars, unk
        self.unk, self.unk_length = unk, len(unk)

    cdef Py_ssize_t split_line(self, const uint8_t* text, size_t length, Rules rules, word_t* out,
                               Faults* faults) except -1 nogil:
        cdef Sink sink
        sink.pending, sink.out, sink.shortcut = 0, out, NULL
        split_into(self, &sink, text, length, &rules, faults)
        flush(self.lexicon, &sink)
        return sink.out - out

    def split(self, const uint8_t[::1] data, *, bint bos=True, bint eos=True, bint keep_empty=False,
              bint open_start=False, bint open_end=False):
        """Split lines; the last needs no line feed.

        Return the ids, the number of ids up to each line's end, the number of stray marks, the first
        line that has one, and the first line that added an overlong word to a growing lexicon. To any
        other lexicon such a word is just unknown. Lines count from 0; -1 is none.
        """
        cdef Py_ssize_t size = data.shape[0], lines, i, stray_line = -1, long_line = -1
        cdef uint8_t[::1] padded = np.empty(size + PADDING, np.uint8)
        cdef const uint8_t* text = &padded[0]
        cdef const uint8_t* end = text + size
        cdef const uint8_t* stop
        with nogil:
            if size:
                memcpy(&padded[0], &data[0], size)
            padded[size:] = 0
            lines = line_feeds(text, size) + (size > 0 and text[size - 1] != c"\n")
        ids = np.empty((size if self.chars else size // 2) + 2 * lines + 2, np.uint32)
        ends = np.empty(lines, np.int64)
        cdef word_t[::1] ids_view = ids
        cdef int64_t[::1] ends_view = ends
        cdef Faults faults = Faults(0, False)
        cdef Rules rules = Rules(bos, eos, keep_empty, False, False)
        cdef Sink sink
        sink.pending, sink.out, sink.shortcut = 0, &ids_view[0], NULL
        if size >= LONG_TEXT and not self.lexicon.growing and not self.lexicon.table.find_others:
            if self.shortcut is None:
                shortcut = ShortWords(self.lexicon, SHORT_WORDS)
                if self.shortcut is None:  # Another thread may have come first, and be using its own.
                    self.shortcut = shortcut
            sink.shortcut = <void*>self.shortcut
        with nogil:
            for i in range(lines):
                stop = line_end(text, end)
                rules.open_start = open_start and i == 0
                rules.open_end = open_end and i == lines - 1
                split_into(self, &sink, text, stop - text, &rules, &faults)
                ends_view[i] = sink.out - &ids_view[0]
                if faults.stray_marks and stray_line < 0:
                    stray_line = i
                if faults.long_word and long_line < 0:
                    long_line = i
                text = stop + 1
            flush(self.lexicon, &sink)
        return ids[:sink.out - &ids_view[0]].copy(), ends, faults.stray_marks, stray_line, long_line
