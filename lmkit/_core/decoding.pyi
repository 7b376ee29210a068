from typing import Any, final

from lmkit._core.arrays import Floats, Ids, Nodes
from lmkit._core.scorers import Scorer

@final
class SpellingTree:
    def __new__(cls, words: list[bytes], tokens: Ids, bonuses: Floats, estimates: Floats) -> SpellingTree: ...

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

@final
class IdOrder:
    def __new__(cls, order: Any, scorer: Scorer) -> IdOrder: ...

def advance(scorer: Scorer, states: Nodes, words: Ids, scale: float) -> Floats: ...
def next_scores(scorer: Scorer, states: Nodes, scale: float, order: IdOrder | None = None) -> Floats: ...
