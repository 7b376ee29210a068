# cython: binding=False
"""One word at a time, from state to state, as decoders score. The names are KenLM's."""
cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject_RichCompare
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy

from lmkit._core.bits cimport prefetch
from lmkit._core.lexicon cimport OVERREAD, Key, find_word, make_key
from lmkit._core.packed cimport PackedScorer
from lmkit._core.scorer cimport BackoffScorer
from lmkit._core.sentence cimport SentenceScorer, utf8_of
from lmkit._core.trie cimport Level, child_address, child_start, find_child, search_depth
from lmkit._core.types cimport BOS, MAX_ORDER, NO_WORD, UNK, word_t

import numpy as np

from lmkit.errors import UsageError


cdef enum:
    INLINE = 7
    SHORT_WORD = 112

cdef struct Step:
    float log_prob
    int length


@cython.final
@cython.freelist(64)
cdef class State:
    """What a model must know of the words so far. After equal states, any words score alike."""
    # Newest first. For a back-off model, item k is the index of the last k + 1 words in the trie;
    # for another kind it is a word.
    cdef int64_t* items
    cdef int length
    cdef int64_t inline[INLINE]

    def __cinit__(self):
        self.items = self.inline

    def __dealloc__(self):
        if self.items != self.inline:
            PyMem_Free(self.items)

    cdef inline int fill(self, const int64_t* items, int length) except -1:
        cdef int64_t* larger
        cdef int k
        if length > INLINE and self.items == self.inline:
            larger = <int64_t*>PyMem_Malloc(MAX_ORDER * sizeof(int64_t))
            if not larger:
                raise MemoryError
            self.items = larger
        for k in range(length):
            self.items[k] = items[k]
        self.length = length
        return 0

    def __getstate__(self):
        return tuple([self.items[k] for k in range(self.length)])

    def __setstate__(self, saved):
        cdef int64_t items[MAX_ORDER]
        cdef int k, length = min(len(saved), MAX_ORDER - 1)
        for k in range(length):
            items[k] = saved[k]
        self.fill(items, length)

    def __reduce__(self):
        return State, (), self.__getstate__()

    def __copy__(self):
        cdef State result = State.__new__(State)
        result.fill(self.items, self.length)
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
    """A word's `log_prob` (log10), the `ngram_length` that matched, and whether it is unknown (`oov`)."""
    cdef readonly float log_prob
    cdef readonly int ngram_length
    cdef readonly bint oov

    def __init__(self, log_prob, ngram_length, oov):
        self.log_prob, self.ngram_length, self.oov = log_prob, ngram_length, oov

    def __reduce__(self):
        return FullScoreReturn, (self.log_prob, self.ngram_length, self.oov)

    def __repr__(self):
        return f"FullScoreReturn({self.log_prob!r}, {self.ngram_length}, {self.oov})"


cdef inline bint matters(BackoffScorer model, int k, int64_t node) noexcept:
    """Whether an n-gram of levels[k], as a context, changes any score."""
    if type(model) is PackedScorer:
        return (<PackedScorer>model).matters(k, node)
    cdef const Level* above = &model.trie.levels[k + 1]
    return model.log_backoffs[k][node] != 0 or child_start(above, node) < child_start(above, node + 1)


cdef int write_nodes(BackoffScorer model, const int64_t* nodes, int length, State state) except -1:
    length = min(length, model.trie.order - 1)
    while length and not matters(model, length - 1, nodes[length - 1]):
        length -= 1
    return state.fill(nodes, length)


cdef int start_searches(BackoffScorer model, State state) except -1:
    """Prefetch what any word's search after a state reads first, at every order at once."""
    cdef const Level* level
    cdef int64_t first, last
    cdef int k, depth
    for k in range(min(state.length, model.trie.order - 1)):
        level = &model.trie.levels[k + 1]
        if <uint64_t>state.items[k] >= <uint64_t>level.contexts:
            raise UsageError("the state was written by another model")
        first, last = child_start(level, state.items[k]), child_start(level, state.items[k] + 1) - 1
        if first <= last:
            depth = search_depth(first, last)
            prefetch(level.skip[depth] + (first >> 4 * depth))
            if last - first < 16:
                prefetch(level.skip[0] + first)
                prefetch(level.skip[0] + last)
                fetch_node(model, k + 1, first)
    return 0


cdef int step_backoff(BackoffScorer model, State before, word_t word, State after, Step* step) except -1:
    cdef const Level* levels = model.trie.levels
    cdef const int64_t* contexts = before.items
    cdef int64_t nodes[MAX_ORDER]
    cdef int k, n = min(before.length, model.trie.order - 1), length = 1
    fetch_node(model, 0, word)
    start_searches(model, before)
    for k in range(n):
        prefetch(model.log_backoffs[k] + contexts[k])
    nodes[0] = word
    while length <= n:
        nodes[length] = find_child(&levels[length], contexts[length - 1], word)
        if nodes[length] < 0:
            break
        fetch_node(model, length, nodes[length])
        length += 1
    step.log_prob, step.length = model.log_probs[length - 1][nodes[length - 1]], length
    for k in range(length - 1, n):
        step.log_prob += model.log_backoffs[k][contexts[k]]
    write_nodes(model, nodes, length, after)
    return start_searches(model, after)  # The memory arrives while Python gets to the next call.


cdef inline void fetch_node(BackoffScorer model, int k, int64_t node) noexcept:
    prefetch(model.log_probs[k] + node)
    if k + 1 < model.trie.order:
        prefetch(model.log_backoffs[k] + node)
        prefetch(child_address(&model.trie.levels[k + 1], node))


cdef int step_packed(PackedScorer model, State before, word_t word, State after, Step* step) except -1:
    cdef int64_t nodes[MAX_ORDER]
    step.length = model.step(before.items, before.length, word, nodes, &step.log_prob)
    if not step.length:
        raise UsageError("the state was written by another model")
    return write_nodes(model, nodes, step.length, after)


cdef class Stepper(SentenceScorer):
    cdef readonly int order
    cdef object index

    def __init__(self, vocabulary, int order, BackoffScorer backoff, score_ids):
        SentenceScorer.__init__(self, vocabulary.tokenizer, backoff, score_ids)
        self.order, self.index = order, vocabulary.index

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
        cdef word_t found = find_word(&self.tokenizer.lexicon.table, &key)
        return UNK if found == NO_WORD else <Py_ssize_t>found

    cdef int step_any(self, State before, word_t word, State after, Step* step) except -1:
        cdef int64_t words[MAX_ORDER]
        cdef int k, n = 0 if word == BOS else min(before.length, self.order - 1)
        words[0] = word
        memcpy(words + 1, before.items, 8 * n)
        scores, lengths = self.score_ids(np.array([<word_t>words[n - k] for k in range(n + 1)], np.uint32))
        step.log_prob, step.length = scores[n], max(lengths[n], 1)
        return after.fill(words, min(n + 1, self.order - 1))

    cdef inline int advance(self, State before, word_t word, State after, Step* step) except -1:
        if self.backoff is None:
            return self.step_any(before, word, after, step)
        if type(self.backoff) is PackedScorer:
            return step_packed(<PackedScorer>self.backoff, before, word, after, step)
        return step_backoff(self.backoff, before, word, after, step)

    def BeginSentenceWrite(self, State state not None):
        """Make `state` the start of a sentence."""
        cdef int64_t start = BOS
        if self.backoff is None:
            state.fill(&start, self.order > 1)
        else:
            write_nodes(self.backoff, &start, 1, state)

    def NullContextWrite(self, State state not None):
        """Make `state` the empty context."""
        state.length = 0

    def BaseScore(self, State in_state not None, word, State out_state not None):
        """Return a word's log10 probability after `in_state`, and write the state after it."""
        cdef Step step
        self.advance(in_state, self.find(word), out_state, &step)
        return step.log_prob

    def BaseFullScore(self, State in_state not None, word, State out_state not None):
        """As BaseScore, but return a FullScoreReturn."""
        cdef Step step
        cdef word_t found = self.find(word)
        self.advance(in_state, found, out_state, &step)
        cdef FullScoreReturn result = FullScoreReturn.__new__(FullScoreReturn)
        result.log_prob, result.ngram_length, result.oov = step.log_prob, step.length, found == UNK
        return result

    def __contains__(self, word):
        return self.find(word) != UNK
