"""Power low-rank ensembles (Parikh, Saluja, Dyer and Xing 2014).

Between the counts of an order and the order below come the counts raised to powers below one, each
approximated at a low rank, so that an unseen n-gram borrows from similar contexts and words.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lmkit._core.estimators import max_rank
from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.plre.ensemble import Plan
from lmkit.estimators.plre.held_out import HeldOut
from lmkit.estimators.plre.training import Move, Training, scaled_iterations, scaled_ranks
from lmkit.models.lowrank.model import LowRankModel
from lmkit.runtime.arguments import check_integer, check_number, listed
from lmkit.runtime.defaults import (
    PLRE_ENSEMBLE,
    PLRE_ITERATIONS,
    PLRE_PAPER_ENSEMBLE,
    PLRE_PAPER_ITERATIONS,
    PLRE_POWER,
)

MAX_RANK = max_rank
MAX_POWERS = 16
MAX_MEMBERS = 1024
MAX_ITERATIONS = 10_000
MAX_LENGTH = 65536  # numbers in a vector; a dot product of codes must fit in 32 bits

_RANK_SCALE = 0.046  # times the square root of the largest slice's entries
_PAPER_RANK_SCALE = 0.04
_FULL_SIZE = 500_000  # Larger slices gained nothing from a higher rank.
_LEAST_ENTRIES = 3
_BUDGET = 24  # bytes of vectors for each n-gram, which keeps a file within four times a back-off model's


@dataclass(frozen=True)
class LowRankEnsemble(Estimator):
    power: float | Sequence[float] = PLRE_POWER
    rank: float | Sequence[float] | None = None  # one, or one per power; below 1, a share of the vocabulary
    iterations: int | None = None
    ensemble: int | None = None
    paper: bool = False

    def __post_init__(self) -> None:
        powers = listed(self.power)
        for power in [None] if self.power is None else powers:
            check_number("power", power, 0, 1, "()")
        if len(set(powers)) < len(powers) or len(powers) > MAX_POWERS:
            raise UsageError(f"give each power once, and at most {MAX_POWERS} of them")
        for rank in self._ranks:
            check_number("rank", rank, 0, MAX_RANK, "(]")
            if rank > 1 and rank != int(rank):
                raise UsageError(
                    f"rank is a whole number, or a fraction of the vocabulary below 1, not {rank}"
                )
        if len(self._ranks) not in (0, 1 if powers else 0, len(powers)):
            raise UsageError(
                f"the ranks number {len(self._ranks)} and the powers {len(powers)}; "
                "give one rank for all powers, or one for each"
            )
        if self.iterations is not None:
            check_integer("iterations", self.iterations, 1, MAX_ITERATIONS)
        if self.ensemble is not None:
            check_integer("ensemble", self.ensemble, 1, MAX_MEMBERS)
        self._check_length([rank for rank in self._ranks_by_power(1) if rank >= 1])

    @property
    def _ranks(self) -> list[float]:
        return listed(self.rank)

    @property
    def _powers(self) -> tuple[float, ...]:
        return tuple(sorted(map(float, listed(self.power)), reverse=True))

    @property
    def _members(self) -> int:
        shared = max(1, PLRE_ENSEMBLE // max(1, len(self._powers)))
        return int(self.ensemble or (PLRE_PAPER_ENSEMBLE if self.paper else shared))

    def _ranks_by_power(self, default: int) -> list[float]:
        powers, ranks = listed(self.power), self._ranks or [default]
        pairs = zip(powers, ranks * len(powers), strict=False)
        return [rank for _, rank in sorted(pairs, reverse=True)]

    def _check_length(self, ranks: Sequence[float]) -> None:
        if self._members * sum(ranks) > MAX_LENGTH:
            raise UsageError(
                f"the ensemble times the sum of the ranks is {self._members * sum(ranks):,.0f}, "
                f"past the limit of {MAX_LENGTH:,}; lower either"
            )

    def check_order(self, order: int) -> None:
        if order < 2:
            raise UsageError("a PLRE model needs an order of at least 2; for unigrams use `lmkit train-mkn`")

    def _plan(self, size: int, n_words: int) -> Plan:
        """Return the plan for counts whose largest slice has `size` entries."""
        size = min(size, _FULL_SIZE)
        rank = (_PAPER_RANK_SCALE if self.paper else _RANK_SCALE) * math.sqrt(size)
        default = round(rank) if rank < 12 else 8 * round(rank / 8)  # The kernel takes eight at a time.
        ranks = tuple(
            max(1, min(round(rank * n_words if rank < 1 else rank), n_words, MAX_RANK))
            for rank in self._ranks_by_power(max(1, default))
        )
        self._check_length(ranks)
        iterations = int(self.iterations or (PLRE_PAPER_ITERATIONS if self.paper else PLRE_ITERATIONS))
        budget = math.inf if self.paper or self._ranks or self.ensemble else _BUDGET
        least = 1 if self.paper else _LEAST_ENTRIES
        return Plan(ranks, size, self._members, iterations, least, budget, coded=not self.paper)

    def _axes(self, n_words: int) -> list[list[Move]]:
        """Return the ways in which held-out text may change a plan: in what the user left open."""
        most = min(n_words, MAX_RANK, MAX_LENGTH // (self._members * max(1, len(self._powers))))
        ranks = [scaled_ranks(3 / 2, most), scaled_ranks(2 / 3, most)]
        iterations = [scaled_iterations(4 / 3), scaled_iterations(3 / 4)]
        return [ranks] * (not self._ranks) + [iterations] * (self.iterations is None)

    def factorised(self, job: Job) -> Training:
        """Return the run as it stands before any tuning."""
        trie, powers = job.counts.trie, self._powers
        run = Training(job, powers, self.paper or (not powers and job.valid is None))
        if powers:
            size = max(int(margins.sizes.max(initial=1)) for margins in run.margins.values())
            run.factorise(self._plan(size, trie.sizes[0]))
        return run

    def estimate(self, job: Job) -> LowRankModel:
        run, trie = self.factorised(job), job.counts.trie
        if job.valid is not None:
            run.tune(HeldOut(trie, run.orders, job.valid.ids), self._axes(trie.sizes[0]))
        model = run.model()
        model.training.update(self._description(run, job))
        return model

    def _description(self, run: Training, job: Job) -> dict[str, Any]:
        described: dict[str, Any] = {"powers": list(self._powers)}
        if run.plans:
            described |= {"ensemble": self._members, "seed": job.seed}
            described["factorisations"] = [
                {"order": k + 1, "ranks": list(run.largest_ranks(k)), "iterations": plan.iterations}
                for k, plan in run.plans.items()
            ]
        flags = {"paper": bool(self.paper), "tuned": job.valid is not None, "fallback_orders": run.failed}
        return described | {name: value for name, value in flags.items() if value}
