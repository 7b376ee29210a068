"""Topics by probabilistic latent semantic analysis (Hofmann 1999): a factorisation of passages by words."""

from collections.abc import Sequence

import numpy as np

from lmkit._core.arrays import Floats, Ids
from lmkit._core.gated import n_topics
from lmkit.estimators.plre.nmf import Sparse, factorise
from lmkit.models.classes import ClassModel
from lmkit.models.gated.topics import Topics
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import MARKS

_MOST_FREQUENT = 0.002  # A word with a larger share of the text is not topical.
_PASSAGE = 48  # topical words; about four sentences
_FEWEST_PASSAGES = 4 * n_topics
_MOST_PASSAGES = 200_000
_ITERATIONS = 30
_PRIOR_COUNT = 0.01  # of each word in each topic


def _passages(ids: Ids, first_word: int) -> Ids:
    """Return the topical words, a row for each passage. A large text gives an even sample."""
    words = ids[ids >= first_word]
    passages = words[: len(words) - len(words) % _PASSAGE].reshape(-1, _PASSAGE)
    return passages[:: 1 + len(passages) // _MOST_PASSAGES]


def _class_lifts(model: ClassModel, lifts: Floats) -> Floats:
    sums = [np.bincount(model.classes, model.frequencies * column) for column in lifts.T]
    return np.column_stack(sums).astype(np.float32)


def _first_topical(frequencies: Floats) -> int:
    return len(MARKS) + int(np.count_nonzero(frequencies[len(MARKS) :] > _MOST_FREQUENT))


def has_enough_words(ids: Ids, frequencies: Floats) -> bool:
    """Whether a text has enough topical words to learn topics from, which one of characters has not."""
    first_word = _first_topical(frequencies)
    return (
        len(frequencies) - first_word >= 4 * n_topics and len(_passages(ids, first_word)) >= _FEWEST_PASSAGES
    )


def find_topics(ids: Ids, clusterings: Sequence[ClassModel], seed: int, work: Workspace) -> Topics:
    frequencies = clusterings[0].frequencies
    first_word = _first_topical(frequencies)
    passages = _passages(ids, first_word)
    rows, words = np.repeat(np.arange(len(passages)), _PASSAGE), passages.ravel().astype(np.int64)
    ones = [np.ones(len(words))]
    by_passage = Sparse.of(rows, words, ones, np.array([0, len(passages)]))
    by_word = Sparse.of(words, rows, ones, np.array([0, len(frequencies)]))
    for matrix in (by_passage, by_word):
        np.sqrt(matrix.values[0], out=matrix.values[0])  # Repeats are left to the caches.
    counts = factorise(by_passage, by_word, 0, n_topics, _ITERATIONS, seed, work)[1] + np.float32(
        _PRIOR_COUNT
    )
    priors = (counts.sum(axis=0, dtype=np.float64) / counts.sum(dtype=np.float64)).astype(np.float32)
    lifts = counts / counts.sum(axis=1, keepdims=True) / priors
    lifts[:first_word] = 1
    return Topics(first_word, priors, lifts, [_class_lifts(one, lifts) for one in clusterings])
