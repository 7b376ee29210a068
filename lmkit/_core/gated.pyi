from typing import Any

from lmkit._core.arrays import Floats, Ids
from lmkit._core.gate import Gate
from lmkit._core.scorer import Scorer

cache_terms: int
n_topics: int

class GatedScorer(Scorer):
    def __init__(self, tables: Any, gate: Gate | None, follows_document: bool) -> None: ...
    @property
    def n_features(self) -> int: ...
    @property
    def n_terms(self) -> int: ...
    def evidence(self, ids: Ids) -> tuple[Floats, Ids, Floats, Floats]: ...
