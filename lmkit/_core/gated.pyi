from collections.abc import Sequence
from typing import Any

from lmkit._core.arrays import Floats, Ids
from lmkit._core.scorers import Scorer

columns: int
seen_words: int

def product(left: Floats, right: Floats) -> Floats: ...
def weights_of(logs: Floats) -> Floats: ...

class Gate:
    def __init__(self, layers: Sequence[Floats], vectors: Floats, rows: Ids) -> None: ...

cache_terms: int
n_topics: int

class GatedScorer(Scorer):
    def __init__(self, tables: Any, gate: Gate | None, follows_document: bool) -> None: ...
    @property
    def n_features(self) -> int: ...
    @property
    def n_terms(self) -> int: ...
    def evidence(self, ids: Ids) -> tuple[Floats, Ids, Floats, Floats]: ...
