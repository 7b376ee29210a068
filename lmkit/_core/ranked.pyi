from collections.abc import Sequence

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.backoff import BackoffScorer
from lmkit._core.trie import TrieSearch

BLOCK_SIZE: int
SPARE: int

class RankedTrie(TrieSearch):
    def __init__(
        self,
        log_probs: Floats,
        log_backoffs: Floats,
        first_bigram: Ids,
        levels: Sequence[tuple[int, Array, Ids, Array, Ids, Floats, Floats]],
    ) -> None: ...
    def first_children(self, k: int, start: int, stop: int) -> Ids: ...
    def unpack(self, k: int, start: int, stop: int, field: int) -> Array: ...

class RankedScorer(BackoffScorer):
    def __init__(self, trie: RankedTrie) -> None: ...
