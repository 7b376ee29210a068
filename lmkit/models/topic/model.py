"""The topic model: P(w | u, the document so far) = sum_k pi_k P(w|u,k), averaged over chains.

Without a document it is an ordinary back-off model, which weighs the topics by their share of each context.

A file has the arrays of that static model, as kind "backoff" has them, and `topic_sets` in its header: one
a chain. Set S has `set.S.share`, `set.S.adaptation` (the concentration and the memory), and for order N
each field of sets.TopicOrder as `set.S.FIELD.N`.
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids
from lmkit._core.scorers import Scorer, TopicSession
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Stored, TrieModel, farthest_from_one
from lmkit.models.normalise import normalised_model
from lmkit.models.topic.sets import TopicSet
from lmkit.ngrams.stored import check_suffixes
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_CHAINS
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import Vocabulary

_BACKGROUND = 0.2  # An adapted model keeps this much of the usual mixture, since text moves on.


def fixed_mixture(
    vocabulary: Vocabulary,
    sets: list[TopicSet],
    mixtures: list[Doubles],
    training: dict[str, Any],
    work: Workspace,
) -> BackoffModel:
    """Return the back-off model of text in which each set's topics have a given mixture."""
    trie = sets[0].trie
    probs = [work.zeros(size, np.float32) for size in trie.sizes]
    for k, column in enumerate(probs):
        for topics, mixture in zip(sets, mixtures, strict=True):
            column += topics.mix_ngrams(k, mixture, work) / np.float32(len(sets))
    return normalised_model(vocabulary, trie, probs, training, work)


class TopicModel(TrieModel):
    kind = "topic"

    def __init__(self, static: BackoffModel, sets: list[TopicSet]) -> None:
        super().__init__(static.vocabulary, static.trie, static.training)
        self.static, self.sets = static, sets

    def _new_scorer(self) -> Scorer:
        return self.static.scorer

    def for_backoff(self) -> BackoffModel:
        log.warning(
            "a back-off model cannot follow a document's topics: this is the model that --static scores"
        )
        return self.static

    def session(self) -> TopicSession:
        return TopicSession([(topics.scorer, topics.prior, topics.memory) for topics in self.sets])

    def adapted(self, session: Scorer, work: Workspace) -> BackoffModel:
        assert isinstance(session, TopicSession)
        log.warning("ARPA has no topics: this holds those of the given text, and will not adapt further")
        mixtures = [
            (1 - _BACKGROUND) * topics.mixture(whole) + _BACKGROUND * topics.shares
            for topics, (_, whole) in zip(self.sets, session.counts, strict=True)
        ]
        return fixed_mixture(self.vocabulary, self.sets, mixtures, self.training, work)

    @classmethod
    def read(cls, source: Stored) -> "TopicModel":
        container, static = source.container, BackoffModel.read(source)
        n_sets = container.header["topic_sets"]
        check_integer("the number of topic sets", n_sets, 1, MAX_CHAINS)
        return cls(static, [TopicSet.read(container, f"set.{i + 1}.", static.trie) for i in range(n_sets)])

    def header(self) -> dict[str, Any]:
        return {**super().header(), "topic_sets": len(self.sets)}

    def arrays(self, work: Workspace) -> dict[str, Array]:
        arrays = self.static.arrays(work)
        for number, topics in enumerate(self.sets, 1):
            arrays |= topics.arrays(f"set.{number}.")
        return arrays

    def check(self, container: Container, work: Workspace) -> None:
        self.static.check(container, work)
        check_suffixes(container, self.trie, work)
        if not all(order.is_sound(len(topics.shares)) for topics in self.sets for order in topics.orders):
            raise ValueError("the topics' weights are out of range")

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        """Try every context of the static model, and of every topic: each step must sum to one."""
        found = [self.static.worst_sum(work)]
        for topics in self.sets:
            for k, (level, order) in enumerate(zip(self.trie.levels, topics.orders, strict=True)):
                for total, context in order.worst_steps(level):
                    words = self.trie.rows(k - 1, context, context + 1)[:, 0] if k else np.zeros(0, np.uint32)
                    found.append((total, words.copy()))
        return farthest_from_one(found)
