"""One training run: the factors and discounts of each order, and their tuning."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Unsigned
from lmkit.estimators.base import Job
from lmkit.estimators.interpolation import interpolate_orders
from lmkit.estimators.kneser_ney import fallback_discounts, formula_discounts, warn_of_fallback
from lmkit.estimators.plre.defaults import default_weights
from lmkit.estimators.plre.discounts import Discounting, FittedDiscounts, Order, PaperDiscounts, smooth
from lmkit.estimators.plre.ensemble import Ensemble, Plan, fit_ensemble
from lmkit.estimators.plre.held_out import HeldOut, fit_discounts
from lmkit.estimators.plre.margins import margins_of
from lmkit.estimators.plre.slices import Slices, Steps
from lmkit.models.lowrank.factors import Factors
from lmkit.models.lowrank.model import LowRankModel

Move = Callable[[Plan], Plan | None]  # the next plan in one direction, if there is one

_LEAST_GAIN = 5e-4  # nats per token for which a move is kept
# An order with n n-grams tries _SEARCH_ENTRIES / n other plans, clipped to the two bounds below.
_SEARCH_ENTRIES = 1.5e6
_FEWEST_TRIALS = 2
_MOST_TRIALS = 6


def _powered(powers: tuple[float, ...], counts: Unsigned) -> list[Doubles]:
    return [counts.astype(np.float64) ** power for power in powers]


class Training:
    """Lists have an item for each order. The unigrams have no slices, plan or ensemble."""

    def __init__(self, job: Job, powers: tuple[float, ...], paper_discounts: bool) -> None:
        self._job, self._powers, self._paper = job, powers, paper_discounts
        trie, work = job.counts.trie, job.work
        counts = [job.counts.adjusted(k, work) for k in range(trie.order)]
        # As in the unigrams, each word that was seen gives about one count to be shared among all.
        unseen = 0 if paper_discounts else np.count_nonzero(counts[0]) / len(counts[0])
        self.slices = {
            k: Slices.of(trie, k, counts[k], unseen * (k == 1), work) for k in range(1, trie.order)
        }
        n = 1 if paper_discounts else 3
        chosen = [
            formula_discounts(column, n, work, cut=job.counts.cut(k)) for k, column in enumerate(counts)
        ]
        self.formula = [fallback_discounts(n) if d is None else d for d in chosen]
        self.failed = [k + 1 for k, d in enumerate(chosen) if d is None and len(counts[k])]
        if self.failed and (job.valid is None or paper_discounts):
            warn_of_fallback(self.failed, n)
        shared = {k: (slices, self._steps(k) if powers else None) for k, slices in self.slices.items()}
        longest_first = sorted(shared, reverse=True)
        found = work.distribute(margins_of, shared, longest_first, wide=True)
        self.margins = dict(zip(longest_first, found, strict=True))
        self.orders = [
            Order(
                level,
                counts[k],
                trie.suffix(k, work),
                counts[k - 1] if k else None,
                self.margins[k].sizes_by_row if k > 1 else None,
                job.counts.cut(k),
            )
            for k, level in enumerate(trie.levels)
        ]
        self.fitted = [] if paper_discounts else self._default_discounts()
        self.plans: dict[int, Plan] = {}
        self.ensembles: list[Ensemble | None] = [None] * trie.order

    def _default_discounts(self) -> list[FittedDiscounts]:
        return [
            FittedDiscounts(d, default_weights(k if self._powers else 0, len(self.orders)))
            for k, d in enumerate(self.formula)
        ]

    def _paper_discounts(self, k: int) -> PaperDiscounts:
        return PaperDiscounts(float(self.formula[k][0]), self._powers if k else ())

    @property
    def discountings(self) -> list[Discounting]:
        return [self._paper_discounts(k) if self._paper else self.fitted[k] for k in range(len(self.orders))]

    def _steps(self, k: int) -> Steps:
        return self._paper_discounts(k).steps if self._paper else partial(_powered, self._powers)

    def _ensemble(self, k: int, plan: Plan) -> Ensemble:
        seed, work = [self._job.seed, k], self._job.work
        return fit_ensemble(self.slices[k], self.margins[k], self._steps(k), plan, seed, work)

    def factorise(self, plan: Plan) -> None:
        for k in self.slices:
            self.plans[k], self.ensembles[k] = plan, self._ensemble(k, plan)

    def largest_ranks(self, k: int) -> tuple[int, ...]:
        plan = self.plans[k]
        return plan.ranks_at(int(plan.grades(self.margins[k].sizes.max(initial=0, keepdims=True))[0]))

    def _judge(
        self, text: HeldOut, ensembles: list[Ensemble | None], steps: int
    ) -> tuple[float, list[FittedDiscounts]]:
        if self._paper:
            return text.loss(self.discountings, ensembles), []
        return fit_discounts(text, self._default_discounts(), self.fitted, ensembles, steps)

    def _trials(self, k: int, axes: list[list[Move]]) -> Iterator[Plan]:
        """Follow each axis in the first direction that helps, for as long as the caller adopts the plans."""
        for directions in axes:
            start = self.plans[k]
            for move in directions:
                while (plan := move(self.plans[k])) is not None:
                    yield plan
                    if self.plans[k] is not plan:
                        break
                if self.plans[k] is not start:
                    break

    def tune(self, text: HeldOut, axes: list[list[Move]]) -> None:
        """Fit the discounts, and search for each order's plan."""
        best, self.fitted = self._judge(text, self.ensembles, 60)
        for k, first in self.plans.items():
            if max(self.largest_ranks(k)) == 1:
                continue
            trials = int(np.clip(_SEARCH_ENTRIES / len(self.orders[k].level), _FEWEST_TRIALS, _MOST_TRIALS))
            for plan in islice(self._trials(k, axes), trials):
                ensembles = [*self.ensembles[:k], self._ensemble(k, plan), *self.ensembles[k + 1 :]]
                loss, fitted = self._judge(text, ensembles, 12)
                if loss < best - _LEAST_GAIN:
                    best, self.fitted, self.ensembles, self.plans[k] = loss, fitted, ensembles, plan
                del ensembles
            if k > 1 and self.plans[k] is first:
                break  # No other plan helped this order, and higher orders have even less to gain.
        self.fitted = self._judge(text, self.ensembles, 30)[1]

    def model(self) -> LowRankModel:
        counts = self._job.counts
        work = self._job.work
        discountings = self.discountings

        def smooth_order(k: int, lower: Floats) -> tuple[Floats, Floats]:
            return smooth(self.orders[k], discountings[k], self.ensembles[k], lower, work)

        probs, log_backoffs = interpolate_orders(counts.trie, len(counts.vocabulary), smooth_order, work)
        factors = [
            Factors.zeros(len(contexts)) if ensemble is None else ensemble.factors
            for contexts, ensemble in zip(log_backoffs, self.ensembles[1:], strict=True)
        ]
        return LowRankModel(counts.vocabulary, counts.trie, probs, log_backoffs, factors, {})


def scaled_ranks(factor: float, most: int) -> Move:
    def move(plan: Plan) -> Plan | None:
        ranks = tuple(max(1, round(rank * factor)) for rank in plan.ranks)
        return replace(plan, ranks=ranks) if ranks != plan.ranks and max(ranks) <= most else None

    return move


def scaled_iterations(factor: float) -> Move:
    return lambda plan: replace(plan, iterations=max(1, round(plan.iterations * factor)))
