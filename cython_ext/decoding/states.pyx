"""A scorer over batches of states. Item 0 of each row is not the scorer's: it is the model's tag."""
from lmkit._core.scorer cimport Scorer, Step, state_t
from lmkit._core.types cimport UNK, word_t

import numpy as np


def advance(Scorer scorer not None, state_t[:, ::1] states not None, const word_t[::1] words not None,
            float scale):
    """Move each state on by its word, in place. Return the words' log10 probabilities times `scale`."""
    if states.shape[1] != scorer.state_size + 1 or words.shape[0] != states.shape[0]:
        raise ValueError("the states do not fit the scorer and the words")
    result = np.empty(states.shape[0], np.float32)
    cdef float[::1] scores = result
    cdef state_t* state
    cdef Step step
    cdef Py_ssize_t i
    with nogil:
        for i in range(states.shape[0]):
            state = &states[i, 0] + 1
            scorer.advance(state, words[i] if words[i] < scorer.n_words else UNK, state, &step)
            scores[i] = step.log_prob * scale
    return result


def next_scores(Scorer scorer not None, const state_t[:, ::1] states not None, float scale):
    """Return all words' log10 probabilities times `scale`, with a row for each state."""
    if states.shape[1] != scorer.state_size + 1:
        raise ValueError("the states do not fit the scorer")
    result = np.empty((states.shape[0], scorer.n_words), np.float32)
    cdef float[:, ::1] scores = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(states.shape[0]):
            scorer.next_scores(&states[i, 0] + 1, scale, &scores[i, 0])
    return result
