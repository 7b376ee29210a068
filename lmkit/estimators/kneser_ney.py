"""Kneser-Ney smoothing and its relatives (Chen and Goodman 1998).

    p(w|h)   = (c(hw) - D(c(hw))) / c(h.) + gamma(h) p(w|h')
    gamma(h) = sum_w D(c(hw)) / c(h.)

The recursion ends in the uniform distribution over all words but <s>.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from lmkit._core import columns, smoothing
from lmkit._core.arrays import Doubles, Floats, Mask, Unsigned
from lmkit.counting.counts import NgramCounts
from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator, Job
from lmkit.models.backoff import BackoffModel, to_log10
from lmkit.ngrams.columns import compress
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.messages import log, progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import BOS, MARKS, Vocabulary

MAX_DISCOUNTS = 32


def formula_discounts(counts: Unsigned, n: int, work: Workspace, strict: bool = False) -> Doubles | None:
    """Return D_c = c - (c + 1) Y n_(c+1) / n_c for c = 1..n, with Y = n_1 / (n_1 + 2 n_2) (equation 26).

    Return None unless each is above 0 and at most c; if `strict`, below c.
    """

    def histogram(start: int, stop: int) -> Any:
        out = np.zeros(n + 3, np.int64)
        columns.counts_of_counts(counts[start:stop], out)
        return out

    n_c = sum(work.each(histogram, len(counts)), np.zeros(n + 3))[1:-1]
    if not n_c[:n].all() or not n_c[1]:
        return None
    c = np.arange(1, n + 1)
    d = c - (c + 1) * n_c[0] / (n_c[0] + 2 * n_c[1]) * n_c[1:] / n_c[:-1]
    return d if (d > 0).all() and (d < c if strict else d <= c).all() else None


def fallback_discounts(n: int) -> Doubles:
    """lmplz's 0.5, 1 and 1.5; the last serves all higher counts."""
    return np.minimum(np.arange(1, n + 1) / 2, 1.5)


def warn_of_fallback(orders: list[int], n: int) -> None:
    log.warning(
        "order %s: the counts give no valid discounts, as is usual with little text or few different "
        "tokens; using the fallback %s (--valid would fit them)",
        ", ".join(map(str, orders)),
        " ".join(f"{d:g}" for d in fallback_discounts(min(3, n))),
    )


def smooth_level(
    level: Level,
    counts: Unsigned,
    keep: Mask | None,
    discounts: Doubles,
    interpolate: bool,
    probs: Floats,
    work: Workspace,
) -> Floats:
    """Turn `probs` from each n-gram's p(w|h') into p(w|h), and return the contexts' back-off weights."""
    weights, table = work.empty(len(level.first_child) - 1, np.float32), np.append(0, discounts)

    def task(contexts: tuple[int, int]) -> None:
        start, stop = contexts
        first_child = level.first_child[start : stop + 1]
        span = slice(first_child[0], first_child[-1])
        kept = None if keep is None else keep[span].view(np.uint8)
        smoothing.discount(
            first_child, counts[span], kept, table, interpolate, probs[span], weights[start:stop]
        )

    work.map(task, level.spans(2 * work.grain, work))
    return weights


def _kept(counts: NgramCounts, thresholds: Sequence[int], work: Workspace) -> list[Mask | None]:
    """Return which n-grams occur more often than their order's threshold. The last threshold repeats."""
    keep: list[Mask | None] = []
    for k, column in enumerate(counts.columns):
        threshold = (
            min(thresholds[min(k, len(thresholds) - 1)], np.iinfo(column.dtype).max) if thresholds else 0
        )
        keep.append(_above(column, threshold, work) if threshold else None)
    if keep[0] is not None:
        keep[0][: len(MARKS)] = True
    return keep


def _above(column: Unsigned, threshold: int, work: Workspace) -> Mask:
    mask = work.empty(len(column), bool)
    work.each(
        lambda start, stop: np.greater(column[start:stop], threshold, out=mask[start:stop]), len(column)
    )
    return mask


def _pruned(model: BackoffModel, keep: list[Mask | None], work: Workspace) -> BackoffModel:
    trie, vocabulary = model.trie.select(keep, work), model.vocabulary
    if trie.sizes[0] < len(vocabulary):
        vocabulary = Vocabulary(vocabulary.lexicon.select(trie.levels[0].word), vocabulary.settings)
    log_probs, log_backoffs = (
        [compress(column, mask, work) for column, mask in zip(values, keep, strict=False)]
        for values in (model.log_probs, model.log_backoffs)
    )
    training = {**model.training, "ngrams_before_pruning": model.trie.sizes}
    return BackoffModel(vocabulary, trie, log_probs, log_backoffs, training)


@dataclass(frozen=True)
class _Discounting(Estimator):
    streams: ClassVar[bool] = True

    backoff: bool = False  # use the lower order for unseen words only
    absolute: bool = False  # raw counts at every order
    prune: Sequence[int] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.prune, (list, tuple)):
            raise UsageError(f"prune is a list of counts, such as [0, 0, 1], not {self.prune!r}")
        for threshold in self.prune:
            check_integer("a pruning threshold", threshold, 0)
        if any(a > b for a, b in pairwise(self.prune)):
            rising = " ".join(map(str, sorted(self.prune)))
            raise UsageError(
                f"pruning thresholds go from unigrams up and may not fall; did you mean {rising}?"
            )

    def check_order(self, order: int) -> None:
        if len(self.prune) > order:
            raise UsageError(
                f"there are {len(self.prune)} pruning thresholds for order {order}; give one an order"
            )

    def _choose_discounts(self, counts: list[Unsigned], work: Workspace) -> list[Doubles | None]:
        """Return each order's discounts; None where the formula fails."""
        raise NotImplementedError

    @property
    def _n_discounts(self) -> int:
        raise NotImplementedError

    @property
    def _tunable(self) -> bool:
        return True

    def _discounts(
        self, job: Job, counts: list[Unsigned], keep: list[Mask | None]
    ) -> tuple[Doubles, dict[str, Any]]:
        chosen = self._choose_discounts(counts, job.work)
        discounts = np.array([fallback_discounts(self._n_discounts) if d is None else d for d in chosen])
        if job.valid is not None and self._tunable:
            from lmkit.estimators.tuning import HeldOut, tune_discounts

            text = HeldOut(job.counts.trie, counts, keep, job.valid.ids, self._n_discounts, job.work)
            return tune_discounts(text, discounts, not self.backoff), {"tuned": True}
        failed = [k + 1 for k, d in enumerate(chosen) if d is None and len(counts[k])]
        if not failed:
            return discounts, {}
        warn_of_fallback(failed, self._n_discounts)
        return discounts, {"fallback_orders": failed}

    def _smooth(
        self, trie: Trie, counts: list[Unsigned], keep: list[Mask | None], discounts: Doubles, work: Workspace
    ) -> tuple[list[Floats], list[Floats]]:
        """Return log10 probabilities and back-offs. `counts` is emptied on the way, to free its memory."""
        n_words = trie.sizes[0] if keep[0] is None else int(keep[0].sum())
        lower = np.array([1 / (n_words - 1)], np.float32)
        log_probs, log_backoffs = [], []
        with progress("estimating", sum(trie.sizes), "n-gram") as bar:
            for k, level in enumerate(trie.levels):
                probs = work.gather(lower, trie.suffix(k, work))
                interpolate = k == 0 or not self.backoff
                weights = smooth_level(level, counts.pop(0), keep[k], discounts[k], interpolate, probs, work)
                if k:
                    log_probs.append(to_log10(lower, work))
                    log_backoffs.append(to_log10(weights, work))
                lower = probs
                bar.advance(len(level))
        log_probs.append(to_log10(lower, work))
        log_probs[0][BOS] = 0  # as lmplz writes it
        return log_probs, log_backoffs

    def estimate(self, job: Job) -> BackoffModel:
        raw, work = job.counts, job.work
        counts = [raw.predicted(k) if self.absolute else raw.adjusted(k, work) for k in range(raw.trie.order)]
        keep = _kept(raw, self.prune, work)
        discounts, training = self._discounts(job, counts, keep)
        training["discounts"] = discounts.round(6).tolist()
        training |= {option: True for option in ("backoff", "absolute") if getattr(self, option)}
        model = BackoffModel(
            raw.vocabulary, raw.trie, *self._smooth(raw.trie, counts, keep, discounts, work), training
        )
        if any(self.prune):
            training["prune"] = [int(threshold) for threshold in self.prune]
            return _pruned(model, keep, work)
        return model


@dataclass(frozen=True)
class KneserNey(_Discounting):
    """One discount an order."""

    discount: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.discount is not None:
            check_number("discount", self.discount, 0, 1, "()" if self.backoff else "(]")

    @property
    def _n_discounts(self) -> int:
        return 1

    @property
    def _tunable(self) -> bool:
        return self.discount is None

    def _choose_discounts(self, counts: list[Unsigned], work: Workspace) -> list[Doubles | None]:
        if self.discount is not None:
            return [np.array([float(self.discount)])] * len(counts)
        return [formula_discounts(column, 1, work) for column in counts]


@dataclass(frozen=True)
class ModifiedKneserNey(_Discounting):
    """A discount for each count up to `discounts`."""

    discounts: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("discounts", self.discounts, 1, MAX_DISCOUNTS)

    @property
    def _n_discounts(self) -> int:
        return self.discounts

    def _choose_discounts(self, counts: list[Unsigned], work: Workspace) -> list[Doubles | None]:
        return [formula_discounts(column, self.discounts, work, strict=self.backoff) for column in counts]
