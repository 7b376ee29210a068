from typing import final

from lmkit._core.arrays import Floats
from lmkit._core.scorer import Scorer
from lmkit._core.spelling import SpellingTree

@final
class Labels:
    def __new__(
        cls, spellings: list[bytes], blank: int, tokens: list[list[int]] | None, space: int
    ) -> Labels: ...

@final
class Search:
    def __new__(
        cls,
        scorer: Scorer,
        labels: Labels,
        tree: SpellingTree,
        *,
        closed: bool,
        alpha: float,
        beta: float,
        log_unknown_share: float,
        unknown: float,
        unknown_estimate: float,
        beam: int,
        margin: float,
        label_margin: float,
        count: int,
    ) -> Search: ...
    def feed(self, frames: Floats) -> None: ...
    def finish(self, drop_unfinished: bool) -> list[tuple[float, float, list[tuple[bytes, int, int]]]]: ...
