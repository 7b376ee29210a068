"""Witten-Bell smoothing (Witten and Bell 1991, method C; Chen and Goodman 1998, section 2.5).

A context that has been followed by T(h) different words has met a new word T(h) times. So a new word is
taken to have the count T(h), and the lower order decides which word it is:

    p(w|h) = (c(hw) + T(h) p(w|h')) / (c(h.) + T(h))

The back-off form gives a seen word c(hw) / (c(h.) + T(h)), and shares the rest among the unseen words.
Nothing is estimated from counts of counts, so the method suits tiny, repetitive or generated text.
"""

from dataclasses import dataclass
from typing import Any

from lmkit._core.arrays import Unsigned
from lmkit.estimators.base import Job
from lmkit.estimators.count_pruning import Kept
from lmkit.estimators.discounting import Discounting, Rule


@dataclass(frozen=True)
class WittenBell(Discounting):
    """No discount, and one extra count for each different word that follows a context."""

    backoff: bool = False  # use the lower order for unseen words only

    @property
    def double_precision(self) -> bool:
        return self.backoff

    def rules(self, job: Job, counts: list[Unsigned], keep: Kept) -> tuple[list[Rule], dict[str, Any]]:
        # The unigrams are always interpolated. Otherwise <unk>, often the only unseen word, would get all
        # the mass of new words.
        rules = [Rule(escape=1, backoff=self.backoff and k > 0) for k in range(len(counts))]
        return rules, {"backoff": True} if self.backoff else {}
