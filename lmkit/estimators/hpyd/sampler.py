"""The chains of the topic model, which has two tiers an order: the topics' restaurants above a shared one."""

from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Nodes
from lmkit._core.samplers import CONTEXT, DISH, NGRAM, RESTAURANT, TopicFranchise, add_sample
from lmkit.errors import DataError
from lmkit.estimators.base import Job
from lmkit.estimators.hpyd import warm_start
from lmkit.estimators.hpyd.mixtures import Mixtures
from lmkit.estimators.hpyd.text import Text
from lmkit.estimators.mcmc.chain import Chain, Steps, Tier, read_sums
from lmkit.estimators.mcmc.layout import Layout, count_tokens, lay_out
from lmkit.estimators.mcmc.options import Sampling
from lmkit.estimators.mcmc.run import Sampler, advance
from lmkit.ngrams.columns import sum_at
from lmkit.runtime.memory import require_memory
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.storage.container import Container

_STEP = 1 << 24  # tokens times orders times topics
# A topic with fewer tokens, or with less of the share that each of max_topics would have, is an accident.
_LEAST_TOKENS, _LEAST_SHARE = 50, 0.05


def _owners(starts: Ids) -> tuple[Nodes, Nodes]:
    """Return whose each slot is, and its place among that owner's."""
    owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return owners, np.arange(len(owners)) - starts[owners]


class OrderState:
    """One order's seating, with the names that the kernel looks for."""

    def __init__(self, k: int, layout: Layout, text: Text, options: Sampling, work: Workspace) -> None:
        self.context, self.suffix = layout.context, layout.suffix
        slots, places = text.ngram_slots[k], text.context_slots[k]
        self.ngrams, self.contexts = work.zeros(len(slots), NGRAM), work.zeros(len(places), CONTEXT)
        self.ngrams["start"], self.contexts["start"] = slots, places
        self.own_topics, self.shared_topics = (work.zeros(slots[-1], np.uint16) for _ in range(2))
        self.context_topics = work.zeros(places[-1], np.uint16)
        start = layout.first_discount**0.5, options.fixed(k), work  # Two steps multiply their discounts.
        self.shared = Tier.empty(f"{k + 1}", (slots[-1], layout.n_contexts), *start)
        self.own = Tier.empty(f"{k + 1}_topics", (slots[-1], places[-1]), *start)

    def rebuild(self, n_topics: int) -> None:
        """Work out all but the dishes and their topics from those. Raise ValueError on nonsense."""
        (nodes, places), n = _owners(self.ngrams["start"]), len(self.context)
        for name, tier, topics in (
            ("own", self.own, self.own_topics),
            ("shared", self.shared, self.shared_topics),
        ):
            live = tier.dishes["customers"] > 0
            self.ngrams[name][:n] = np.bincount(nodes[live], minlength=n)
            keys = nodes[live] * n_topics + topics[live]
            in_order = np.array_equal(live, places < self.ngrams[name][nodes])
            if not in_order or (topics[live] >= n_topics).any() or len(np.unique(keys)) < len(keys):
                raise ValueError("the topics of the seating are out of order")
        live = self.own.dishes["customers"] > 0
        keys = self.context[nodes[live]].astype(np.int64) * n_topics + self.own_topics[live]
        keys, restaurants = np.unique(keys, return_inverse=True)
        contexts = keys // n_topics
        self.contexts["used"] = np.bincount(contexts, minlength=len(self.contexts))
        slots = self.contexts["start"][contexts] + np.arange(len(keys)) - contexts.searchsorted(contexts)
        self.context_topics[slots] = keys % n_topics
        for field in ("customers", "tables"):
            self.own.restaurants[field][slots] = sum_at(restaurants, self.own.dishes[field][live], len(keys))
            self.ngrams[field][:n] = sum_at(nodes, self.shared.dishes[field], n)
            self.shared.restaurants[field] = sum_at(
                self.context, self.ngrams[field][:n], len(self.contexts) - 1
            )


@dataclass
class OrderSums:
    """One order's seatings, added up over the samples."""

    keys: Nodes  # n-gram * topics + topic, rising
    own: Floats  # [key] = (customers, tables)
    shared_tables: Doubles  # by n-gram


class TopicChain(Chain):
    def __init__(self, sampler: "TopicSampler", options: Sampling, job: Job, number: int) -> None:
        text, n_topics, self._n_words = sampler.text, sampler.n_topics, len(job.counts.vocabulary)
        self.orders = [OrderState(k, x, text, options, job.work) for k, x in enumerate(sampler.layouts)]
        tiers = [tier for order in self.orders for tier in (order.shared, order.own)]
        super().__init__(tiers, count_tokens(job.counts), self._n_words, job.seed, number)
        self._text, self._warm_up, self._checkpoint = text, sampler.warm_up, options.checkpoint
        self._warm_start: warm_start.WarmStart | None = None
        self.mixtures = Mixtures(text, n_topics, self.random)
        warm_start.scatter(text, self._n_words, self.mixtures)
        self._franchise = TopicFranchise(
            self.orders, self.mixtures.documents, text.nodes, text.depths, self.pool, self.random, self.base
        )
        self.sums = [
            OrderSums(np.zeros(0, np.int64), np.zeros((0, 2), np.float32), np.zeros(size))
            for size in job.counts.trie.sizes
        ]
        self.topic_sums = np.zeros((2, n_topics))  # each topic's tokens, and its tables in the documents

    @property
    def columns(self) -> list[str]:
        first, *rest = super().columns
        return [first, "topics", "concentration", *rest]

    def _touch(self) -> Steps:
        """Have the system supply the slots' pages bit by bit. The first few tokens would ask for them all."""
        for tier in self.tiers:
            for column in (tier.dishes["customers"], tier.restaurants["customers"]):
                for start, stop in ranges(len(column), 1 << 22):
                    column[start:stop:256] += 0
                    yield None

    def _pass(self, filling: bool) -> Steps:
        step = _STEP // (len(self.orders) * (self.mixtures.n_topics + 32))
        for start, stop in ranges(len(self._text.ids), step):
            if not self._franchise.sweep(start, stop, filling):
                raise DataError(
                    f"{self._checkpoint}: the file is damaged: its seating does not fit the text; delete it"
                )
            yield None

    def sweep(self, number: int) -> Steps:
        if number <= 0:
            self._warm_start = self._warm_start or warm_start.WarmStart(
                self._text, self._n_words, self.mixtures
            )
            yield from self._warm_start.sweep(number + self._warm_up)
            return
        if number == 1:
            self._warm_start = None
            yield from self._touch()
            yield from self._pass(filling=True)
        yield from self._pass(filling=False)
        yield from self.resample_parameters()
        self.mixtures.resample()
        self.report["log_joint"] += self.mixtures.log_probability
        self.report["topics"] = len(lasting(self.mixtures.sizes()))
        self.report["concentration"] = self.mixtures.parameters[1]

    def take_sample(self) -> Steps:
        self.topic_sums += self.mixtures.sizes(), self.mixtures.tables
        for order, sums in zip(self.orders, self.sums, strict=True):
            seating = order.ngrams[:-1], order.own_topics, order.own.dishes, self.mixtures.n_topics
            sums.keys, sums.own = add_sample(sums.keys, sums.own, *seating)
            sums.shared_tables += order.ngrams["tables"][:-1]
            yield None

    def arrays(self) -> dict[str, Array]:
        arrays = {**super().arrays(), **self.mixtures.arrays(), "topic_sums": self.topic_sums}
        for n, (order, sums) in enumerate(zip(self.orders, self.sums, strict=True), 1):
            arrays |= {f"own_topics.{n}": order.own_topics, f"shared_topics.{n}": order.shared_topics}
            arrays |= {
                f"keys.{n}": sums.keys,
                f"own_sums.{n}": sums.own,
                f"table_sums.{n}": sums.shared_tables,
            }
        return arrays

    def restore(self, container: Container, prefix: str) -> None:
        super().restore(container, prefix)
        self.mixtures.restore(container, prefix)
        n_topics = self.mixtures.n_topics
        self.topic_sums = read_sums(container, f"{prefix}topic_sums", "f8", self.topic_sums.shape)
        for n, (order, sums) in enumerate(zip(self.orders, self.sums, strict=True), 1):
            for name, topics in (("own", order.own_topics), ("shared", order.shared_topics)):
                topics[:] = container.array(f"{prefix}{name}_topics.{n}", "u2", shape=topics.shape)
            order.rebuild(n_topics)
            sums.keys = container.array(f"{prefix}keys.{n}", "i8").copy()
            sums.own = read_sums(container, f"{prefix}own_sums.{n}", "f4", (len(sums.keys), 2))
            sums.shared_tables = read_sums(
                container, f"{prefix}table_sums.{n}", "f8", sums.shared_tables.shape
            )
            bounded = np.concatenate([[-1], sums.keys, [len(order.context) * n_topics]])
            if not (bounded[1:] > bounded[:-1]).all() or (sums.own[:, 1] > sums.own[:, 0]).any():
                raise ValueError("the sums of the samples are out of order")


def lasting(sizes: Array) -> Nodes:
    """Return the topics that are worth keeping, from the largest down."""
    order = np.argsort(-sizes, kind="stable")
    return order[: max(1, np.count_nonzero(sizes >= max(_LEAST_TOKENS, _LEAST_SHARE * sizes.mean())))]


def _bytes_needed(job: Job, tokens: int, n_topics: int, options: Sampling) -> int:
    counts = job.counts
    slots = sum(int(np.minimum(column, n_topics).sum(dtype=np.int64)) for column in counts.columns)
    samples = min(options.samples, 4)  # Later samples mostly repeat these pairs of n-gram and topic.
    pairs = sum(int(np.minimum(column, n_topics / samples).sum() * samples) for column in counts.columns)
    n = sum(counts.trie.sizes)
    chain = (2 * DISH.itemsize + RESTAURANT.itemsize + 10) * slots + 40 * n + 24 * pairs + 2 * tokens
    return 5 * tokens + 16 * n + options.chains * (chain + 4 * n_topics * len(counts.vocabulary))


class TopicSampler(Sampler):
    method = "hpyd"
    chains: list[TopicChain]

    def __init__(self, options: Sampling, job: Job, ids: Ids, documents: Nodes, n_topics: int) -> None:
        needed = _bytes_needed(job, count_tokens(job.counts), n_topics, options)
        remedy = (
            "fewer --chains, " * (options.chains > 1) + "a lower --max-topics, a lower order or less text"
        )
        require_memory(needed, "the sampler", f"use {remedy}")
        self.n_topics, self._work = n_topics, job.work
        self.warm_up = warm_start.SWEEPS if n_topics > 1 else 0
        self.layouts = [lay_out(job.counts, k, job.work) for k in range(job.counts.trie.order)]
        self.text = Text.of(job.counts, self.layouts, ids, documents, n_topics, job.work)
        self.chains = [TopicChain(self, options, job, number) for number in range(options.chains)]

    def take_sample(self) -> None:
        advance([chain.take_sample() for chain in self.chains], self._work)
