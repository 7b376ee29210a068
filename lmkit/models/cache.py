"""Any model mixed with a cache of the document: p + weight (q - p) (Kuhn & De Mori 1990)."""

from numbers import Integral
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Ids
from lmkit._core.scorers import CacheScorer, Scorer, SentenceCacheScorer
from lmkit.errors import UsageError
from lmkit.models.base import Predictor, Stored
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DEFAULT_CACHE_WEIGHT
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace


def cache_weight(cache: bool | float) -> float:
    """Read the `cache` argument of the API."""
    if isinstance(cache, bool):
        return DEFAULT_CACHE_WEIGHT if cache else 0.0
    if isinstance(cache, Integral) and cache == 1:
        raise UsageError("cache=1 is ambiguous; give True for the default weight, or 1.0 for the weight 1")
    check_number("the cache's weight", cache, 0, 1)
    return float(cache)


def with_cache(scorer: Scorer, weight: float) -> Scorer:
    return CacheScorer(scorer, weight) if weight else scorer


class CacheModel(Predictor):
    """A model that is stored with its cache. Its static scorer remembers only the current sentence."""

    kind = "cache"

    def __init__(self, main: Predictor, weight: float, training: dict[str, Any]) -> None:
        super().__init__(main.vocabulary, main.sizes, training, [main])
        self.main = main
        self.weight = weight
        self.rounding = main.rounding

    def _new_scorer(self) -> Scorer:
        return SentenceCacheScorer(self.main.scorer, self.weight)

    def session(self) -> Scorer:
        return CacheScorer(self.main.session(), self.weight)

    def shares(self, ids: Ids, scorer: Scorer) -> list[tuple[str, Doubles]]:
        main = scorer.main if isinstance(scorer, CacheScorer) else self.main.scorer
        parts = self.main.shares(ids, main.fork()) or [("model", np.ones(len(ids)))]
        main_scores = main.fork().score(ids)[0]
        share = np.minimum((1 - self.weight) * 10.0 ** (main_scores - scorer.score(ids)[0]), 1)
        return [*((name, values * share) for name, values in parts), ("cache", 1 - share)]

    def without_caches(self) -> Predictor:
        return self.main.without_caches()

    def _main_with_warning(self) -> Predictor:
        log.warning("a back-off model cannot hold a cache: this is the model without it")
        return self.main

    def for_backoff(self) -> Predictor:
        return self._main_with_warning().for_backoff()

    def adapted(self, session: Scorer, work: Workspace) -> Predictor:
        assert isinstance(session, CacheScorer)
        return self._main_with_warning().adapted(session.main, work)

    @classmethod
    def read(cls, source: Stored) -> "CacheModel":
        (main,) = source.parts
        weight = source.container.header["weight"]
        check_number("the cache's weight", weight, 0, 1)
        return cls(main, float(weight), source.training)

    def header(self) -> dict[str, Any]:
        return {**super().header(), "weight": self.weight}
