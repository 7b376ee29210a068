from collections.abc import Iterable

from lmkit._core.arrays import Array, Doubles, Ids, Lengths, Nodes, Unsigned
from lmkit._core.seating import Pool

class Franchise:
    def __init__(
        self,
        tiers: Iterable[tuple[Array, Array, Ids, Ids, Doubles]],
        starts: Nodes,
        groups: Lengths,
        pool: Pool,
        random: Array,
        base: float,
        largest: int,
        crowd: int,
    ) -> None: ...
    def fill(self, k: int, counts: Ids, start: int) -> int: ...
    def part_unigrams(self) -> None: ...
    def reseat(self, row: int, column: int) -> None: ...
    def join_unigrams(self) -> None: ...

def add_tables(dishes: Array, sums: Unsigned) -> None: ...
