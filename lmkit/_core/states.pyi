from typing import Any, final

from lmkit._core.arrays import Floats, Ids, Nodes
from lmkit._core.scorer import Scorer

@final
class IdOrder:
    def __new__(cls, order: Any, scorer: Scorer) -> IdOrder: ...

def advance(scorer: Scorer, states: Nodes, words: Ids, scale: float) -> Floats: ...
def next_scores(scorer: Scorer, states: Nodes, scale: float, order: IdOrder | None = None) -> Floats: ...
