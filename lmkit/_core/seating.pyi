from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Ids

DISH: np.dtype[Any]
RESTAURANT: np.dtype[Any]
MAX_CUSTOMERS: int

def room_needed(customers: Ids) -> int: ...

class Pool:
    def __init__(self, tiers: int, customers: int) -> None: ...
    def reserve(self, buckets: int) -> None: ...
    def export(self, dishes: Array) -> Ids: ...
    def load(self, data: Ids, dishes: Array, most: int) -> None: ...
