"""Fit the cache's weight on held-out text."""

from collections.abc import Iterable

import numpy as np

from lmkit._core.cache import Cache
from lmkit.inference.scoring import Scored
from lmkit.models.cache import pieces

_DECIMALS = 4  # of a fitted weight, so that it can be typed in again


def fit_weight(text: Iterable[Scored]) -> float | None:
    """Return the weight that makes a text likeliest, given its scores without the cache; None if empty.

    The slope of sum log(p + weight (q - p)) only falls, so bisection finds its zero.
    """
    cache, parts = Cache(), [np.zeros(0)]
    for scored in text:
        for span, p, q in pieces(cache, scored.batch.ids, scored.breaks, scored.log_probs):
            parts.append((q / p - 1)[scored.lengths[span] > 0])
    gains = np.concatenate(parts)
    if not len(gains):
        return None
    low, high = 0.0, 1.0
    while high - low > 0.1 ** (_DECIMALS + 1):
        middle = (low + high) / 2
        low, high = (middle, high) if (gains / (1 + middle * gains)).sum() > 0 else (low, middle)
    return round((low + high) / 2, _DECIMALS)
