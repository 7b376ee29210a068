from collections.abc import Iterable, Iterator
from typing import Any

from lmkit._core.arrays import Doubles
from lmkit._core.scorer import Scorer

class SentenceScorer:
    def __init__(self, vocabulary: Any, scorer: Scorer) -> None: ...
    def _score_each(
        self, sentences: Iterable[str | bytes | Iterable[str] | Iterable[int]], bos: bool, eos: bool
    ) -> Doubles | None: ...
    def score(
        self, sentence: str | bytes | Iterable[str] | Iterable[int], bos: bool = True, eos: bool = True
    ) -> float: ...
    def perplexity(self, sentence: str | bytes | Iterable[str] | Iterable[int]) -> float: ...
    def full_scores(
        self, sentence: str | bytes | Iterable[str] | Iterable[int], bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]: ...
