from collections.abc import Sequence

from lmkit._core.arrays import Floats, Ids, Nodes

proposals_a_word: int

class Exchange:
    def __init__(self, sides: Sequence[tuple[Nodes, Ids, Floats]], classes: Ids, size: int) -> None: ...
    def propose(self, start: int, out: Ids) -> None: ...
    def move(self, start: int, proposals: Ids) -> int: ...
