from collections.abc import Iterable
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths, Nodes, Unsigned

DISH: np.dtype[Any]
RESTAURANT: np.dtype[Any]
MAX_CUSTOMERS: int

def room_needed(customers: Ids) -> int: ...

class Pool:
    def __init__(self, tiers: int, customers: int) -> None: ...
    def reserve(self, buckets: int) -> None: ...
    def export(self, dishes: Array) -> Ids: ...
    def load(self, data: Ids, dishes: Array, most: int) -> None: ...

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

class Histograms:
    tables: int
    def add_restaurants(self, restaurants: Array) -> None: ...
    def add_dishes(self, pool: Pool, dishes: Array) -> None: ...
    def add(self, other: Histograms) -> None: ...
    def resample(self, parameters: Doubles, discount: bool, strength: bool, random: Array) -> float: ...

no_topic: int

def padded(n_topics: int) -> int: ...

class Documents:
    def __init__(
        self, topics: Array, starts: Nodes, prior: Floats, tables: Nodes, restaurants: Array
    ) -> None: ...

def sweep(
    documents: Documents,
    ids: Ids,
    counts: Array,
    totals: Array,
    smoothing: float,
    total_smoothing: float,
    state: Array,
    start: int,
    stop: int,
) -> None: ...
def add_merge_gains(counts: Array, prior: Doubles, priors_add: bool, gains: Doubles) -> None: ...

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
