"""The hierarchical Pitman-Yor-Dirichlet language model (Chien 2015), in a form that sums to one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Nodes
from lmkit.corpus.tokens import Corpus
from lmkit.errors import DataError
from lmkit.estimators.base import Job
from lmkit.estimators.hpyd.average import MeanOrder
from lmkit.estimators.hpyd.sampler import OrderSums, TopicChain, TopicSampler, lasting
from lmkit.estimators.hpyd.text import cut_documents
from lmkit.estimators.hpyd.tuning import draw_visits, fit_mixture
from lmkit.estimators.interpolation import uniform_probability
from lmkit.estimators.mcmc.chain import mean_parameters
from lmkit.estimators.mcmc.layout import Layout
from lmkit.estimators.mcmc.options import Sampling
from lmkit.estimators.mcmc.run import run_chains
from lmkit.estimators.mcmc.tuning import tune_parameters
from lmkit.models.topic.model import TopicModel, fixed_mixture
from lmkit.models.topic.sets import TopicOrder, TopicSet
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import HPYD_BURN_IN, HPYD_MAX_TOPICS, HPYD_SAMPLES
from lmkit.runtime.limits import MAX_TOPICS
from lmkit.runtime.messages import log, plural, progress
from lmkit.text.special import MARKS
from lmkit.text.vocabulary import Vocabulary

# How the mixture is followed, unless validation text says otherwise. Training keeps a mixture for the whole
# document, but scoring does better if the last few dozen words count most.
_CONCENTRATION, _MEMORY = 0.5, 0.96
_EM_ROUNDS = 3
_TOP_WORDS = 10
_FEW_DOCUMENTS, _LONG_DOCUMENT = 10, 20_000  # tokens


def _telling_words(counts: Array, totals: Array, vocabulary: Vocabulary) -> list[str]:
    """Return the words that add most to a topic's divergence from the whole text."""
    words = np.flatnonzero(counts[len(MARKS) :]) + len(MARKS)
    gains = counts[words] * np.log(counts[words] / totals[words] * (totals.sum() / max(counts.sum(), 1)))
    return [vocabulary.word(word) for word in words[np.argsort(-gains, kind="stable")[:_TOP_WORDS]].tolist()]


@dataclass(frozen=True)
class _Found:
    """What is left of a chain when it has run."""

    sums: list[OrderSums]
    parameters: list[Doubles]  # of each tier
    kept: Nodes  # the topics that last
    shares: Doubles  # of those
    described: list[dict[str, Any]]

    @classmethod
    def of(cls, chain: TopicChain, options: Sampling, corpus: Corpus) -> "_Found":
        kept = lasting(chain.topic_sums[0] / options.samples)
        sizes, tables = chain.topic_sums[:, kept] + 1
        counts = chain.mixtures.count_by(corpus.ids, len(corpus.vocabulary))
        totals = counts.sum(axis=1)
        described = [
            {"share": round(share, 6), "words": _telling_words(counts[:, k], totals, corpus.vocabulary)}
            for k, share in zip(kept, (sizes / sizes.sum() / options.chains).tolist(), strict=True)
        ]
        parameters = [mean_parameters([chain], j, options) for j in range(len(chain.tiers))]
        return cls(chain.sums, parameters, kept, tables / tables.sum(), described)


@dataclass(frozen=True)
class TopicPitmanYor(Sampling):
    needs_text = True

    burn_in: int = HPYD_BURN_IN
    samples: int = HPYD_SAMPLES
    max_topics: int = HPYD_MAX_TOPICS
    document_lines: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("max-topics", self.max_topics, 1, MAX_TOPICS)
        if self.document_lines is not None:
            check_integer("document-lines", self.document_lines, 1)

    def _documents(self, corpus: Corpus) -> Nodes:
        documents = cut_documents(corpus, self.document_lines)
        remedy = (
            "put a blank line between documents, give each a file of its own, "
            "or give --document-lines N to cut every N lines (try 30)"
        )
        if self.max_topics > 1 and self.document_lines is None and len(documents) == 1:
            raise DataError(f"the text is one document, and topics are learnt from many; {remedy}")
        if self.max_topics > 1 and len(documents) < min(_FEW_DOCUMENTS, len(corpus.ids) / _LONG_DOCUMENT):
            log.warning(
                "the text is only %s, too few to show topics; %s", plural(len(documents), "document"), remedy
            )
        return documents

    def _topic_set(
        self, found: _Found, layouts: list[Layout], job: Job
    ) -> tuple[TopicSet, list[dict[str, Any]]]:
        """Return a chain's topics, and its tiers' parameters as `info` shows them."""
        trie, free = job.counts.trie, [self.free(j // 2) for j in range(len(found.parameters))]
        tuned = job.valid is not None and any(map(any, free))
        orders = [
            MeanOrder.of(
                found.sums.pop(0), self.samples, found.kept, self.max_topics, layout, level, tuned, job.work
            )
            for layout, level in zip(layouts, trie.levels, strict=True)
        ]
        tiers = [tier for order in orders for tier in (order.shared, order.own)]
        parameters = first = [
            tier.in_all_bands(own) for tier, own in zip(tiers, found.parameters, strict=True)
        ]

        def weights() -> list[TopicOrder]:
            pairs = zip(orders, parameters[0::2], parameters[1::2], strict=True)
            return [order.weights(shared, own, job.work) for order, shared, own in pairs]

        topics = TopicSet(trie, weights(), found.shares, _CONCENTRATION, _MEMORY)
        if job.valid is not None:
            generator = np.random.RandomState(divmod(job.seed, 2**32))
            with progress("tuning", _EM_ROUNDS + 1, "round") as bar:
                for _ in range(_EM_ROUNDS * tuned):
                    visits = draw_visits(topics, orders, job.valid.ids, job.valid.documents, generator)
                    parameters = tune_parameters(visits, first, free, uniform_probability(trie.sizes[0]))
                    topics = replace(topics, orders=weights())
                    bar.advance()
                topics = fit_mixture(topics, job.valid.ids, job.valid.documents)
        return topics, [tier.describe(own) for tier, own in zip(tiers, parameters, strict=True)]

    def estimate(self, job: Job) -> TopicModel:
        corpus = job.corpus
        assert corpus is not None
        documents = self._documents(corpus)
        sampler = TopicSampler(self, job, corpus.ids, documents, self.max_topics)
        run_chains(sampler, self, job)
        layouts, found = sampler.layouts, [_Found.of(chain, self, corpus) for chain in sampler.chains]
        del sampler  # Free the chains before the model is built.
        sets, parameters = zip(*(self._topic_set(each, layouts, job) for each in found), strict=True)
        training = {
            **self.settings(),
            **({} if job.valid is None else {"tuned": True}),
            "seed": job.seed,
            "documents": len(documents),
            "concentration": [topics.concentration for topics in sets],
            "memory": [round(topics.memory, 6) for topics in sets],
            "parameters": [row for rows in parameters for row in rows[0::2]],
            "topic_parameters": [row for rows in parameters for row in rows[1::2]],
            "topics": [topic for each in found for topic in each.described],
        }
        shares = [topics.shares for topics in sets]
        return TopicModel(
            fixed_mixture(corpus.vocabulary, list(sets), shares, training, job.work), list(sets)
        )
