"""Arithmetic, sums by index and selection over whole columns, within a workspace's memory."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from lmkit._core.arrays import Array, Doubles, Floats, Mask, Nodes, Unsigned
from lmkit._core.ngrams import add, raise_to
from lmkit.runtime.workspace import Workspace, ranges

T = TypeVar("T")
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


def key_at_rank(
    rank: int, keys_of: Callable[[T], Unsigned], parts: Sequence[T], bits: int, work: Workspace
) -> tuple[int, int]:
    """Return the key at a rank, the least being 1, and its rank among the keys that equal it.

    It is found 16 bits at a time, by counting the keys that share the bits found so far.
    """
    found = 0
    for shift in range(bits - 16, -1, -16):

        def histogram(part: T, shift: int = shift, found: int = found) -> Nodes:
            high = keys_of(part) >> shift
            digits = high if shift == bits - 16 else high[high >> 16 == found] & 0xFFFF
            return np.bincount(digits.astype(np.int64), minlength=1 << 16)

        counts = sum(work.stream(histogram, parts), np.zeros(1 << 16, np.int64))
        digit = int(np.cumsum(counts).searchsorted(rank))
        found, rank = found << 16 | digit, rank - int(counts[:digit].sum())
    return found, rank


def _cut(columns: Sequence[Floats], count: int, work: Workspace) -> tuple[int, int]:
    """Return the bits of the greatest value that is left once the `count` greatest are taken, and how many
    of those equal it. Floats that are not negative sort as their bits do.
    """
    parts = [column[start:stop] for column in columns for start, stop in ranges(len(column), work.grain)]
    inverted, rank = key_at_rank(count + 1, lambda part: ~part.view(np.uint32), parts, 32, work)
    return inverted ^ 0xFFFFFFFF, rank - 1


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
