"""Operations on whole columns, within a workspace's memory."""

from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Array, Mask, Nodes, Unsigned
from lmkit.runtime.workspace import Workspace, ranges

_WIDENED = 1 << 20  # `sum_at` converts this many values at a time, or as many as it has sums.


def sum_at(indices: Array, values: Array, size: int, dtype: type = np.float64) -> Array:
    """Return the sum of the values at each index from 0 to size. Sums of an integer type are exact."""
    sums: Array = np.zeros(size, dtype)
    for start, stop in ranges(len(indices), max(size, _WIDENED)):
        if dtype is np.float64:  # bincount is faster on mixed types, but it adds only in float64.
            sums += np.bincount(indices[start:stop], values[start:stop], size)
        else:
            np.add.at(sums, indices[start:stop], values[start:stop].astype(dtype, copy=False))
    return sums


def cut_rows(starts: Array, size: int) -> list[tuple[int, int]]:
    """Return ranges of rows with about `size` entries each, given where each row's entries start."""
    cuts = starts.searchsorted(np.arange(size, int(starts[-1]), size).astype(starts.dtype))
    return list(pairwise(np.unique([0, *cuts.tolist(), len(starts) - 1]).tolist()))


def _kept_before(keep: Mask, work: Workspace) -> Nodes:
    """Return how many items are kept before each range of the workspace, and at the end."""
    return np.cumsum([0, *work.each(lambda start, stop: np.count_nonzero(keep[start:stop]), len(keep))])


def ranks(keep: Mask, positions: Unsigned, work: Workspace) -> Unsigned:
    """Return how many items are kept before each of the ascending `positions`."""
    before, out = _kept_before(keep, work), work.zeros(len(positions), positions.dtype)

    def rank(start: int, stop: int) -> None:
        a, b = positions.searchsorted(np.array([start, stop], positions.dtype), "right")
        sums = np.cumsum(keep[start:stop]) + before[start // work.grain]
        for i in range(a, b, work.grain):
            part = slice(i, min(i + work.grain, b))
            out[part] = sums[positions[part] - positions.dtype.type(start + 1)]

    work.each(rank, len(keep))
    return out


def compress(column: Array, keep: Mask | None, work: Workspace, dtype: type | None = None) -> Array:
    """Return column[keep]. Items past the end of `keep` are kept."""
    if keep is None:
        return column if dtype is None else work.converted(column, dtype)
    before = _kept_before(keep, work)
    out = work.empty(int(before[-1]) + len(column) - len(keep), dtype or column.dtype)

    def copy(start: int, stop: int) -> None:
        part = start // work.grain
        out[before[part] : before[part + 1]] = column[start:stop][keep[start:stop]]

    work.each(copy, len(keep))
    out[before[-1] :] = column[len(keep) :]
    return out
