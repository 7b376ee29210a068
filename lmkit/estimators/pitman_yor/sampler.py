"""The chains of the hierarchical Pitman-Yor model, which has one tier an order."""

import numpy as np

from lmkit._core.arrays import Array, unsigned_for
from lmkit._core.franchise import Franchise, add_tables
from lmkit._core.seating import DISH, RESTAURANT
from lmkit.estimators.base import Job
from lmkit.estimators.mcmc.chain import Chain, Steps, Tier, read_sums
from lmkit.estimators.mcmc.layout import Layout, count_tokens, customers_of, lay_out
from lmkit.estimators.mcmc.options import Sampling
from lmkit.estimators.mcmc.run import Sampler
from lmkit.ngrams import stored
from lmkit.ngrams.columns import sum_at
from lmkit.runtime.memory import require_memory
from lmkit.storage.container import Container

CROWD = 12  # From this many customers on, resampling an n-gram's tables in one step is the faster way.


class PlainChain(Chain):
    def __init__(self, layouts: list[Layout], options: Sampling, job: Job, number: int) -> None:
        tiers = [
            Tier.empty(
                str(k + 1), (len(x.context), x.n_contexts), x.first_discount, options.fixed(k), job.work
            )
            for k, x in enumerate(layouts)
        ]
        super().__init__(tiers, count_tokens(job.counts), len(job.counts.vocabulary), job.seed, number)
        self._layouts = layouts
        columns = [
            (tier.dishes, tier.restaurants, layout.context, layout.suffix, tier.parameters)
            for tier, layout in zip(tiers, layouts, strict=True)
        ]
        self._franchise = Franchise(columns, self.pool, self.random, self.base, self.tokens, CROWD)

    def fill(self) -> Steps:
        for k, layout in enumerate(self._layouts):
            position = 0
            while position < len(layout.tokens):
                position = self._franchise.fill(k, layout.tokens, layout.first, position)
                yield

    def reseat(self) -> Steps:
        for k in reversed(range(len(self.tiers))):
            position = 0
            while position < len(self.tiers[k].dishes):
                position = self._franchise.sweep(k, position)
                yield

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
    return 13 * n + options.chains * (chain + exported)


class PlainSampler(Sampler):
    method = "hpy"

    def __init__(self, options: Sampling, job: Job) -> None:
        count_tokens(job.counts)
        remedy = "fewer --chains, " * (options.chains > 1) + "a lower order or less text"
        require_memory(_bytes_needed(job, options), "the sampler", f"use {remedy}, or train-mkn")
        self._work = job.work
        self.layouts = [lay_out(job.counts, k, job.work) for k in range(job.counts.trie.order)]
        self.chains = [PlainChain(self.layouts, options, job, number) for number in range(options.chains)]
        # No n-gram has more tables than all that are seated directly, nor at the top order than its count.
        most = [self.chains[0].tokens] * (len(self.layouts) - 1) + [
            int(self.layouts[-1].tokens.max(initial=0))
        ]
        self.table_sums: list[Array] = [
            job.work.zeros(size, unsigned_for(tables * options.samples * options.chains))
            for size, tables in zip(job.counts.trie.sizes, most, strict=True)
        ]

    def take_sample(self) -> None:
        for k, sums in enumerate(self.table_sums):

            def add(start: int, stop: int, k: int = k, sums: Array = sums) -> None:
                for chain in self.chains:
                    add_tables(chain.tiers[k].dishes[start:stop], sums[start:stop])

            self._work.each(add, len(sums))

    def arrays(self) -> dict[str, Array]:
        return stored.named_columns("table_sums", self.table_sums)

    def restore(self, container: Container) -> None:
        for n, sums in enumerate(self.table_sums, 1):
            sums[:] = read_sums(container, f"table_sums.{n}", sums.dtype.str[1:], sums.shape)
