"""What Kneser-Ney, Witten-Bell and Katz share: each is a rule for taking mass from a context's counts.

    a(hw)    = (c(hw) - D(c(hw))) / (c(h.) + E(h))
    gamma(h) = (sum_w D(c(hw)) + E(h)) / (c(h.) + E(h))

D is a discount, and E(h) is an extra count for the words that h has not been seen with. The interpolated
form is p(w|h) = a(hw) + gamma(h) p(w|h'). The back-off form gives a seen word a(hw) alone, and shares
gamma(h) among the unseen words in proportion to p(w|h').
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core import estimators as kernels
from lmkit._core import memory
from lmkit._core.arrays import Array, Doubles, Floats, Mask, Nodes, Unsigned
from lmkit.counting.cutoffs import Cut
from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.count_pruning import Kept, check_thresholds, kept_ngrams, kept_words, pruned_model
from lmkit.estimators.interpolation import interpolated_model, uniform_probability
from lmkit.models.backoff import BackoffModel
from lmkit.ngrams.trie import Level
from lmkit.runtime.workspace import Workspace

# The back-off form divides by the lower order's mass outside a context's words. Below this, that mass
# is lost in rounding, and the context is interpolated. It depends on the type of the probabilities.
LEAST_UNSEEN_MASS = {"float32": 1e-3, "float64": 1e-9}
_HISTOGRAM_SIZE = 64  # No method tells larger counts apart.


@dataclass(frozen=True)
class Rule:
    """How one order is smoothed. A context that would leave the lower order nothing gets E(h) = 1."""

    discounts: Sequence[float] | Doubles = ()  # D(1), D(2), ...; the last also applies to all higher counts
    escape: float = 0  # E(h) is this times the number of different words that follow h
    backoff: bool = False  # use the lower order for unseen words only
    extra: float | None = None  # without `escape`: E(h) for every context, even if that leaves it nothing


@dataclass(frozen=True)
class Histogram:
    """Stands for an order's counts in `Discounting.rules`, where the counts are on many machines."""

    n_c: Nodes  # how many n-grams have each count from 0 on; the last entry takes all higher counts too

    @classmethod
    def of(cls, counts: Unsigned, work: Workspace) -> "Histogram":
        def task(start: int, stop: int) -> "Histogram":
            clipped = np.minimum(counts[start:stop], _HISTOGRAM_SIZE - 1).astype(np.intp)
            return cls(np.bincount(clipped, minlength=_HISTOGRAM_SIZE))

        return cls.total(work.each(task, len(counts)))

    @classmethod
    def total(cls, parts: list["Histogram"]) -> "Histogram":
        return cls(sum((part.n_c for part in parts), np.zeros(_HISTOGRAM_SIZE, np.int64)))

    def __len__(self) -> int:
        return int(self.n_c.sum())


def counts_of_counts(
    counts: Unsigned | Histogram, largest: int, work: Workspace, cut: Cut | None = None
) -> Doubles:
    """Return n_1 to n_largest, where n_c is the number of n-grams with the count c, cut ones included."""

    if isinstance(counts, Histogram):
        return counts.n_c[1 : largest + 1].astype(np.float64)

    def histogram(start: int, stop: int) -> Nodes:
        out = np.zeros(largest + 2, np.int64)
        memory.counts_of_counts(counts[start:stop], out)
        return out

    total = np.zeros(largest + 2)
    for part in work.each(histogram, len(counts)):
        total += part
    if cut is not None:
        total[1 : 1 + len(cut.counts_of_counts)] += cut.counts_of_counts[: largest + 1]
    return total[1:-1]


def apply_rule(
    rule: Rule,
    level: Level,
    counts: Unsigned,
    keep: Mask | None,
    cut: Cut | None,
    probs: Array,
    work: Workspace,
) -> Floats:
    """Turn `probs` from each n-gram's p(w|h') into p(w|h), and return the contexts' back-off weights."""
    weights = work.empty(len(level.first_child) - 1, np.float32)
    discounts = np.append(0.0, rule.discounts)

    def task(contexts: tuple[int, int]) -> None:
        start, stop = contexts
        first_child = level.first_child[start : stop + 1]
        span = slice(first_child[0], first_child[-1])
        kernels.discount(
            first_child,
            counts[span],
            None if keep is None else keep[span].view(np.uint8),
            discounts,
            rule.escape,
            -1 if rule.extra is None else rule.extra,
            not rule.backoff,
            LEAST_UNSEEN_MASS[probs.dtype.name],
            probs[span],
            weights[start:stop],
            None if cut is None else cut.following[start:stop].astype(np.float64),
            1 if cut is None else cut.mean_count,
        )

    work.map(task, level.spans(2 * work.grain, work))
    return weights


@dataclass(frozen=True)
class Discounting(Estimator):
    """A method that is a `Rule` for each order. It prunes by counts, and works within a memory limit."""

    prune: Sequence[int] = ()

    def __post_init__(self) -> None:
        check_thresholds(self.prune)

    def check_order(self, order: int) -> None:
        if len(self.prune) > order:
            raise UsageError(
                f"there are {len(self.prune)} pruning thresholds for order {order}; give one per order"
            )

    @property
    def double_precision(self) -> bool:
        """Whether to work in float64, which a back-off form needs after nearly certain words."""
        return False

    @property
    def tunes(self) -> bool:
        """Whether held-out text changes the rules."""
        return False

    def counts(self, job: Job, k: int) -> Unsigned:
        """Return the counts c of levels[k]. They are the raw counts unless a method says otherwise."""
        return job.counts.predicted(k)

    def kept(self, job: Job) -> Kept:
        """Return which n-grams the model keeps."""
        return kept_ngrams(job.counts, self.prune, job.work)

    def lower_probs(self, job: Job, k: int, lower: Array) -> Array:
        """Return p(w|h') for each n-gram of levels[k], from the probabilities of the order below."""
        return job.work.gather(lower, job.counts.trie.suffix(k, job.work))

    def rules(self, job: Job, counts: list[Unsigned], keep: Kept) -> tuple[list[Rule], dict[str, Any]]:
        """Return the rule of each order, and what `lmkit info` should show of them."""
        raise NotImplementedError

    def described_rules(
        self, job: Job, counts: list[Unsigned], keep: Kept
    ) -> tuple[list[Rule], dict[str, Any]]:
        """As `rules`, with the pruning in the description."""
        rules, training = self.rules(job, counts, keep)
        if any(self.prune):
            training["prune"] = [int(threshold) for threshold in self.prune]
        return rules, training

    def estimate(self, job: Job) -> BackoffModel:
        trie = job.counts.trie
        work = job.work
        counts = [self.counts(job, k) for k in range(trie.order)]
        keep = self.kept(job)
        rules, training = self.described_rules(job, counts, keep)
        n_words = kept_words(trie, keep)
        exact = np.array([uniform_probability(n_words)])  # the order below, if in double precision

        def smooth(k: int, lower: Floats) -> tuple[Floats, Floats]:
            nonlocal exact
            probs = self.lower_probs(job, k, exact if self.double_precision else lower)
            # Popping frees each order's counts as soon as they are used.
            weights = apply_rule(
                rules[k], trie.levels[k], counts.pop(0), keep[k], job.counts.cut(k), probs, work
            )
            exact = probs
            return work.converted(probs, np.float32), weights

        model = interpolated_model(job.counts, n_words, smooth, training, work)
        exact = exact[:0].copy()  # Free the top order's copy before pruning.
        return pruned_model(model, keep, work) if any(mask is not None for mask in keep) else model
