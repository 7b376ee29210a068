from lmkit._core.arrays import Floats
from lmkit._core.scorer import Scorer
from lmkit._core.trie import TrieView

class BackoffScorer(Scorer): ...

class PlainScorer(BackoffScorer):
    def __init__(self, trie: TrieView, log_probs: list[Floats], log_backoffs: list[Floats]) -> None: ...
    @property
    def trie(self) -> TrieView: ...
