from lmkit._core.arrays import Floats, Ids, Nodes
from lmkit._core.scorer import Scorer
from lmkit._core.trie import TrieView

class Proposer:
    def __init__(
        self,
        teacher: Scorer,
        seen: TrieView,
        lower: TrieView,
        lower_probs: Floats,
        by_prob: Ids,
        least_tried: float,
        least_gain: float,
        least_joint: float,
    ) -> None: ...
    def propose(
        self, rows: Ids, shorter: Ids, seen_nodes: Nodes, mass: Floats
    ) -> tuple[Ids, Ids, Floats]: ...
