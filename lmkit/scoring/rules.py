"""What `filter` and `select` are asked to keep, and what they kept."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_number
from lmkit.runtime.messages import plural
from lmkit.scoring.ranking import Cut, Ranking, count_of, parse_amount

_CCNET_SHARES = (Fraction(3, 10), Fraction(3, 10), Fraction(4, 10))


def _parse_buckets(buckets: str | Iterable[str]) -> dict[str, Fraction]:
    """Buckets without a share of their own divide what is left."""
    if not isinstance(buckets, Iterable):
        raise UsageError(f"buckets is a list of names, such as 'head,middle,tail', not {buckets!r}")
    given = [
        str(item).strip().partition(":")
        for item in (buckets.split(",") if isinstance(buckets, str) else buckets)
    ]
    names = [name for name, _, _ in given]
    if not names or len(set(names)) < len(names) or any(n in ("", ".", "..") or os.sep in n for n in names):
        raise UsageError("buckets have different names that suit folders, as in head,middle,tail")
    shares = {name: parse_amount("a bucket's size", share) for name, colon, share in given if colon}
    left = 1 - sum(shares.values())
    if left < 0 or any(isinstance(share, int) for share in shares.values()):
        raise UsageError("the buckets' shares add up to at most 100%, as in head:10%,middle:50%,tail")
    if not shares and len(names) == len(_CCNET_SHARES):
        return dict(zip(names, _CCNET_SHARES, strict=True))
    return {
        name: Fraction(shares[name] if name in shares else Fraction(left, len(names) - len(shares)))
        for name in names
    }


@dataclass(frozen=True)
class Rule:
    """Which keys pass: those from `low` to `high`, and of those the best, in buckets of some sizes."""

    low: float = -math.inf
    high: float = math.inf
    sizes: tuple[Fraction | int, ...] = ()  # none if all between the limits pass
    names: tuple[str, ...] = ()  # of the buckets, if there are any

    @classmethod
    def of(
        cls,
        low: float | None,
        high: float | None,
        keep: float | str | None,
        buckets: str | Iterable[str] | None,
    ) -> "Rule":
        if low is None and high is None and keep is None and buckets is None:
            raise UsageError("say what to keep, with --max-perplexity, --min-perplexity, --keep or --buckets")
        if keep is not None and buckets is not None:
            raise UsageError("give either --keep or --buckets; a bucket can have a share, as in head:10%")
        for name, limit in (("--min-perplexity", low), ("--max-perplexity", high)):
            if limit is not None:
                check_number(f"the {name}", limit, 0)
        rule = cls(-math.inf if low is None else float(low), math.inf if high is None else float(high))
        if rule.low > rule.high:
            raise UsageError("nothing can pass, since --min-perplexity is above --max-perplexity")
        if buckets is not None:
            shares = _parse_buckets(buckets)
            return replace(rule, sizes=tuple(shares.values()), names=tuple(shares))
        return rule if keep is None else replace(rule, sizes=(parse_amount("keep", keep),))

    @property
    def limits(self) -> list[Cut]:
        return [Cut(self.low, 0), Cut(self.high)]

    def cuts(self, ranking: Ranking) -> list[Cut]:
        if not self.sizes:
            return self.limits
        first, last = map(ranking.rank_of, self.limits)
        counts = [count_of(size, last - first) for size in accumulate(self.sizes)]
        ends = {0: self.limits[0], last - first: self.limits[1]}
        return [self.limits[0], *(ends.get(n) or ranking.cut_after(first + n) for n in counts)]


@dataclass(frozen=True)
class Selection:
    """What `Model.filter` or `lmkit.select` kept.

    >>> model = lmkit.train(["a b", "a b", "a c"], order=2)
    >>> found = model.filter(["c a", "a b", "b b"], keep=1)
    >>> found.items, found.mask.tolist(), found.kept, found.records
    (['a b'], [False, True, False], 1, 3)

    Attributes:
        records: How many lines or records were scored. Bad ones and those without words do not count.
        kept: How many passed.
        cuts: The lowest and the highest score that could pass, with the buckets' borders between them.
        buckets: How many records each bucket got, by name.
        measure: What the scores are, such as "perplexity".
        scores: Each record's score, or NaN. This and the rest are None if an output was written.
        bucket: The number of each record's bucket, or -1 if it did not pass.
        items: If the records came as a list, an array, or an Arrow column or table: those that passed.
    """

    records: int
    kept: int
    cuts: tuple[float, ...]
    buckets: dict[str, int]
    measure: str = field(default="score", repr=False)
    scores: NDArray[np.float64] | None = field(default=None, repr=False)
    bucket: NDArray[np.int64] | None = field(default=None, repr=False)
    items: Any = field(default=None, repr=False)

    @property
    def mask(self) -> NDArray[np.bool_] | None:
        """Which records passed."""
        return None if self.bucket is None else self.bucket >= 0

    def summary(self) -> list[str]:
        """Return a line for each bucket, or one for all that was kept, as the commands print them.

        >>> lmkit.train(["a b"], "wb").filter(["a b", "b a"], keep="100%").summary()
        ['kept 2 of 2 records (100.0%)']
        """
        lines = []
        for number, (name, count) in enumerate((self.buckets or {"kept": self.kept}).items()):
            low, high = self.cuts[number : number + 2]
            span = f" from {low:.6g}" * math.isfinite(low) + f" up to {high:.6g}" * math.isfinite(high)
            share = f"{count:,} of {plural(self.records, 'record')} ({count / max(self.records, 1):.1%})"
            line = f"{name}: {share}" if self.buckets else f"{name} {share}"
            lines.append(f"{line}, with {self.measure}{span}" if span and count else line)
        return lines


def selection_rule(keep: float | str | None, valid: Any) -> Rule:
    if keep is not None and valid is not None:
        raise UsageError("give either --keep, or --valid to find the best cut")
    return Rule(high=0.0) if keep is None else Rule(sizes=(parse_amount("keep", keep),))
