"""Cut the n-grams into cells that threads can reseat at the same time.

The vocabulary is split into groups. An n-gram lies in the cell (i, j) if its context ends in a word of group
i and its own last word is in group j. A move changes only the n-gram and its suffixes, so cells that share
neither i nor j share no dish, and no restaurant but that of the unigrams; franchise.pxi parts that one too.
A sweep has one stage for each diagonal of the grid.

The n-grams and contexts are renumbered, so that a cell's data lie together and stay in the cache.
"""

from dataclasses import dataclass, replace

import numpy as np

from lmkit._core.arrays import Array, Ids, Lengths, Nodes
from lmkit._core.samplers import room_needed
from lmkit.counting.counts import NgramCounts
from lmkit.estimators.mcmc.layout import Layout, customers_of, lay_out
from lmkit.runtime.workspace import Workspace

_CELL_TOKENS = 1 << 15  # With fewer, a cell is not worth a task.
_MOST_GROUPS = 32
_SIZES = 16  # Within a cell, dishes go by falling size, which makes branches predictable.
_MOVABLE = _MOST_GROUPS**2 * _SIZES  # added to the sort key of a dish that can have two customers


def count_groups(tokens: int) -> int:
    """Return the side of the grid, which is the most threads that one chain uses."""
    groups = 1
    while groups < _MOST_GROUPS and (2 * groups) ** 2 * _CELL_TOKENS <= tokens:
        groups *= 2
    return groups


def _sorted_places(keys: Array, work: Workspace) -> tuple[Ids, Ids]:
    """Return the order that sorts the keys, and its inverse."""
    order = work.converted(np.argsort(keys, kind="stable"), np.uint32)
    places = work.empty(len(keys), np.uint32)
    work.each(lambda a, b: places.put(order[a:b], np.arange(a, b, dtype=np.uint32)), len(keys))
    return order, places


@dataclass(frozen=True)
class Grid:
    layouts: list[Layout]  # of the renumbered n-grams
    places: list[Ids]  # the new number of each n-gram of the trie
    starts: Nodes  # starts[k, i * groups + j] is a cell's first dish; those before all cells never move
    groups: Lengths  # of each renumbered unigram
    stages: list[list[tuple[int, int]]]  # each cell's i and j, the largest first
    largest: int  # no dish ever has more customers
    buckets: int  # nor do the histograms ever need more room

    @classmethod
    def of(cls, counts: NgramCounts, n_groups: int, work: Workspace) -> "Grid":
        trie = counts.trie
        layouts = [lay_out(counts, k, work) for k in range(trie.order)]
        most: list[Array] = [np.zeros(0)] * trie.order  # the customers, if each had a table to itself
        for k in reversed(range(trie.order)):
            most[k] = work.converted(customers_of(layouts, most, k), np.uint32)
        before = np.cumsum(most[0], dtype=np.int64) - most[0]
        group = np.minimum(before * n_groups // max(int(most[0].sum()), 1), n_groups - 1).astype(np.uint8)

        places: list[Ids] = []
        starts, moves = np.empty((trie.order, n_groups**2 + 1), np.int64), np.zeros(n_groups**2)
        for k, layout in enumerate(layouts):
            rows = group[trie.levels[k - 1].word] if k else np.zeros(1, np.uint8)
            keys = work.empty(len(most[k]), np.uint16)

            def find_keys(a: int, b: int, k: int = k, rows: Lengths = rows, keys: Array = keys) -> Array:
                j, sizes = group[trie.levels[k].word[a:b]].astype(np.uint16), most[k][a:b]
                cells = (rows[layouts[k].context[a:b]].astype(np.uint16) if k else j) * n_groups + j
                keys[a:b] = (cells + 1) * _SIZES - np.clip(sizes, 1, _SIZES) + (sizes > 1) * _MOVABLE
                return np.bincount(cells, np.maximum(sizes, 1) - 1, n_groups**2)

            moves += sum(work.each(find_keys, len(keys)))
            order, new = _sorted_places(keys, work)
            starts[k] = keys[order].searchsorted(
                np.arange(n_groups**2 + 1, dtype=np.uint16) * _SIZES + _MOVABLE
            )
            tokens = layout.tokens
            if len(tokens) < len(order):
                tokens = np.pad(tokens, (layout.first, len(order) - layout.first - len(tokens)))
            layouts[k] = replace(
                layout,
                context=work.gather(_sorted_places(rows, work)[1], work.gather(layout.context, order)),
                suffix=work.gather(places[-1], work.gather(layout.suffix, order)) if k else layout.suffix,
                tokens=work.gather(tokens, order),
                first=0,
            )
            places.append(new)

        groups = np.empty_like(group)
        groups[places[0]] = group
        diagonals = [[((j + shift) % n_groups, j) for j in range(n_groups)] for shift in range(n_groups)]
        stages = [sorted(cells, key=lambda x: -moves[x[0] * n_groups + x[1]]) for cells in diagonals[::-1]]
        largest = int(most[0].max(initial=0))
        return cls(layouts, places, starts, groups, stages, largest, sum(map(room_needed, most)))
