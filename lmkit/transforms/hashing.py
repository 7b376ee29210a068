"""Put a back-off model into hash tables.

An n-gram takes the first free lane from its home on, in the trie's order, so frequent words come first and
are mostly at home. A table is cut into segments of a fixed size, and an n-gram that would leave its segment
waits until all others are in. So any segments can be filled together, and the bytes depend neither on the
threads nor on the memory.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Floats, Ids
from lmkit._core.hashed import DEAD_END, LANES, MAX_HOMES, MAX_REACH, TOP_LANES, Table, spacing
from lmkit.errors import DataError
from lmkit.models.backoff import BackoffModel
from lmkit.models.hashed.model import HashedModel
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import CACHE_LINE, Workspace, ranges

_LOADS = {LANES: 0.75, TOP_LANES: 0.8}  # the share of the lanes that are filled
_SEGMENT = 1 << 14  # buckets
_WIDTH = CACHE_LINE // 4  # numbers in a bucket
_GROWTH = 1.1


def _marked_backoffs(model: BackoffModel, k: int, start: int, stop: int) -> Ids:
    """Return the bits of some back-offs of levels[k], with -0.0 for a dead end and nothing else."""
    if k + 1 == model.order:
        return np.zeros(stop - start, np.uint32)
    bits = (model.log_backoffs[k][start:stop] + np.float32(0)).view(np.uint32)
    first_child = model.trie.levels[k + 1].first_child[start : stop + 1]
    bits[(bits == 0) & (first_child[:-1] == first_child[1:])] = DEAD_END
    return bits


def _likely_reach(size: int, homes: int, lanes: int) -> float:
    """Return about the longest run of full buckets, by Chernoff's bound on a Poisson number of n-grams."""
    load = max(size, 1) / (homes * lanes)
    return math.log(homes) / (lanes * (load - 1 - math.log(load)))


@dataclass(frozen=True)
class _Order:
    """The n-grams of levels[k], given the slots of their contexts and how many slots that order has."""

    model: BackoffModel
    k: int
    context_slots: Ids
    n_contexts: int

    @property
    def size(self) -> int:
        return self.model.sizes[self.k]

    @property
    def is_top(self) -> bool:
        return self.k + 1 == self.model.order

    def shapes(self) -> Iterator[tuple[int, int]]:
        """Yield ever more homes, each with the most reach that keeps a match exact, if that should do."""
        lanes = TOP_LANES if self.is_top else LANES
        homes = int(self.size / (_LOADS[lanes] * lanes)) + 1
        while homes <= MAX_HOMES:
            reach = min(spacing(homes, self.n_contexts, self.model.sizes[0]) - 1, MAX_REACH)
            if _likely_reach(self.size, homes, lanes) <= reach:
                yield homes, reach
            homes = math.ceil(homes * _GROWTH)

    def table(self, buckets: Ids, homes: int, reach: int) -> Table:
        buckets = buckets[: (homes + reach) * _WIDTH]
        return Table(buckets, homes, reach, self.n_contexts, self.model.sizes[0], self.is_top)

    def records(self, table: Table, span: tuple[int, int]) -> Ids:
        level, ngrams = self.model.trie.levels[self.k], slice(*span)
        return table.records(
            self.context_slots[level.contexts(*span)],
            level.word[ngrams],
            self.model.log_probs[self.k][ngrams].view(np.uint32),
            _marked_backoffs(self.model, self.k, *span),
        )


def _shares(table: Table, work: Workspace) -> Iterator[list[tuple[int, int]]]:
    """Yield the threads' ranges of buckets, for each window of the table that fits in memory."""
    segments = -(-table.homes // _SEGMENT)
    for first, stop in ranges(segments, max(1, work.window_bytes // (_SEGMENT * CACHE_LINE))):
        if work.spilling:
            work.release()
        cuts = np.unique(np.linspace(first, stop, work.threads + 1).astype(int) * _SEGMENT)
        yield list(pairwise(cuts.tolist()))


def _fill(table: Table, order: _Order, slots: Ids, work: Workspace) -> int | None:
    """Insert all n-grams, and write their slots. Return the reach that they took, or None if too far."""
    spans = ranges(order.size, work.grain)
    waiting: dict[int, Ids] = {}  # the records by their n-grams' indices

    def insert(pieces: list[tuple[tuple[int, int], Ids]], share: tuple[int, int]) -> int:
        reach = 0
        for (start, stop), records in pieces:
            left, farthest = table.insert(records, *share, _SEGMENT, slots[start:stop])
            waiting.update(zip((left.astype(np.int64) + start).tolist(), records[left], strict=True))
            reach = max(reach, farthest)
        return reach

    reach = 0
    for shares in _shares(table, work):
        for first, stop in ranges(len(spans), 2 * work.threads):
            group = spans[first:stop]
            pieces = list(zip(group, work.map(partial(order.records, table), group), strict=True))
            reach = max(reach, *work.map(partial(insert, pieces), shares))
    for node, record in sorted(waiting.items()):
        left, farthest = table.insert(record[None], 0, table.homes, 1 << 31, slots[node : node + 1])
        if len(left):
            return None
        reach = max(reach, farthest)
        work.release_if_full()
    return reach


def _hashed_order(order: _Order, work: Workspace) -> tuple[Table, Ids]:
    """Return an order's table, and each n-gram's slot."""
    slots = work.empty(order.size, np.uint32)
    for homes, most in order.shapes():
        buckets = work.zeros((homes + most) * _WIDTH, np.uint32)
        reach = _fill(order.table(buckets, homes, most), order, slots, work)
        if reach is not None:
            return order.table(buckets, homes, reach), slots
    raise DataError(
        f"{order.size:,} {order.k + 1}-grams of {order.model.sizes[0]:,} words are too many for a hashed "
        "model; prune it, or leave out --hashed"
    )


def _unigrams(model: BackoffModel) -> Floats:
    log_backoffs = _marked_backoffs(model, 0, 0, model.sizes[0]).view(np.float32)
    return np.column_stack([model.log_probs[0], log_backoffs]).reshape(-1)


def hashed_model(model: BackoffModel, rounding: float, work: Workspace) -> HashedModel:
    tables: list[Table] = []
    slots = model.trie.levels[0].word
    with progress("hashing", sum(model.sizes[1:]), "n-gram") as bar:
        for k in range(1, model.order):
            n_contexts = tables[-1].slots if tables else model.sizes[0]
            table, slots = _hashed_order(_Order(model, k, slots, n_contexts), work)
            tables.append(table)
            bar.advance(model.sizes[k])
    return HashedModel(model.vocabulary, model.sizes, _unigrams(model), tables, rounding, model.training)
