"""The chains of the hierarchical Pitman-Yor model, which has one tier an order."""

from dataclasses import replace
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Floats, unsigned_for
from lmkit._core.samplers import DISH, RESTAURANT, Franchise, add_tables
from lmkit.estimators.base import Job
from lmkit.estimators.mcmc.chain import Chain, Steps, Tier, read_sums
from lmkit.estimators.mcmc.layout import count_tokens, customers_of
from lmkit.estimators.mcmc.options import Sampling
from lmkit.estimators.mcmc.run import Sampler
from lmkit.estimators.pitman_yor.grid import Grid, count_groups
from lmkit.ngrams import stored
from lmkit.ngrams.columns import sum_at
from lmkit.runtime.memory import require_memory
from lmkit.storage.container import Container

CROWD = 6  # From this many customers on, resampling an n-gram's tables in one step is the faster way.


class PlainChain(Chain):
    def __init__(self, grid: Grid, options: Sampling, job: Job, number: int) -> None:
        tiers = []
        for k, x in enumerate(grid.layouts):
            sizes = len(x.context), x.n_contexts
            tier = Tier.empty(str(k + 1), sizes, x.first_discount, options.fixed(k), job.work)
            tiers.append(replace(tier, first_movable=int(grid.starts[k, 0])))
        super().__init__(tiers, count_tokens(job.counts), len(job.counts.vocabulary), job.seed, number)
        self.pool.reserve(grid.buckets)
        self._layouts, self._stages = grid.layouts, grid.stages
        columns = [
            (tier.dishes, tier.restaurants, layout.context, layout.suffix, tier.parameters)
            for tier, layout in zip(tiers, grid.layouts, strict=True)
        ]
        self._franchise = Franchise(
            columns, grid.starts, grid.groups, self.pool, self.random, self.base, grid.largest, CROWD
        )

    def fill(self) -> Steps:
        for k, layout in enumerate(self._layouts):
            position = 0
            while position < len(layout.tokens):
                position = self._franchise.fill(k, layout.tokens, position)
                yield None

    def reseat(self) -> Steps:
        self._franchise.part_unigrams()
        for cells in self._stages:
            yield [partial(self._franchise.reseat, *cell) for cell in cells]
        self._franchise.join_unigrams()

    def sweep(self, number: int) -> Steps:
        if number == 1:
            yield from self.fill()
        yield from self.reseat()
        yield from self.resample_parameters()

    def restore(self, container: Container, prefix: str) -> None:
        super().restore(container, prefix)
        tables = [tier.dishes["tables"] for tier in self.tiers]
        for k, (tier, layout) in enumerate(zip(self.tiers, self._layouts, strict=True)):
            if not np.array_equal(tier.dishes["customers"], customers_of(self._layouts, tables, k)):
                raise ValueError("the seating does not fit the counts")
            for field in ("customers", "tables"):
                tier.restaurants[field] = sum_at(layout.context, tier.dishes[field], len(tier.restaurants))


def _bytes_needed(job: Job, options: Sampling) -> int:
    sizes = job.counts.trie.sizes
    n, contexts = sum(sizes), sum(sizes[:-1])
    chain = (DISH.itemsize + 6) * n + RESTAURANT.itemsize * contexts  # the 6 are for histograms
    exported = 0 if options.checkpoint is None else 7 * n
    return 25 * n + options.chains * (chain + exported)


class PlainSampler(Sampler):
    method = "hpy"

    def __init__(self, options: Sampling, job: Job) -> None:
        tokens = count_tokens(job.counts)
        remedy = "fewer --chains, " * (options.chains > 1) + "a lower order or less text"
        require_memory(_bytes_needed(job, options), "the sampler", f"use {remedy}, or train-mkn")
        self._work, self._samples = job.work, options.samples * options.chains
        self.grid = Grid.of(job.counts, count_groups(tokens), job.work)
        self.chains = [PlainChain(self.grid, options, job, number) for number in range(options.chains)]
        # No n-gram has more tables than its word has tokens, nor at the top order than its own count.
        most = [self.grid.largest] * (job.counts.trie.order - 1)
        most.append(int(self.grid.layouts[-1].tokens.max(initial=0)))
        self._sums: list[Array] = [
            job.work.zeros(len(tier.dishes) - tier.first_movable, unsigned_for(tables * self._samples))
            for tier, tables in zip(self.chains[0].tiers, most, strict=True)
        ]

    def take_sample(self) -> None:
        for k, sums in enumerate(self._sums):

            def add(start: int, stop: int, k: int = k, sums: Array = sums) -> None:
                for tier in (chain.tiers[k] for chain in self.chains):
                    add_tables(tier.dishes[tier.first_movable :][start:stop], sums[start:stop])

            self._work.each(add, len(sums))

    def mean_tables(self, k: int) -> Floats:
        """Return the mean number of tables of each n-gram of the trie's levels[k], over all samples."""
        tier = self.chains[0].tiers[k]
        means = tier.dishes["tables"].astype(np.float32)
        np.divide(self._sums[k], self._samples, out=means[tier.first_movable :], dtype=np.float32)
        return self._work.gather(means, self.grid.places[k])

    def arrays(self) -> dict[str, Array]:
        return stored.named_columns("table_sums", self._sums)

    def restore(self, container: Container) -> None:
        for n, sums in enumerate(self._sums, 1):
            sums[:] = read_sums(container, f"table_sums.{n}", sums.dtype.str[1:], sums.shape)
