"""`ngram-count`'s estimate: a method for each order, cut-offs, and some mass for every unseen word.

Each method is one of lmkit's rules. Unlike lmkit's own pruning, a cut-off leaves the lower order's weight
as it was, and the back-off weight makes up the rest.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Doubles, Mask, Unsigned
from lmkit.cli.compat.srilm.flags import Flags
from lmkit.cli.compat.srilm.listing import EPSILON, Listing, Span, each_span, summing_to_one, with_prefixes
from lmkit.counting.counts import NgramCounts
from lmkit.errors import DataError, UsageError
from lmkit.estimators.discounting import Rule, apply_rule, counts_of_counts
from lmkit.estimators.katz import good_turing_shares
from lmkit.estimators.kneser_ney import formula_discounts
from lmkit.ngrams.walks import computed
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, UNK
from lmkit.transforms.restrict import made_of

METHODS = ("kndiscount", "ukndiscount", "wbdiscount", "cdiscount", "addsmooth")

_GOOD_TURING = "Good-Turing"
_DISCOUNTS = {"kndiscount": 3, "ukndiscount": 1}  # how many each form of Kneser-Ney has
_LARGEST_DISCOUNT = 1000


@dataclass(frozen=True)
class Method:
    """What the flags say of one order."""

    order: int
    name: str
    amount: float  # for cdiscount and addsmooth
    interpolates: bool
    least_count: int
    largest_discounted: int

    @classmethod
    def of(cls, flags: Flags, order: int) -> "Method":
        given = [name for name in METHODS if f"{name}{order}" in flags]
        suffix = str(order) if given else ""
        given = given or [name for name in METHODS if name in flags]
        if len(given) > 1:
            raise UsageError(
                f"-{given[0]}{suffix} and -{given[1]}{suffix} are both for order {order}; give one"
            )
        name = given[0] if given else _GOOD_TURING
        may_interpolate = name not in (_GOOD_TURING, "addsmooth")
        return cls(
            order,
            name,
            float(flags.get(name + suffix, 0)),
            may_interpolate and ("interpolate" in flags or f"interpolate{order}" in flags),
            max(flags.get(f"gt{order}min", 1 if order < 3 else 2), 1),
            flags.get(f"gt{order}max", 1 if order == 1 else 7),
        )

    @property
    def is_kneser_ney(self) -> bool:
        return self.name in _DISCOUNTS

    def _kneser_ney(self, counts: Unsigned, work: Workspace) -> Doubles:
        n = _DISCOUNTS[self.name]
        discounts = formula_discounts(counts, n, work)
        if discounts is None or not counts_of_counts(counts, n + 1, work).all():
            raise DataError(
                f"error in discount estimator for order {self.order}: its counts give no Kneser-Ney "
                "discounts, as is usual with little or repeated text; use -wbdiscount"
            )
        return discounts

    def rule(self, counts: Unsigned, n_events: int, work: Workspace) -> tuple[Rule, bool]:
        """Return the rule, and whether it takes nothing from any count by design."""
        if self.is_kneser_ney:
            return Rule(self._kneser_ney(counts, work), extra=0), False
        if self.name == "wbdiscount":
            return Rule(escape=1), False
        if self.name == "addsmooth":
            return Rule([-self.amount], extra=self.amount * n_events), not self.amount
        if self.name == "cdiscount":
            discounted = np.arange(1, min(math.ceil(self.amount), _LARGEST_DISCOUNT) + 1)
            return Rule(np.minimum(discounted, self.amount), extra=0), not self.amount
        shares = good_turing_shares(counts, self.largest_discounted, work)
        return Rule(np.append(np.arange(1, len(shares) + 1) * (1 - shares), 0), extra=0), not len(shares)


def replaced_counts(counts: NgramCounts, k: int, method: Method, events: Mask, work: Workspace) -> Unsigned:
    """Kneser-Ney counts the words before an n-gram, unless its first is one that is never predicted."""
    raw = counts.columns[k]
    if not method.is_kneser_ney or k == counts.trie.order - 1:
        return raw
    adjusted = counts.adjusted(k, work)
    for word in np.flatnonzero(~events).tolist():
        ngrams = counts.trie.starting_with(word)[k]
        adjusted[ngrams] = raw[ngrams]
    return adjusted


class _Estimator:
    def __init__(self, counts: NgramCounts, flags: Flags, events: Mask, work: Workspace) -> None:
        self._counts = counts
        self._flags = flags
        self._events = events
        self._n_events = int(np.count_nonzero(events))
        self._work = work
        self._skips_unk = not events[UNK] and counts.columns[0][UNK] > 0
        self._without_unk = (
            made_of(counts.trie, np.arange(len(events)) != UNK, work) if self._skips_unk else []
        )
        # Only <s> never ends a longer n-gram.
        self._has_silent_words = np.count_nonzero(counts.columns[0][~events]) > (counts.columns[0][BOS] > 0)
        self.listed: list[Mask] = [np.zeros(0, bool)] * counts.trie.order

    def _of_events(self, column: Unsigned, k: int) -> Unsigned:
        """Return the counts, but 0 for the n-grams that end in a word that is never predicted."""
        if k and not self._has_silent_words:
            return column
        words = self._counts.trie.levels[k].word
        return computed(lambda s: column[s] * self._events[words[s]], len(column), self._work, column.dtype)

    def probs(self, k: int, lower: Doubles) -> Doubles:
        counts, work, method = self._counts, self._work, Method.of(self._flags, k + 1)
        column = self._of_events(replaced_counts(counts, k, method, self._events, work), k)
        is_from_raw = "kn-modify-counts-at-end" in self._flags
        rule, is_undiscounted = method.rule(
            self._of_events(counts.columns[k], k) if is_from_raw else column, self._n_events, work
        )
        leaves_mass = not (is_undiscounted and method.least_count == 1)
        level, probs = counts.trie.levels[k], work.zeros(len(column), np.float64)
        gammas = apply_rule(rule, level, column, None, None, probs, work)
        self.listed[k] = listed = work.empty(len(column), bool)

        def task(span: Span) -> None:
            own, seen = probs[span.ngrams], column[span.ngrams]
            is_listed = seen >= min(method.least_count, np.iinfo(seen.dtype).max)
            if self._skips_unk:
                is_listed &= self._without_unk[k][span.ngrams]
            listed[span.ngrams] = is_listed
            shared = np.zeros(1)
            if method.interpolates:
                shared = gammas[span.contexts][span.owner] * lower[span.ngrams]
            is_full = span.sums((own + shared) * is_listed) > 1 - EPSILON
            if leaves_mass and is_full.any():
                n_words = span.sums(seen > 0)
                is_full &= n_words < self._n_events
                shared = shared * ~is_full[span.owner]
                divisors = span.sums(seen) + rule.escape * n_words + (rule.extra or 0)
                own *= _shrinking(span.sums(own * is_listed), divisors, is_full)[span.owner]
            own += shared

        each_span(level, task, work)
        return probs


def _shrinking(sums: Doubles, divisors: Doubles, is_full: Mask) -> Doubles:
    """Return the factor that leaves some mass in a full context, as whole counts are added to its divisor."""
    added = np.maximum(np.ceil(divisors * (sums / (1 - EPSILON) - 1)), 0) * is_full
    return np.divide(divisors, divisors + added, out=np.ones_like(sums), where=added > 0)


def estimated(counts: NgramCounts, flags: Flags, events: Mask, work: Workspace) -> Listing:
    estimator = _Estimator(counts, flags, events, work)
    listing = summing_to_one(counts.vocabulary, counts.trie, estimator.listed, events, estimator.probs, work)
    return with_prefixes(listing, work)
