"""Kneser-Ney smoothing and its relatives (Chen and Goodman 1998).

    p(w|h)   = (c(hw) - D(c(hw))) / c(h.) + gamma(h) p(w|h')
    gamma(h) = sum_w D(c(hw)) / c(h.)

The recursion ends in the uniform distribution over all words but <s>.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Unsigned
from lmkit.counting.cutoffs import Cut
from lmkit.estimators.base import Job
from lmkit.estimators.count_pruning import Kept
from lmkit.estimators.discounting import Discounting, Rule, counts_of_counts
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.defaults import MKN_DISCOUNTS
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace

MAX_DISCOUNTS = 32


def formula_discounts(
    counts: Unsigned, n: int, work: Workspace, strict: bool = False, cut: Cut | None = None
) -> Doubles | None:
    """Return D_c = c - (c + 1) Y n_(c+1) / n_c for c = 1..n, with Y = n_1 / (n_1 + 2 n_2) (equation 26).

    Return None unless each is above 0 and at most c; if `strict`, below c.
    """
    n_c = counts_of_counts(counts, n + 1, work, cut)
    if not n_c[:n].all() or not n_c[1]:
        return None
    c = np.arange(1, n + 1)
    d = c - (c + 1) * n_c[0] / (n_c[0] + 2 * n_c[1]) * n_c[1:] / n_c[:-1]
    return d if (d > 0).all() and (d < c if strict else d <= c).all() else None


def fallback_discounts(n: int) -> Doubles:
    """Return lmplz's fallback of 0.5, 1 and 1.5. The last also applies to all higher counts."""
    return np.minimum(np.arange(1, n + 1) / 2, 1.5)


def warn_of_fallback(orders: list[int], n: int) -> None:
    log.warning(
        "order %s: the counts give no valid discounts, as is usual with repeated text, little text or few "
        "different tokens; using the fallback %s (--valid would fit them)",
        ", ".join(map(str, orders)),
        " ".join(f"{d:g}" for d in fallback_discounts(min(3, n))),
    )


@dataclass(frozen=True)
class _KneserNeyFamily(Discounting):
    backoff: bool = False  # use the lower order for unseen words only
    absolute: bool = False  # use raw counts at every order, in place of continuation counts

    def counts(self, job: Job, k: int) -> Unsigned:
        return job.counts.predicted(k) if self.absolute else job.counts.adjusted(k, job.work)

    def choose_discounts(self, job: Job, counts: list[Unsigned]) -> list[Doubles | None]:
        """Return each order's discounts; None where the formula fails."""
        raise NotImplementedError

    @property
    def _n_discounts(self) -> int:
        raise NotImplementedError

    @property
    def tunes(self) -> bool:
        return True

    def _discounts(self, job: Job, counts: list[Unsigned], keep: Kept) -> tuple[Doubles, dict[str, Any]]:
        chosen = self.choose_discounts(job, counts)
        discounts = np.array([fallback_discounts(self._n_discounts) if d is None else d for d in chosen])
        if job.valid is not None and self.tunes:
            from lmkit.estimators.tuning import HeldOut, tune_discounts

            text = HeldOut(
                job.counts.trie, counts, keep, job.valid.ids, self._n_discounts, job.work, job.counts.cuts
            )
            return tune_discounts(text, discounts, not self.backoff), {"tuned": True}
        failed = [k + 1 for k, d in enumerate(chosen) if d is None and len(counts[k])]
        if not failed:
            return discounts, {}
        warn_of_fallback(failed, self._n_discounts)
        return discounts, {"fallback_orders": failed}

    def rules(self, job: Job, counts: list[Unsigned], keep: Kept) -> tuple[list[Rule], dict[str, Any]]:
        discounts, training = self._discounts(job, counts, keep)
        training["discounts"] = discounts.round(6).tolist()
        training |= {option: True for option in ("backoff", "absolute") if getattr(self, option)}
        return [Rule(d, backoff=self.backoff and k > 0) for k, d in enumerate(discounts)], training


@dataclass(frozen=True)
class KneserNey(_KneserNeyFamily):
    """One discount per order."""

    discount: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.discount is not None:
            check_number("discount", self.discount, 0, 1, "()" if self.backoff else "(]")

    @property
    def _n_discounts(self) -> int:
        return 1

    @property
    def tunes(self) -> bool:
        return self.discount is None

    def choose_discounts(self, job: Job, counts: list[Unsigned]) -> list[Doubles | None]:
        if self.discount is not None:
            return [np.array([float(self.discount)])] * len(counts)
        return [
            formula_discounts(column, 1, job.work, cut=job.counts.cut(k)) for k, column in enumerate(counts)
        ]


@dataclass(frozen=True)
class ModifiedKneserNey(_KneserNeyFamily):
    """A discount for each count up to `discounts`."""

    discounts: int = MKN_DISCOUNTS

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("discounts", self.discounts, 1, MAX_DISCOUNTS)

    @property
    def _n_discounts(self) -> int:
        return self.discounts

    def choose_discounts(self, job: Job, counts: list[Unsigned]) -> list[Doubles | None]:
        return [
            formula_discounts(column, self.discounts, job.work, self.backoff, job.counts.cut(k))
            for k, column in enumerate(counts)
        ]
