"""Exact cuts through any number of scores, in bounded memory.

A record's key is its score, lower being better, or NaN if it is no candidate. Records rank by key, and
equal keys by their place in the input. The keys wait in a temporary file.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Nodes
from lmkit.errors import UsageError
from lmkit.ngrams.walks import key_at_rank
from lmkit.runtime.arguments import DECIMAL
from lmkit.runtime.temporary import Spool, TemporaryFolder
from lmkit.runtime.workspace import Workspace, ranges

_CHUNK = 1 << 18
_SIGN = np.uint64(1 << 63)
_AMOUNT = re.compile(rf"({DECIMAL})\s*(%?)")


def parse_amount(name: str, amount: float | str) -> Fraction | int:
    """Return a share, from "30%" or 0.3, or else a number of records."""
    if isinstance(amount, Integral) and not isinstance(amount, bool) and int(amount) >= 0:
        return int(amount)
    text = f"{amount:.12f}" if isinstance(amount, float) else amount
    if isinstance(text, str) and (match := _AMOUNT.fullmatch(text.strip())):
        if text.strip().isdigit():
            return int(text)
        if (share := Fraction(match[1]) / (100 if match[2] else 1)) <= 1:
            return share
    raise UsageError(f"{name} is a share, such as 30% or 0.3, or a number of records, not {amount!r}")


def count_of(amount: Fraction | int, total: int) -> int:
    return min(amount, total) if isinstance(amount, int) else math.floor(amount * total + Fraction(1, 2))


@dataclass(frozen=True)
class Cut:
    """Before it are the keys below `key`, and the first `ties` that equal it."""

    key: float
    ties: float = math.inf


def _ordered(keys: Doubles) -> Array:
    """Return integers that sort as the keys do."""
    bits = (keys[~np.isnan(keys)] + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


class Ranking:
    def __init__(self, folder: TemporaryFolder) -> None:
        self._spool = Spool(folder)
        self.size = 0  # of all records, candidates or not

    def add(self, keys: Doubles) -> None:
        self._spool.append(np.ascontiguousarray(keys, np.float64))
        self.size += len(keys)

    def keys(self, start: int, stop: int) -> Doubles:
        return np.frombuffer(self._spool.read(8 * start, 8 * stop), np.float64)

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[Doubles]:
        size = (self.size if stop is None else stop) - start
        return (self.keys(start + first, start + last) for first, last in ranges(size, _CHUNK))

    def rank_of(self, cut: Cut) -> int:
        """Return how many candidates come before a cut."""
        below = sum(int(np.count_nonzero(keys < cut.key)) for keys in self.chunks())
        return below + int(
            min(cut.ties, sum(int(np.count_nonzero(keys == cut.key)) for keys in self.chunks()))
        )

    def cut_after(self, count: int) -> Cut:
        """Return the cut after the best `count` candidates. Its key is that of the last of them."""
        if not count:
            return Cut(-math.inf, 0)
        spans = ranges(self.size, _CHUNK)
        found, ties = key_at_rank(count, lambda span: _ordered(self.keys(*span)), spans, 64, Workspace(1))
        bits = np.array([found], np.uint64)
        return Cut(float(np.where(bits & _SIGN, bits ^ _SIGN, ~bits).view(np.float64)[0]), ties)

    def histogram(self, edges: Doubles) -> Nodes:
        """Count the keys between edges. Those beyond the ends are left out."""
        counts = np.zeros(len(edges) - 1, np.int64)
        for keys in self.chunks():
            counts += np.histogram(keys[~np.isnan(keys)], edges)[0]
        return counts


@dataclass(frozen=True)
class KeyRange:
    """Some of a ranking's keys, which stay on disk. A worker gets them as an array."""

    ranking: Ranking
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, span: slice) -> Doubles:
        return self.ranking.keys(self.start + span.start, self.start + span.stop)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[0 : len(self)],)


class Buckets:
    """Sorts records, which must come in order, into the buckets between cuts."""

    def __init__(self, cuts: Sequence[Cut]) -> None:
        self.cuts = list(cuts)  # with the ties that are still to come
        self.counts = np.zeros(len(cuts) - 1, np.int64)
        self.records = self.candidates = 0

    def __call__(self, keys: Doubles) -> Nodes:
        """Return each record's bucket; -1 if it has none."""
        buckets = np.full(len(keys), -1, np.int64)
        for number, cut in enumerate(self.cuts):
            ties = keys == cut.key
            buckets += (keys > cut.key) | (ties & (np.cumsum(ties) > cut.ties))
            self.cuts[number] = Cut(cut.key, cut.ties - int(np.count_nonzero(ties)))
        buckets[buckets == len(self.counts)] = -1
        self.counts += np.bincount(buckets + 1, minlength=len(self.cuts))[1:]
        self.records += len(keys)
        self.candidates += len(keys) - int(np.count_nonzero(np.isnan(keys)))
        return buckets
