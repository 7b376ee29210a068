"""Fit the cache's weight on held-out text."""

from collections.abc import Iterable

import numpy as np

from lmkit._core.arrays import Floats, Ids, Lengths, Nodes
from lmkit._core.scorers import Cache
from lmkit.models.backoff import from_log10
from lmkit.runtime.workspace import ranges

_DECIMALS = 4  # of a fitted weight, so that it can be typed in again
_PIECE = 1 << 16  # tokens at a time, since a line may be a whole corpus
_SMALLEST = 1e-300


def fit_weight(text: Iterable[tuple[Ids, Nodes, Floats, Lengths]]) -> float | None:
    """Return the weight that makes a text likeliest, or None if the text is empty.

    It comes in batches: the ids, where documents start, and the scores and lengths without the cache.
    The slope of sum log(p + weight (q - p)) only falls, so bisection finds its zero.
    """
    cache, parts = Cache(), [np.zeros(0)]
    for ids, breaks, scores, lengths in text:
        for start, stop in ranges(len(ids), _PIECE) or [(0, 0)]:
            p = from_log10(scores[start:stop]).clip(_SMALLEST, 1 / _SMALLEST)
            q = cache.advance(ids[start:stop], breaks[(start <= breaks) & (breaks <= stop)] - start, p)
            parts.append((q / p - 1)[lengths[start:stop] > 0])
    gains = np.concatenate(parts)
    if not len(gains):
        return None
    low, high = 0.0, 1.0
    while high - low > 0.1 ** (_DECIMALS + 1):
        middle = (low + high) / 2
        low, high = (middle, high) if (gains / (1 + middle * gains)).sum() > 0 else (low, middle)
    return round((low + high) / 2, _DECIMALS)
