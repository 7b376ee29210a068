"""Non-negative factorisation under generalised KL divergence (Lee and Seung 2001), in its EM form.

    Z(x, w) = sum_z U(x, z) V(w, z) / S(z)

U and V hold the expected counts of each component z, and S is their total. Rows and columns are updated
in turn, and in the last iteration together: that gives Z the matrix's row and column sums.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmkit._core import estimators as kernels
from lmkit._core.arrays import Doubles, Floats, Ids, Nodes
from lmkit.ngrams.columns import cut_rows
from lmkit.runtime.workspace import Workspace

_FLOOR = 1e-9  # Added to every factor, so that none becomes a subnormal number or zero.
_RANGE = 1 << 17  # entries in a task, when one matrix is split by rows


def width_of(rank: int) -> int:
    """Return the floats that a row of a factor takes."""
    return -(-rank // kernels.lanes) * kernels.lanes


@dataclass(frozen=True)
class Sparse:
    """Matrices along a diagonal, by rows. They come in versions, which differ only in their values."""

    starts: Nodes  # row x has the entries starts[x]:starts[x + 1]
    columns: Ids
    values: list[Floats]
    bounds: Nodes  # matrix s has the rows bounds[s]:bounds[s + 1]

    @classmethod
    def of(cls, rows: Nodes, columns: Nodes, values: list[Doubles], bounds: Nodes) -> "Sparse":
        """Sort entries, and add up those in one place."""
        keys, places = np.unique(rows << 32 | columns, return_inverse=True)
        starts = np.append(0, np.bincount(keys >> 32, minlength=bounds[-1]).cumsum())
        sums = [np.bincount(places, version).astype(np.float32) for version in values]
        return cls(starts, keys.astype(np.uint32), sums, bounds)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def _spans(self) -> list[Nodes]:
        """The bounds of the matrices within each task."""
        return [self.bounds.clip(start, stop) for start, stop in cut_rows(self.starts, _RANGE)]

    def update(
        self, version: int, own: Floats, other: Floats, sums: Floats, rank: int, out: Floats, work: Workspace
    ) -> Floats:
        """Set `out` to the rows' expected counts under own other / sums, and return its own sums."""
        floor = ((np.arange(own.shape[1]) < rank) * _FLOOR).astype(np.float32)
        scales = np.reciprocal(np.maximum(sums, np.float32(_FLOOR)))

        def task(bounds: Nodes) -> Floats:
            part = np.zeros_like(sums)
            values = self.values[version]
            kernels.update(self.starts, self.columns, values, bounds, own, other, scales, floor, out, part)
            return part

        return sum(work.map(task, self._spans), np.zeros_like(sums))


def _random_factor(rows: int, rank: int, seed: int, work: Workspace) -> Floats:
    factor = work.empty(rows * width_of(rank), np.float32).reshape(rows, -1)
    kernels.randomise(factor, rank, seed)
    return factor


def factorise(
    by_row: Sparse, by_column: Sparse, version: int, rank: int, iterations: int, seed: int, work: Workspace
) -> tuple[Floats, Floats, Floats]:
    """Return U, V and each matrix's S. A run of n + 1 iterations continues that of n."""
    u, v = _random_factor(len(by_row), rank, seed, work), _random_factor(len(by_column), rank, seed ^ 1, work)
    u_sums = np.add.reduceat(u, by_row.bounds[:-1])
    v_sums = np.ones_like(u_sums)
    for _ in range(iterations - 1):
        # After one factor's update, Z is u v over the other factor's sums.
        v_sums = by_column.update(version, v, u, v_sums, rank, v, work)
        u_sums = by_row.update(version, u, v, u_sums, rank, u, work)
    last = np.empty_like(u)
    by_row.update(version, u, v, v_sums, rank, last, work)
    sums = by_column.update(version, v, u, v_sums, rank, v, work)
    return last[:, :rank], v[:, :rank], sums[:, :rank]
