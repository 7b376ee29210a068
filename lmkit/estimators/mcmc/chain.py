"""A Markov chain over seatings: what the plain model and the topic model have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Doubles
from lmkit._core.samplers import DISH, RESTAURANT, Histograms, Pool
from lmkit.estimators.interpolation import uniform_probability
from lmkit.estimators.mcmc.options import MAX_SWEEPS, Fixed, Sampling
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.storage.container import Container

# Work that yields after each short stretch, so that chains advance together. It may yield tasks, which are
# done on all threads before it goes on.
Steps = Iterator[Sequence[Callable[[], None]] | None]
_GRAIN = 1 << 19


@dataclass(frozen=True)
class Tier:
    """One step of the back-off chain: its restaurants, and their dishes."""

    name: str
    dishes: Array
    restaurants: Array
    parameters: Doubles  # d and theta
    parameter_sums: Doubles  # over the samples
    free: tuple[bool, bool]  # whether d and theta are sampled
    first_movable: int = 0  # the dishes before this one never have two customers

    @classmethod
    def empty(
        cls, name: str, sizes: tuple[int, int], discount: float, fixed: Fixed, work: Workspace
    ) -> "Tier":
        """Return a tier with so many dishes and restaurants. A discount that is not fixed starts as given."""
        parameters = np.array(
            [discount if fixed[0] is None else fixed[0], 1 if fixed[1] is None else fixed[1]], float
        )
        free = fixed[0] is None, fixed[1] is None
        return cls(
            name, work.zeros(sizes[0], DISH), work.zeros(sizes[1], RESTAURANT), parameters, np.zeros(2), free
        )


def read_sums(container: Container, name: str, kind: str, shape: tuple[int, ...]) -> Array:
    """Return a copy of a checkpoint's sums of counts."""
    sums = container.array(name, kind, shape=shape)
    if not ((sums >= 0) & (sums < 2**60)).all() or (sums != np.floor(sums)).any():
        raise ValueError("the sums of the samples are out of range")
    return sums.copy()


class Chain(ABC):
    """The tiers go from the one next to the uniform distribution up to the top order."""

    def __init__(self, tiers: list[Tier], tokens: int, n_words: int, seed: int, number: int) -> None:
        self.tiers, self.tokens, self.base = tiers, tokens, uniform_probability(n_words)
        self.pool = Pool(len(tiers), tokens)
        self.random = np.random.SeedSequence([number, seed]).generate_state(1, np.uint64)
        self.report: dict[str, float] = {}  # on the last sweep, with the keys of `columns`

    @abstractmethod
    def sweep(self, number: int) -> Steps:
        """Run one sweep. They count from 1; those of a warm-up come before that."""

    @property
    def columns(self) -> list[str]:
        each = ("tables", "discount", "strength")
        return ["log_joint", *(f"{column}_{tier.name}" for tier in self.tiers for column in each)]

    def resample_parameters(self) -> Steps:
        """Draw the discounts and strengths, and report on the state."""
        self.report = {"log_joint": 0.0}
        parts: list[list[Histograms]] = [[] for _ in self.tiers]

        def count(histograms: Histograms, tier: Tier, number: int) -> None:
            span = slice(number * _GRAIN, (number + 1) * _GRAIN)
            histograms.add_restaurants(tier.restaurants[span])
            histograms.add_dishes(self.pool, tier.dishes[tier.first_movable :][span])

        for tier, own in zip(self.tiers, parts, strict=True):
            size = max(len(tier.restaurants), len(tier.dishes) - tier.first_movable, 1)
            own += [Histograms() for _ in ranges(size, _GRAIN)]
        tasks = [
            partial(count, histograms, tier, number)
            for tier, own in zip(self.tiers, parts, strict=True)
            for number, histograms in enumerate(own)
        ]
        if sum(len(tier.dishes) for tier in self.tiers) > _GRAIN:
            yield tasks
        else:  # Handing them to threads would take longer.
            for task in tasks:
                task()
        for tier, (histograms, *others) in zip(self.tiers, parts, strict=True):
            for other in others:
                histograms.add(other)
            self.report["log_joint"] += histograms.resample(tier.parameters, *tier.free, self.random)
            self.report[f"tables_{tier.name}"] = histograms.tables
            self.report[f"discount_{tier.name}"], self.report[f"strength_{tier.name}"] = tier.parameters
        self.report["log_joint"] += self.report[f"tables_{self.tiers[0].name}"] * math.log(self.base)

    def sum_parameters(self) -> None:
        for tier in self.tiers:
            tier.parameter_sums[:] += tier.parameters

    def arrays(self) -> dict[str, Array]:
        """Return the state, for a checkpoint."""
        arrays: dict[str, Array] = {"random": self.random}
        for tier in self.tiers:
            arrays[f"seating.{tier.name}"] = self.pool.export(tier.dishes)
            arrays[f"parameters.{tier.name}"] = np.stack([tier.parameters, tier.parameter_sums])
        return arrays

    def restore(self, container: Container, prefix: str) -> None:
        """Take up the state that `arrays` gave, but for the restaurants. Raise ValueError on nonsense."""
        self.random[:] = container.array(f"{prefix}random", "u8", shape=(1,))
        for tier in self.tiers:
            self.pool.load(container.array(f"{prefix}seating.{tier.name}", "u4"), tier.dishes, self.tokens)
            stored = container.array(f"{prefix}parameters.{tier.name}", "f8", shape=(2, 2))
            tier.parameters[:], tier.parameter_sums[:] = (
                np.where(tier.free, stored[0], tier.parameters),
                stored[1],
            )
            in_range = (stored >= 0) & (stored < np.outer([1, MAX_SWEEPS + 1], [1, 1e12]))
            if not in_range.all() or not tier.parameters[list(tier.free)].all():
                raise ValueError("a discount or a strength is out of range")


def mean_parameters(chains: Sequence[Chain], j: int, options: Sampling) -> Doubles:
    """Return the parameters of tier j, averaged over the samples of these chains."""
    tier = chains[0].tiers[j]
    means = sum(chain.tiers[j].parameter_sums for chain in chains) / (len(chains) * options.samples)
    return np.where(tier.free, np.clip(means, 1e-6, [1 - 1e-6, np.inf]), tier.parameters)
