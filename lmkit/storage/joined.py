"""A column that lies in pieces, for work that only reads ranges of it and so need not put it together."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import DTypeLike

from lmkit._core.arrays import Array
from lmkit.runtime.workspace import Workspace


class Joined:
    """Pieces end to end, each with a number added to its items. It has an array's sizes, and its slices."""

    def __init__(self, pieces: Sequence[Array], dtype: DTypeLike, addends: Sequence[int] = ()) -> None:
        self._pieces, self._addends = pieces, addends or [0] * len(pieces)
        self._starts = list(accumulate(map(len, pieces), initial=0))
        self.dtype = np.dtype(dtype)
        self.shape, self.nbytes = (len(self),), len(self) * self.dtype.itemsize

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, span: slice) -> Array:
        start, stop, step = span.indices(len(self))
        parts = []
        while start < stop:
            i = bisect_right(self._starts, start) - 1
            part = self._pieces[i][start - self._starts[i] : stop - self._starts[i] : step]
            part = part.astype(self.dtype, copy=False)
            parts.append(part + self.dtype.type(self._addends[i]) if self._addends[i] else part)
            start += len(part) * step
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, self.dtype), *parts])

    def whole(self, work: Workspace) -> Array:
        out = work.empty(len(self), self.dtype)
        work.each(lambda start, stop: np.copyto(out[start:stop], self[start:stop]), len(out))
        return out
