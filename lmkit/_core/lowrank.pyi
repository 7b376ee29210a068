from lmkit._core.arrays import Array, Floats, Ids, Nodes
from lmkit._core.scorer import Scorer
from lmkit._core.trie import TrieView

unit: int

class FactorView:
    def __init__(self, rows: Ids, columns: Ids, vectors: Array, coded: bool) -> None: ...
    def products(self, rows: Nodes, columns: Nodes) -> Floats: ...

class LowRankScorer(Scorer):
    def __init__(
        self, trie: TrieView, probs: list[Floats], log_backoffs: list[Floats], factors: list[FactorView]
    ) -> None: ...
