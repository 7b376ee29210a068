"""Any model mixed with a cache of the document: p + weight (q - p) (Kuhn & De Mori 1990)."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Ids, Lengths, Nodes
from lmkit._core.cache import Cache
from lmkit.errors import UsageError
from lmkit.models.backoff import from_log10
from lmkit.models.base import Predictor, RunningScorer
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DEFAULT_CACHE_WEIGHT
from lmkit.runtime.workspace import ranges

_PIECE = 1 << 16  # tokens at a time, since a line may be a whole corpus
_SMALLEST = 1e-300


def cache_weight(cache: bool | float) -> float:
    """Read the `cache` argument of the API."""
    if isinstance(cache, bool):
        return DEFAULT_CACHE_WEIGHT * cache
    if isinstance(cache, Integral) and cache == 1:
        raise UsageError("cache=1 is ambiguous; give True for the default weight, or 1.0 for the weight 1")
    check_number("the cache's weight", cache, 0, 1)
    return float(cache)


def pieces(cache: Cache, ids: Ids, breaks: Nodes, scores: Floats) -> Iterator[tuple[slice, Doubles, Doubles]]:
    """Feed the cache, and yield each range of tokens with its p and q."""
    for start, stop in ranges(len(ids), _PIECE) or [(0, 0)]:
        p = from_log10(scores[start:stop]).clip(_SMALLEST, 1 / _SMALLEST)
        own = breaks[(start <= breaks) & (breaks <= stop)] - start
        yield slice(start, stop), p, cache.advance(ids[start:stop], own, p)


class Cached:
    """A RunningScorer that adds the cache to a model, or to that model's own session."""

    def __init__(self, model: Predictor, session: RunningScorer | None, weight: float) -> None:
        self._model, self._session, self._weight = model, session, weight
        self._cache = Cache()

    def score(self, ids: Ids, breaks: Nodes) -> tuple[Floats, Lengths]:
        scores, lengths = (
            self._model.score(ids) if self._session is None else self._session.score(ids, breaks)
        )
        mixed = np.empty_like(scores)
        for span, p, q in pieces(self._cache, ids, breaks, scores):
            mixed[span] = np.log10(p + self._weight * (q - p))
        return mixed, lengths

    def distribution(self, context: Ids) -> Doubles:
        p = (self._model if self._session is None else self._session).distribution(context)
        return (1 - self._weight) * p + self._weight * self._cache.distribution(context, p)
