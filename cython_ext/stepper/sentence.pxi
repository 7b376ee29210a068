"""One sentence at a time, at the least cost a call."""

cdef enum:
    SHORT = 2048  # bytes; a longer sentence gets memory of its own, and lets go of the GIL


cdef class Scratch:
    def __cinit__(self, size_t capacity):
        cdef size_t tokens = capacity + 3
        self.memory = PyMem_Malloc(9 * tokens + capacity + PADDING)
        if not self.memory:
            raise MemoryError
        self.capacity, self.ids = capacity, <word_t*>self.memory
        self.scores = <float*>(self.ids + tokens)
        self.lengths = <uint8_t*>(self.scores + tokens)
        self.text = self.lengths + tokens

    def __dealloc__(self):
        PyMem_Free(self.memory)


cdef inline double total(Scratch scratch) noexcept:
    cdef double log_prob = 0
    cdef Py_ssize_t i
    for i in range(scratch.n):
        log_prob += scratch.scores[i]
    return log_prob


cdef int add_spellings(Scratch scratch, vocabulary) except -1:
    cdef Py_ssize_t i
    unknown = [i for i in range(scratch.n) if scratch.ids[i] == UNK]
    if unknown:
        line = scratch.text[:scratch.size].replace(b"\n", b" ")
        for i, log_prob in zip(unknown, vocabulary.spellings_in(line)):
            scratch.scores[i] += <double>log_prob
    return 0


cdef class SentenceScorer:
    """Scores each sentence as the start of a document. It takes the scorer over."""

    def __init__(self, vocabulary, Scorer scorer not None):
        self.splitter = vocabulary.splitter
        self.prepare = vocabulary.prepare_sentence
        self.rewrites = vocabulary.tokenizer.rewrites
        self.open_vocabulary = None if vocabulary.speller is None else vocabulary
        self.scorer = scorer
        self.scratch = Scratch(SHORT)

    cdef Scratch split(self, sentence, bint bos, bint eos, bint shared):
        """A `shared` scratch is good only until Python code runs, since another thread may then fill it."""
        cdef Py_ssize_t size = 0
        cdef const char* text = utf8_of(sentence, &size)
        cdef bytes encoded
        cdef Py_ssize_t breaks = 0  # Token ids may hold several sentences, which are prepared as lines.
        if self.scratch is None:
            raise ValueError("the model was not initialised")
        if not text or self.rewrites or memchr(text, 0xEF, size):  # 0xEF may start a byte-order mark.
            encoded = self.prepare(sentence)
            text, size = encoded, len(encoded)
            breaks = encoded.count(b"\n")
        cdef Scratch scratch = self.scratch
        if size + breaks > SHORT or not shared:
            scratch = Scratch(size + breaks)
        cdef Faults faults = Faults(0, False)
        scratch.size = size
        memcpy(scratch.text, text, size)
        memset(scratch.text + size, 0, PADDING)
        cdef Rules rules = Rules(bos, eos, True, False, False)
        cdef const uint8_t* line = scratch.text
        cdef const uint8_t* end = line + size
        cdef const uint8_t* stop
        cdef Py_ssize_t i
        scratch.n = 0
        for i in range(breaks + 1):
            stop = <const uint8_t*>memchr(line, c"\n", end - line) if i < breaks else end
            scratch.n += self.splitter.split_line(line, stop - line, rules, scratch.ids + scratch.n, &faults)
            line = stop + 1
        scratch.stray_marks = faults.stray_marks
        return scratch

    cdef Scratch run(self, sentence, bint bos, bint eos, bint shared):
        cdef Scratch scratch = self.split(sentence, bos, eos, shared and self.open_vocabulary is None)
        cdef Scorer scorer = self.scorer
        if scratch.capacity <= SHORT:  # The GIL keeps other threads from the scorer.
            scorer.new_document()
            scorer.score_ids(scratch.ids, scratch.n, scratch.scores, scratch.lengths)
        else:
            scorer = scorer.fork()
            with nogil:
                scorer.new_document()
                scorer.score_ids(scratch.ids, scratch.n, scratch.scores, scratch.lengths)
        if self.open_vocabulary is not None:
            add_spellings(scratch, self.open_vocabulary)
        return scratch

    def _score_each(self, sentences, bint bos, bint eos):
        """Return the scores of a list of sentences, or None if the text reader would warn about them."""
        cdef Py_ssize_t i, words = 0, unknown = 0
        cdef Scratch scratch
        scores = []
        for sentence in sentences:
            scratch = self.run(sentence, bos, eos, True)
            if scratch.stray_marks:
                return None
            words += scratch.n - 2
            for i in range(scratch.n):
                unknown += scratch.ids[i] == UNK
            scores.append(total(scratch))
        return np.array(scores, np.float64) if 2 * unknown <= words else None

    def score(self, sentence, bint bos=True, bint eos=True):
        """Return a sentence's log10 probability, by default from <s> and with its </s>.

        >>> model = lmkit.kenlm.Model("model.lm")
        >>> model.score("we must act") > model.score("act must we")
        True
        """
        return total(self.run(sentence, bos, eos, True))

    def perplexity(self, sentence):
        """Return a sentence's perplexity, with its </s> counted as a token.

        >>> model = lmkit.kenlm.Model("model.lm")
        >>> model.perplexity("we must act") < model.perplexity("act must we")
        True
        """
        cdef Scratch scratch = self.run(sentence, True, True, True)
        cdef Py_ssize_t i, tokens = 0
        for i in range(scratch.n):
            tokens += scratch.lengths[i] != 0
        return pow(10, min(-total(scratch) / tokens, 308))

    def full_scores(self, sentence, bint bos=True, bint eos=True):
        """Yield (log10 probability, length of the n-gram that matched, unknown) for each token.

        >>> model = lmkit.kenlm.Model("model.lm")
        >>> [unknown for _, _, unknown in model.full_scores("we xyzzy")]
        [False, True, False]
        """
        cdef Scratch scratch = self.run(sentence, bos, eos, False)
        cdef Py_ssize_t i
        return iter([(scratch.scores[i], scratch.lengths[i], scratch.ids[i] == UNK)
                     for i in range(scratch.n) if scratch.lengths[i]])
