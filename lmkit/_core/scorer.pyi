from lmkit._core.arrays import Floats, Ids, Lengths
from lmkit._core.trie import TrieView

class BackoffScorer:
    trie: TrieView
    def __init__(self, trie: TrieView, log_probs: list[Floats], log_backoffs: list[Floats]) -> None: ...
    def score(self, ids: Ids) -> tuple[Floats, Lengths]: ...
