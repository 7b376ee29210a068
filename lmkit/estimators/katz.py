"""Katz's back-off with Good-Turing discounts (Katz 1987), with the defaults of SRILM's ngram-count.

With n_c for the number of n-grams that occur c times, a count c of at most K keeps the share

    d_c = (c* / c - A) / (1 - A)        c* = (c + 1) n_(c+1) / n_c        A = (K + 1) n_(K+1) / n_1

Higher counts are trusted as they are, and so are the unigrams' counts. What is freed goes to the unseen
words, in proportion to the lower order. A context that frees nothing gives them one extra count.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Unsigned
from lmkit.counting.cutoffs import Cut
from lmkit.estimators.base import Job
from lmkit.estimators.count_pruning import Kept
from lmkit.estimators.discounting import Discounting, Rule, counts_of_counts
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace

_LARGEST_DISCOUNTED = 7  # K
_MARGIN = 3e-6  # A share d_c this close to 0 or 1 is rounding error.


def good_turing_shares(counts: Unsigned, largest: int, work: Workspace, cut: Cut | None = None) -> Doubles:
    """Return d_c for c = 1 to K, which is at most `largest`. It is 1 wherever the formula fails."""
    n = counts_of_counts(counts, largest + 1, work, cut)
    while largest and not (n[largest] and n[0]):  # K is lowered until n_(K+1) is above 0.
        largest -= 1
    c = np.arange(1, largest + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (c + 1) * n[c] / (c * n[c - 1])
        common = (largest + 1) * n[largest] / n[0]
        share = (ratio - common) / (1 - common)
    return np.where((ratio <= 1) & np.isfinite(share) & (share > _MARGIN), share, 1)


def good_turing_discounts(counts: Unsigned, work: Workspace, cut: Cut | None = None) -> Doubles:
    """Return D(c) = c (1 - d_c) for c = 1 to K + 1. No count gains."""
    share = good_turing_shares(counts, _LARGEST_DISCOUNTED, work, cut)
    discounts = np.zeros(_LARGEST_DISCOUNTED + 1)
    discounts[: len(share)] = np.where(share < 1 - _MARGIN, np.arange(1, len(share) + 1) * (1 - share), 0)
    return discounts


@dataclass(frozen=True)
class Katz(Discounting):
    """Good-Turing discounts for the low counts, in back-off form."""

    @property
    def double_precision(self) -> bool:
        return True

    def rules(self, job: Job, counts: list[Unsigned], keep: Kept) -> tuple[list[Rule], dict[str, Any]]:
        discounts = [np.zeros(_LARGEST_DISCOUNTED + 1)]
        discounts += [
            good_turing_discounts(counts[k], job.work, job.counts.cut(k)) for k in range(1, len(counts))
        ]
        training: dict[str, Any] = {"discounts": np.round(discounts, 6).tolist()}
        failed = [k + 1 for k in range(1, len(counts)) if len(counts[k]) and not discounts[k][0]]
        if failed:
            training["fallback_orders"] = failed
            log.warning(
                "order %s: the counts give no valid Good-Turing discount for n-grams seen once, as is usual "
                "with repeated text, little text or few different tokens; they stay undiscounted "
                "(train-wb suits such text)",
                ", ".join(map(str, failed)),
            )
        return [Rule(d, backoff=True) for d in discounts], training
