"""Back-off weights that make a model sum to one."""

from typing import Any

import numpy as np

from lmkit._core import estimators as kernels
from lmkit._core.arrays import Floats
from lmkit.models.backoff import BackoffModel, from_log10, to_log10
from lmkit.models.zeros import LOG_NEGLIGIBLE, LOG_ZERO
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS
from lmkit.text.vocabulary import Vocabulary

_LOG_TINY = -37  # still a normal float


def _weights(level: Level, probs: Floats, lower: Floats, work: Workspace) -> Floats:
    weights = work.empty(len(level.first_child) - 1, np.float32)

    def task(start: int, stop: int) -> None:
        first_child = level.first_child[start : stop + 1]
        span = slice(first_child[0], first_child[-1])
        kernels.normalise(first_child, lower[span], probs[span], weights[start:stop])

    work.each(task, len(weights))
    return weights


def normalise(trie: Trie, probs: list[Floats], work: Workspace) -> list[Floats]:
    """Return the back-off weights with which each context sums to one, and scale `probs` where none can.

    backoff(h) = (1 - sum_seen p(w|h)) / (1 - sum_seen p(w|h'))
    """
    probs[0][BOS] = 0
    probs[0] /= probs[0].sum(dtype=np.float64)
    return [
        _weights(trie.levels[k], probs[k], work.gather(probs[k - 1], trie.suffix(k, work)), work)
        for k in range(1, trie.order)
    ]


def to_log10_with_zeros(values: Floats, work: Workspace) -> Floats:
    """Take logarithms in place. That of zero is -99, since SRILM takes any other for a true probability."""

    def restore_zeros(start: int, stop: int) -> None:
        part = values[start:stop]
        part[part < LOG_NEGLIGIBLE] = LOG_ZERO

    to_log10(values, work)
    work.each(restore_zeros, len(values))
    return values


def normalised_model(
    vocabulary: Vocabulary, trie: Trie, probs: list[Floats], training: dict[str, Any], work: Workspace
) -> BackoffModel:
    """Return the model in which each n-gram has the given p(w|h). It takes `probs` over."""
    backoffs = normalise(trie, probs, work)
    probs[0][BOS] = 1  # lmplz writes its logarithm as 0.
    for column in backoffs:
        to_log10(column, work)
    for column in probs:
        to_log10_with_zeros(column, work)
    return BackoffModel(vocabulary, trie, probs, backoffs, training)


def probabilities(model: BackoffModel, k: int, work: Workspace) -> Floats:
    """Return p(w|h) for one order. It is 0 for <s>, whatever an ARPA file said, and else at most 1."""
    out, words = work.empty(model.trie.sizes[k], np.float32), model.trie.levels[k].word

    def task(start: int, stop: int) -> None:
        probs = from_log10(np.fmin(np.fmax(model.log_probs[k][start:stop], _LOG_TINY), 0))
        out[start:stop] = np.where(words[start:stop] == BOS, 0, probs)

    work.each(task, len(out))
    return out
