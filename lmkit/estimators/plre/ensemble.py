"""The mean of several factorisations of each slice, as stored factors.

That mean is itself a factorisation, whose vectors are those of its members, end to end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from lmkit._core import estimators as kernels
from lmkit._core.arrays import Array, Doubles, Floats, Mask, Nodes
from lmkit.errors import UsageError
from lmkit.estimators.plre.margins import Margins
from lmkit.estimators.plre.nmf import Sparse, factorise, width_of
from lmkit.estimators.plre.slices import Side, Slices, Steps
from lmkit.models.lowrank.factors import UNIT, Factors, weights_of
from lmkit.runtime.memory import require_memory
from lmkit.runtime.messages import Progress, progress
from lmkit.runtime.workspace import Workspace, ranges

_TASK = 2e9  # the cost of a task of about a third of a second; see Plan.cost
_CHUNK = 1 << 23  # numbers in a task
_DOMINANT = 0.25  # A batch with this share of an order's cost has its members distributed, not itself.
REMEDY = "lower --rank, --ensemble or -n, or raise --min-count"


@dataclass(frozen=True)
class Plan:
    """How an order is factorised."""

    ranks: tuple[int, ...]  # for each step, in a slice of `size` entries
    size: int
    members: int
    iterations: int
    least: int  # rows and columns with fewer entries share a vector
    budget: float  # the most bytes of vectors for each entry
    coded: bool  # in four bits

    def grades(self, sizes: Nodes) -> Nodes:
        """Return how often `size` is halved to reach each slice's size."""
        return np.rint(np.log2(self.size / np.maximum(sizes, 1e-9))).clip(0).astype(np.int64)

    def ranks_at(self, grade: int) -> tuple[int, ...]:
        """Rank goes with the square root of a slice's size."""
        return tuple(max(1, int(rank * 2 ** (-grade / 2) + 1e-6)) for rank in self.ranks)

    def length(self, ranks: tuple[int, ...]) -> int:
        """Return the numbers in a stored vector."""
        unit = 2 * UNIT if self.coded else UNIT // 4
        return -(-self.members * sum(ranks) // unit) * unit

    def vector_bytes(self, ranks: tuple[int, ...]) -> int:
        return self.length(ranks) // 2 if self.coded else 4 * self.length(ranks)

    def cost(self, ranks: tuple[int, ...]) -> int:
        """Return the work for each entry, in numbers read."""
        return self.members * self.iterations * sum(width_of(rank) + 16 for rank in ranks) + 2000


@dataclass(frozen=True)
class _Batch:
    """Slices of the same ranks, which are factorised together."""

    slices: Nodes
    rows: Nodes
    starts: Nodes  # of each slice's rows
    entries: int
    ranks: tuple[int, ...]
    cost: int
    seed: np.random.SeedSequence


class _Vectors:
    """The vectors of one side's groups."""

    def __init__(self, side: Side, length: int, coded: bool) -> None:
        self.side, self._length, self._bounds = side, length, side.matrix.bounds
        self.totals = np.maximum(np.bincount(side.groups, side.totals), 1e-20)
        self.numbers: Array = np.zeros((len(side.matrix), length), np.uint16 if coded else np.float32)
        self._spans = ranges(len(side.matrix), _CHUNK // length)

    def put(self, place: int, factor: Floats, scales: Floats, work: Workspace) -> None:
        """Take one member's expected counts, as shares of the groups' totals."""

        def task(span: tuple[int, int]) -> None:
            kernels.place(factor, self.totals, self._bounds.clip(*span), scales, self.numbers, place)

        work.map(task, self._spans)

    def encode(self, work: Workspace) -> Doubles:
        """Round the vectors to what is stored, and return the weights that restore the groups' counts."""
        weights, staged = self.totals.copy(), self.numbers
        if staged.dtype == np.uint16:
            codes = self.numbers = np.empty((len(staged), self._length // 2), np.uint8)
            parts = [slice(*span) for span in self._spans]
            work.map(lambda part: kernels.encode(staged[part], codes[part], weights[part]), parts)
        return weights

    def fitted(self, weights: Doubles) -> "_Fitted":
        side = self.side
        return _Fitted(side.nodes, side.groups, weights.astype(np.float32), side.pooled, self.numbers.ravel())

    def weighted_sums(self, weights: Doubles, work: Workspace) -> Doubles:
        """Return the sum of each slice's vectors."""
        zeros = np.zeros((len(self._bounds) - 1, self._length))

        def task(span: tuple[int, int]) -> Doubles:
            part = zeros.copy()
            kernels.add_up(self.numbers, weights, self._bounds.clip(*span), part)
            return part

        return sum(work.stream(task, self._spans), zeros)

    def inverse_dots(self, sums: Doubles, work: Workspace) -> Doubles:
        """Return 1 over each vector's dot product with its slice's entry in `sums`, or 0 if that is 0."""
        dots = np.empty(len(self.numbers))
        work.map(lambda span: kernels.dots(self.numbers, self._bounds.clip(*span), sums, dots), self._spans)
        return np.divide(1, dots, out=np.zeros(len(dots)), where=dots > 1e-30)


def _member(
    shared: tuple[Sparse, Sparse, int], member: tuple[int, int, int], work: Workspace
) -> tuple[Floats, ...]:
    by_row, by_column, iterations = shared
    version, rank, seed = member
    return factorise(by_row, by_column, version, rank, iterations, seed, work)


def _run_members(
    batch: _Batch, plan: Plan, rows: _Vectors, columns: _Vectors, bar: Progress, work: Workspace
) -> None:
    versions = [(version, rank) for version, rank in enumerate(batch.ranks) for _ in range(plan.members)]
    places = np.cumsum([0, *(rank for _, rank in versions)]).tolist()
    seeds = batch.seed.generate_state(len(versions), np.uint64).tolist()
    members = [(*version, seed) for version, seed in zip(versions, seeds, strict=True)]
    shared = rows.side.matrix, columns.side.matrix, plan.iterations
    totals = np.add.reduceat(rows.totals, rows.side.matrix.bounds[:-1]).astype(np.float32)[:, None]
    # A member is a task if it is quick, and else its rows are split among tasks.
    wide = batch.cost > _TASK * len(members)
    for i, (u, v, sums) in enumerate(work.distribute(_member, shared, members, wide)):
        scales = np.sqrt(totals / sums)
        rows.put(places[i], u, scales, work)
        columns.put(places[i], v, scales, work)
        bar.advance(batch.entries / len(members))
        del u, v


@dataclass(frozen=True)
class _Fitted:
    """The rows or the columns of a batch."""

    nodes: Nodes
    groups: Nodes  # of each node
    weights: Floats  # of each node
    pooled: Mask
    vectors: Array  # of the groups, end to end


def _fit(
    shared: tuple[Slices, Steps, Plan], batch: _Batch, work: Workspace, bar: Progress | None = None
) -> tuple[_Fitted, _Fitted]:
    slices, steps, plan = shared
    most_groups = plan.budget * batch.entries / plan.vector_bytes(batch.ranks)
    sides = slices.matrices(batch.slices, batch.rows, batch.starts, steps, plan.least, most_groups)
    rows, columns = (_Vectors(side, plan.length(batch.ranks), plan.coded) for side in sides)
    _run_members(batch, plan, rows, columns, bar or Progress(), work)
    # Rounding moves the sums. Restore the columns' nearly, and then make the rows' exactly one.
    row_weights, _ = rows.encode(work), columns.encode(work)
    scales = columns.inverse_dots(rows.weighted_sums(row_weights, work), work)
    column_weights = sides[1].totals * scales[sides[1].groups]
    scales = rows.inverse_dots(columns.weighted_sums(columns.totals * scales, work), work)
    return rows.fitted(scales[sides[0].groups]), columns.fitted(column_weights)


@dataclass(frozen=True)
class Ensemble:
    """An order's factors. Each row's products sum to one, or its weight is 0."""

    factors: Factors
    pooled: Mask  # whether a row has no vector of its own


def _rank_one(slices: Slices, shares: Floats, work: Workspace) -> Ensemble:
    """Z(x, w) is the row's sum times the column's share of the slice."""
    factors = Factors.zeros(len(shares))

    def weigh(start: int, stop: int) -> None:
        weights_of(factors.columns)[start:stop] = shares[start:stop]
        weights_of(factors.rows)[start:stop] = np.diff(slices.level.first_child[start : stop + 1]) > 0

    work.each(weigh, len(shares))
    return Ensemble(factors, np.ones(len(shares), bool))


def _batches(slices: Slices, sizes: Nodes, plan: Plan, seed: list[int], work: Workspace) -> list[_Batch]:
    """Return the slices of rank above one, the largest first."""
    last = max((g for g in range(64) if max(plan.ranks_at(g)) > 1), default=-1)
    chosen = np.flatnonzero(sizes > max(1, plan.size >> (last + 1)))  # Most are far too small.
    chosen = chosen[plan.grades(sizes[chosen]) <= last]
    chosen = chosen[np.argsort(-sizes[chosen], kind="stable")]
    (rows, starts), batches, a = slices.rows_by_slice(chosen, work), [], 0
    ends, grades = np.append(0, sizes[chosen].cumsum()), plan.grades(sizes[chosen])
    while a < len(chosen):
        ranks = plan.ranks_at(int(grades[a]))
        fitting = int(ends.searchsorted(ends[a] + int(_TASK / plan.cost(ranks)), "right")) - 1
        b = max(a + 1, min(fitting, int(grades.searchsorted(grades[a], "right"))))
        entries, own_rows = int(ends[b] - ends[a]), rows[starts[a] : starts[b]]
        stream = np.random.SeedSequence([*seed, a])
        batch = _Batch(
            chosen[a:b],
            own_rows,
            starts[a : b + 1] - starts[a],
            entries,
            ranks,
            entries * plan.cost(ranks),
            stream,
        )
        batches.append(batch)
        a = b
    return batches


def _require_memory(slices: Slices, plan: Plan, batches: list[_Batch]) -> None:
    """All else may spill to disk, but the factors that are being fitted are read at random."""
    first_child, stored, peak = slices.lower.first_child, 0.0, 0.0
    for batch in batches:
        nodes = len(batch.rows) + int((first_child[batch.slices + 1] - first_child[batch.slices]).sum())
        size = plan.vector_bytes(batch.ranks)
        groups = min(nodes, batch.entries * min(2 / plan.least, plan.budget / size) + 2 * len(batch.slices))
        stored += groups * size
        peak = max(peak, groups * 4 * width_of(max(batch.ranks)))
    if stored / UNIT >= 2**32:
        raise UsageError(f"the factors of one order would pass the limit of 64 GiB; {REMEDY}")
    require_memory(peak, "factorising the counts", REMEDY)


def _fit_all(
    slices: Slices, steps: Steps, plan: Plan, batches: list[_Batch], work: Workspace
) -> Iterator[tuple[_Batch, tuple[_Fitted, _Fitted]]]:
    """Yield the batches in the order of their vectors in the file: the large ones first."""
    shared = slices, steps, plan
    large, small = [b for b in batches if b.cost > _TASK], [b for b in batches if b.cost <= _TASK]
    least = _DOMINANT * sum(batch.cost for batch in batches)
    with progress("factorising", sum(batch.entries for batch in batches), "n-gram") as bar:
        while large and large[0].cost > least:
            batch = large.pop(0)
            yield batch, _fit(shared, batch, work, bar)
        done = chain(work.distribute(_fit, shared, large, wide=True), work.distribute(_fit, shared, small))
        for batch, sides in zip(large + small, done, strict=True):
            yield batch, sides
            bar.advance(batch.entries)


def fit_ensemble(
    slices: Slices, margins: Margins, steps: Steps, plan: Plan, seed: list[int], work: Workspace
) -> Ensemble:
    result = _rank_one(slices, margins.shares, work)
    batches = _batches(slices, margins.sizes, plan, seed, work)
    _require_memory(slices, plan, batches)
    records = result.factors.rows, result.factors.columns
    parts, start = [], 0
    for batch, sides in _fit_all(slices, steps, plan, batches, work):
        units = plan.vector_bytes(batch.ranks) // UNIT
        records[0][batch.rows, 2] = units
        result.pooled[sides[0].nodes] = sides[0].pooled
        for table, side in zip(records, sides, strict=True):
            weights_of(table)[side.nodes] = side.weights
            table[side.nodes, 1] = start + side.groups * units
            start += side.vectors.nbytes // UNIT
            parts.append(side.vectors)
    stored = work.empty(sum(map(len, parts)), np.uint8 if plan.coded else np.float32)
    if parts:
        np.concatenate(parts, out=stored)
    return Ensemble(Factors(*records, stored), result.pooled)
