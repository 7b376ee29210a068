"""The sums over an order's slices, which no plan changes."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Nodes, Unsigned
from lmkit.estimators.plre.slices import Slices, Steps
from lmkit.ngrams.walks import sums_at
from lmkit.runtime.workspace import Workspace


@dataclass(frozen=True)
class Margins:
    sizes: Nodes  # the entries of each slice
    sizes_by_row: Floats  # those of each row's slice
    shares: Floats  # of each column in its slice, over all steps; empty if there are no steps


def _shares(slices: Slices, steps: Steps, work: Workspace) -> Floats:
    def entries(span: slice) -> Doubles:
        return reduce(np.add, steps(slices.counts[span]))

    lower = slices.lower
    sums = sums_at(slices.column_of, entries, len(lower), work, np.float64)
    shares = work.empty(len(lower), np.float32)

    def divide(span: tuple[int, int]) -> None:
        start, stop = lower.first_child[list(span)].tolist()
        own = slices.with_unseen(slice(start, stop), sums[start:stop], steps)
        owner = lower.contexts(start, stop) - span[0]
        shares[start:stop] = own / np.maximum(np.bincount(owner, own), 1e-30)[owner]

    work.map(divide, lower.spans(work.grain, work))
    return shares


def margins_of(orders: dict[int, tuple[Slices, Steps | None]], k: int, work: Workspace) -> Margins:
    """This is a task of `Workspace.distribute`, so a cluster takes the orders side by side."""
    slices, steps = orders[k]

    def row_lengths(rows: slice) -> Unsigned:
        return np.diff(slices.level.first_child[rows.start : rows.stop + 1])

    sums = sums_at(slices.slice_of, row_lengths, len(slices.lower.first_child) - 1, work, np.float64)
    sizes = work.converted(sums, np.int64)
    by_row = work.gather(work.converted(sums, np.float32), slices.slice_of)
    del sums
    return Margins(sizes, by_row, np.zeros(0, np.float32) if steps is None else _shares(slices, steps, work))
