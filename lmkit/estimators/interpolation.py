"""The recursion that every estimator shares: each order is built on the one below it.

    p(w|h) = a(hw) + gamma(h) p(w|h')

where h' is h without its oldest word. Below the unigrams lies the uniform distribution. A method supplies
a and gamma for one order at a time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lmkit._core.arrays import Floats
from lmkit.counting.counts import NgramCounts
from lmkit.models.backoff import BackoffModel, to_log10
from lmkit.ngrams.trie import Trie
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS

# Takes k and the probabilities of levels[k - 1]. Returns those of levels[k], and its contexts' gamma.
SmoothOrder = Callable[[int, Floats], tuple[Floats, Floats]]


def uniform_probability(n_words: int) -> float:
    """Return 1 / (V - 1): every word of the vocabulary but <s> can be predicted."""
    return 1 / (n_words - 1)


def interpolate_orders(
    trie: Trie, n_words: int, smooth: SmoothOrder, work: Workspace
) -> tuple[list[Floats], list[Floats]]:
    """Smooth each order from the unigrams up. Return the probabilities and the log10 back-off weights."""
    lower = np.array([uniform_probability(n_words)], np.float32)
    probs, log_backoffs = [], []
    with progress("estimating", sum(trie.sizes), "n-gram") as bar:
        for k, level in enumerate(trie.levels):
            lower, gamma = smooth(k, lower)
            probs.append(lower)
            if k:
                log_backoffs.append(to_log10(gamma, work))
            bar.advance(len(level))
    return probs, log_backoffs


def interpolated_model(
    counts: NgramCounts, n_words: int, smooth: SmoothOrder, training: dict[str, Any], work: Workspace
) -> BackoffModel:
    """Return the result of `interpolate_orders` as a back-off model."""
    probs, log_backoffs = interpolate_orders(counts.trie, n_words, smooth, work)
    log_probs = [to_log10(column, work) for column in probs]
    log_probs[0][BOS] = 0  # <s> is never predicted, and lmplz writes 0 for it.
    return BackoffModel(counts.vocabulary, counts.trie, log_probs, log_backoffs, training)
