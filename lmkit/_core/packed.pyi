from collections.abc import Sequence

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.backoff import BackoffScorer
from lmkit._core.trie import TrieSearch

class PackedTrie(TrieSearch):
    def __init__(
        self,
        log_probs: Floats,
        log_backoffs: Floats,
        levels: Sequence[tuple[int, Array, Ids, Array, Floats, Floats]],
    ) -> None: ...
    def first_children(self, k: int, start: int, stop: int) -> Ids: ...
    def unpack(self, k: int, start: int, stop: int, field: int) -> Array: ...

class PackedScorer(BackoffScorer):
    def __init__(self, trie: PackedTrie) -> None: ...
