from collections.abc import Iterable

from lmkit._core.arrays import Array, Doubles, Ids, Unsigned
from lmkit._core.seating import Pool

class Franchise:
    def __init__(
        self,
        tiers: Iterable[tuple[Array, Array, Ids, Ids, Doubles]],
        pool: Pool,
        random: Array,
        base: float,
        tokens: int,
        crowd: int,
    ) -> None: ...
    def fill(self, k: int, counts: Ids, first: int, start: int) -> int: ...
    def sweep(self, k: int, start: int) -> int: ...

def add_tables(dishes: Array, sums: Unsigned) -> None: ...
