from collections.abc import Iterable, Sequence
from typing import Any

from lmkit._core.arrays import Doubles, Floats, Ids, Lengths, Nodes
from lmkit._core.scorer import Scorer
from lmkit._core.trie import TrieView

class TopicScorer:
    def __init__(self, trie: TrieView, orders: Iterable[Any], n_topics: int) -> None: ...
    def emissions(self, nodes: Nodes, start: int) -> Doubles: ...
    def mix_ngrams(self, contexts: Ids, nodes: Ids, shares: Doubles, smoothing: float) -> Floats: ...

def follow(
    emissions: Doubles, events: Lengths, prior: Doubles, memory: float, counts: Doubles
) -> Doubles: ...

class TopicSession(Scorer):
    def __init__(self, chains: Sequence[tuple[TopicScorer, Doubles, float]]) -> None: ...
    @property
    def counts(self) -> tuple[Doubles, ...]: ...
