from collections.abc import Iterable
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids, Lengths, Nodes
from lmkit._core.documents import Documents
from lmkit._core.seating import Pool

NGRAM: np.dtype[Any]
CONTEXT: np.dtype[Any]

class TopicFranchise:
    def __init__(
        self,
        orders: Iterable[Any],
        documents: Documents,
        nodes: Ids,
        depths: Lengths,
        pool: Pool,
        random: Array,
        base: float,
    ) -> None: ...
    def sweep(self, start: int, stop: int, filling: bool) -> bool: ...

def add_sample(
    keys: Nodes, sums: Floats, ngrams: Array, topics: Array, dishes: Array, n_topics: int
) -> tuple[Nodes, Floats]: ...
