"""Arithmetic, sums by index and selection over whole columns, within a workspace's memory."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from lmkit._core.arrays import Array, Doubles, Floats, Mask, Nodes, Unsigned
from lmkit._core.ngrams import add, raise_to
from lmkit.runtime.workspace import Workspace, ranges

Values = Callable[[slice], Array]  # a column that is computed a range at a time, and never stored

_PIECE = 1 << 14  # NumPy's temporary arrays stay in the cache at this length.


def computed(values: Values, size: int, work: Workspace, dtype: DTypeLike = np.float32) -> Array:
    """Return the values as a column."""
    return assign(work.empty(size, dtype), values, work)


def assign(out: Array, values: Values, work: Workspace) -> Array:
    """Write the values to a column. They may depend on the same range of that column."""

    def task(start: int, stop: int) -> None:
        for first in range(start, stop, _PIECE):
            span = slice(first, min(first + _PIECE, stop))
            out[span] = values(span)

    work.each(task, len(out))
    return out


def total(values: Values, size: int, work: Workspace) -> float:
    return sum(work.each(lambda start, stop: float(values(slice(start, stop)).sum(dtype=np.float64)), size))


def _scatter(
    kernel: Callable[..., None],
    out: Array,
    indices: Unsigned,
    values: Floats | Values,
    work: Workspace,
    dtype: DTypeLike = np.float32,
) -> None:
    """All threads compute the values. One applies them in order, so the threads change nothing."""
    spans = [slice(*span) for span in ranges(len(indices), work.grain)]
    for base, window in work.windows(out):
        parts = work.stream(values, spans) if callable(values) else (values[span] for span in spans)
        for span, part in zip(spans, parts, strict=True):
            kernel(window, base, indices[span], part.astype(dtype, copy=False))
            work.release_if_full()


def sums_at(
    indices: Unsigned, values: Floats | Values, size: int, work: Workspace, dtype: DTypeLike = np.float32
) -> Doubles:
    """Return the sum of the values at each index from 0 to size. Each value is first rounded to `dtype`."""
    out = work.zeros(size, np.float64)
    _scatter(add, out, indices, values, work, dtype)
    return out


def raise_at(out: Floats, indices: Unsigned, values: Floats, work: Workspace) -> None:
    """Raise out[indices[i]] to values[i] where that is greater."""
    _scatter(raise_to, out, indices, values, work)


def _cut(columns: Sequence[Floats], count: int, work: Workspace) -> tuple[int, int]:
    """Return the bits of the greatest value that is left once the `count` greatest are taken, and how many
    of those equal it. Floats that are not negative sort as their bits do, so two histograms find it.
    """
    limit = 0
    for shift in (16, 0):

        def histogram(part: Floats, shift: int = shift, high: int = limit >> 16) -> Nodes:
            bits = part.view(np.uint32)
            return np.bincount(bits >> 16 if shift else bits[bits >> 16 == high] & 0xFFFF)

        counts = np.zeros(1 << 16, np.int64)
        parts = [column[start:stop] for column in columns for start, stop in ranges(len(column), work.grain)]
        for found in work.stream(histogram, parts):
            counts[: len(found)] += found
            work.release_if_full()
        digits = np.flatnonzero(counts)[::-1]
        from_the_top = counts[digits].cumsum()
        place = int(from_the_top.searchsorted(count, "right"))
        count -= int(from_the_top[place] - counts[digits[place]])
        limit |= int(digits[place]) << shift
    return limit, count


def value_after(columns: Sequence[Floats], count: int, work: Workspace) -> float:
    """Return the value that comes after the `count` greatest. None may be negative."""
    return float(np.uint32(_cut(columns, count, work)[0]).view(np.float32))


def greatest(columns: Sequence[Floats], count: int, work: Workspace) -> list[Mask]:
    """Mark exactly the `count` greatest of more values, of which none is negative. Of equals, the first."""
    limit, ties = _cut(columns, count, work)
    masks = []
    for column in columns:
        bits, mask = column.view(np.uint32), work.empty(len(column), np.bool_)
        for start, stop in ranges(len(column), work.grain):
            mask[start:stop] = bits[start:stop] > limit
            equal = np.flatnonzero(bits[start:stop] == limit)[:ties]
            mask[start + equal] = True
            ties -= len(equal)
            work.release_if_full()
        masks.append(mask)
    return masks
