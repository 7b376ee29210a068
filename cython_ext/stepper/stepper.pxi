"""One word at a time, from state to state, as decoders score. The names are KenLM's."""

cdef enum:
    INLINE = 7
    SHORT_WORD = 112


@cython.final
@cython.freelist(64)
cdef class State:
    """What a model must know of the words so far. After equal states, any words score alike.

    >>> model = lmkit.kenlm.Model("model.lm")
    >>> state, after = lmkit.kenlm.State(), lmkit.kenlm.State()
    >>> model.BeginSentenceWrite(state)
    >>> state == after
    False
    """
    cdef state_t* items  # a scorer's state, with zeros from `length` to `capacity`
    cdef int length
    cdef int capacity
    cdef state_t inline[INLINE]

    def __cinit__(self):
        self.items = self.inline
        self.capacity = INLINE

    def __dealloc__(self):
        if self.items != self.inline:
            PyMem_Free(self.items)

    cdef inline int reserve(self, int capacity) except -1:
        cdef state_t* larger
        if capacity > self.capacity:
            larger = <state_t*>PyMem_Calloc(capacity, sizeof(state_t))
            if not larger:
                raise MemoryError
            memcpy(larger, self.items, self.length * sizeof(state_t))
            if self.items != self.inline:
                PyMem_Free(self.items)
            self.items, self.capacity = larger, capacity
        return 0

    cdef inline void settle(self, int size) noexcept:
        """Make the first `size` items the whole state."""
        cdef int k
        for k in range(size, self.length):
            self.items[k] = 0
        while size and not self.items[size - 1]:
            size -= 1
        self.length = size

    def __getstate__(self):
        return tuple([<object>self.items[k] - 1 for k in range(self.length)])

    def __setstate__(self, saved):
        items = [item + 1 for item in saved]
        self.settle(0)
        self.reserve(len(items))
        for item in items:
            self.items[self.length] = item
            self.length += 1
        self.settle(self.length)

    def __reduce__(self):
        return State, (), self.__getstate__()

    def __copy__(self):
        cdef State result = State.__new__(State)
        result.reserve(self.length)
        memcpy(result.items, self.items, self.length * sizeof(state_t))
        result.length = self.length
        return result

    def __deepcopy__(self, memo=None):
        return self.__copy__()

    def __richcmp__(self, other, int operation):
        if not isinstance(other, State):
            return NotImplemented
        cdef int sign = self.length - (<State>other).length
        return PyObject_RichCompare(sign or memcmp(self.items, (<State>other).items, 8 * self.length), 0,
                                    operation)

    def __hash__(self):
        cdef uint64_t value = self.length
        cdef int k
        for k in range(self.length):
            value = (value ^ value >> 29 ^ <uint64_t>self.items[k]) * 0x9E3779B97F4A7C15ULL
        return <Py_ssize_t>(value >> 1)


@cython.final
@cython.freelist(8)
cdef class FullScoreReturn:
    """A word's `log_prob` (log10), the `ngram_length` that matched, and whether it is unknown (`oov`).

    >>> model = lmkit.kenlm.Model("model.lm")
    >>> state, after = lmkit.kenlm.State(), lmkit.kenlm.State()
    >>> model.BaseFullScore(state, "xyzzy", after).oov
    True
    """
    cdef readonly float log_prob
    cdef readonly int ngram_length
    cdef readonly bint oov

    def __init__(self, log_prob, ngram_length, oov):
        self.log_prob, self.ngram_length, self.oov = log_prob, ngram_length, oov

    def __reduce__(self):
        return FullScoreReturn, (self.log_prob, self.ngram_length, self.oov)

    def __repr__(self):
        return f"FullScoreReturn({self.log_prob!r}, {self.ngram_length}, {self.oov})"


cdef class Stepper(SentenceScorer):
    cdef readonly int order
    cdef object index

    def __init__(self, vocabulary, Scorer scorer not None):
        SentenceScorer.__init__(self, vocabulary, scorer)
        self.order = scorer.order
        self.index = vocabulary.index

    cdef inline Py_ssize_t find(self, word) except -1:
        cdef uint8_t padded[SHORT_WORD + OVERREAD]
        cdef Py_ssize_t size = 0
        cdef const char* text = utf8_of(word, &size)
        cdef Key key
        if self.index is None:
            raise ValueError("the model was not initialised")
        if not text or size > SHORT_WORD or text[0] == c" ":
            if not isinstance(word, (str, bytes)):
                raise TypeError(f"a word is str or bytes, not {type(word).__name__}")
            return self.index(word)
        memcpy(padded, text, size)
        make_key(&key, padded, size)
        cdef word_t found = find_word(&self.splitter.lexicon.table, &key)
        return UNK if found == NO_WORD else <Py_ssize_t>found

    cdef inline int advance(self, State before, word_t word, State after, Step* step) except -1:
        if self.scorer is None:
            raise ValueError("the model was not initialised")
        cdef int size = self.scorer.state_size
        before.reserve(size)
        after.reserve(size)
        after.length = max(after.length, size)  # It may be written in part, if `before` is refused.
        self.scorer.advance(before.items, word, after.items, step)
        after.settle(size)
        return 0

    cdef inline Py_ssize_t take(self, State before, word, State after, Step* step) except -1:
        """Advance by a word as Python gives it, and return its id."""
        cdef Py_ssize_t found = self.find(word)
        self.advance(before, found, after, step)
        if found == UNK and self.open_vocabulary is not None:
            step.log_prob += <double>self.open_vocabulary.spelling_of(word)
        return found

    def BeginSentenceWrite(self, State state not None):
        """Make `state` the start of a sentence.

        >>> model = lmkit.kenlm.Model("model.lm")
        >>> state, after = lmkit.kenlm.State(), lmkit.kenlm.State()
        >>> model.BeginSentenceWrite(state)
        >>> model.BaseFullScore(state, "we", after).ngram_length
        2
        """
        cdef Step step
        state.settle(0)
        self.advance(state, BOS, state, &step)

    def NullContextWrite(self, State state not None):
        """Make `state` the empty context.

        >>> model = lmkit.kenlm.Model("model.lm")
        >>> state, after = lmkit.kenlm.State(), lmkit.kenlm.State()
        >>> model.NullContextWrite(state)
        >>> model.BaseFullScore(state, "we", after).ngram_length
        1
        """
        state.settle(0)

    def BaseScore(self, State in_state not None, word, State out_state not None):
        """Return a word's log10 probability after `in_state`, and write the state after it.

        >>> model = lmkit.kenlm.Model("model.lm")
        >>> state, after = lmkit.kenlm.State(), lmkit.kenlm.State()
        >>> model.BeginSentenceWrite(state)
        >>> model.BaseScore(state, "we", after) == model.score("we", eos=False)
        True
        """
        cdef Step step
        self.take(in_state, word, out_state, &step)
        return step.log_prob

    def BaseFullScore(self, State in_state not None, word, State out_state not None):
        """As BaseScore, but return a FullScoreReturn.

        >>> model = lmkit.kenlm.Model("model.lm")
        >>> state, after = lmkit.kenlm.State(), lmkit.kenlm.State()
        >>> model.BaseFullScore(state, "we", after).oov
        False
        """
        cdef Step step
        cdef word_t found = self.take(in_state, word, out_state, &step)
        cdef FullScoreReturn result = FullScoreReturn.__new__(FullScoreReturn)
        result.log_prob, result.ngram_length, result.oov = step.log_prob, step.length, found == UNK
        return result

    def __contains__(self, word):
        return self.find(word) != UNK
