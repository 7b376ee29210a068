"""Back-off weights that make a model sum to one."""

from typing import Any

import numpy as np

from lmkit._core import smoothing
from lmkit.corpus.vocabulary import BOS, Vocabulary
from lmkit.counting.trie import Level, Trie
from lmkit.models.backoff import BackoffModel, to_log10
from lmkit.runtime.arrays import Floats
from lmkit.runtime.workspace import Workspace


def _weights(level: Level, probs: Floats, lower: Floats, work: Workspace) -> Floats:
    weights = work.empty(len(level.first_child) - 1, np.float32)

    def task(start: int, stop: int) -> None:
        first_child = level.first_child[start : stop + 1]
        span = slice(first_child[0], first_child[-1])
        smoothing.normalise(first_child, lower[span], probs[span], weights[start:stop])

    work.each(task, len(weights))
    return weights


def normalised_model(
    vocabulary: Vocabulary, trie: Trie, probs: list[Floats], training: dict[str, Any], work: Workspace
) -> BackoffModel:
    """Return the model in which each n-gram has the given p(w|h). It takes `probs` over.

    backoff(h) = (1 - sum_seen p(w|h)) / (1 - sum_seen p(w|h'))
    """
    probs[0][BOS] = 0
    probs[0] /= probs[0].sum(dtype=np.float64)
    backoffs = [
        _weights(trie.levels[k], probs[k], work.gather(probs[k - 1], trie.suffix(k, work)), work)
        for k in range(1, trie.order)
    ]
    probs[0][BOS] = 1  # lmplz writes its logarithm as 0.
    for column in (*probs, *backoffs):
        to_log10(column, work)
    return BackoffModel(vocabulary, trie, probs, backoffs, training)
