"""The low-rank model: p(w|x m) is stored if `x m w` is in the trie, and else is

    backoff(x m) (p(w|m) + product(row `x m`, column `m w`))

where the product is 0 unless `m w` is in the trie.
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.scorers import LowRankScorer
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Stored, TrieModel
from lmkit.models.lowrank.factors import Factors, weights_of
from lmkit.models.normalise import normalised_model
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.special import BOS
from lmkit.text.vocabulary import Vocabulary


class LowRankModel(TrieModel):
    kind = "lowrank"

    def __init__(
        self,
        vocabulary: Vocabulary,
        trie: Trie,
        probs: list[Floats],
        log_backoffs: list[Floats],
        factors: list[Factors],
        training: dict[str, Any],
    ) -> None:
        super().__init__(vocabulary, trie, training)
        self.probs = probs  # for every order; not logarithms, since products are added to them
        self.log_backoffs = log_backoffs  # log10, for every order but the top one
        self.factors = factors  # factors[k] is over the n-grams of levels[k], and predicts levels[k + 1]

    def _new_scorer(self) -> LowRankScorer:
        return LowRankScorer(self.trie.view, self.probs, self.log_backoffs, [f.view for f in self.factors])

    def to_backoff(self, work: Workspace) -> BackoffModel | None:
        if any(weights_of(factors.rows).any() for factors in self.factors):
            return None
        probs = [column.copy() for column in self.probs]
        return normalised_model(self.vocabulary, self.trie, probs, dict(self.training), work)

    def excerpt(self, ids: Ids, work: Workspace) -> "LowRankModel":
        trie, kept = self.trie.excerpt(ids, work)
        probs, log_backoffs = (
            [work.take(column, indices) for column, indices in zip(columns, kept, strict=False)]
            for columns in (self.probs, self.log_backoffs)
        )
        factors = []
        for whole, indices, nodes in zip(self.factors, kept, trie.view.match(ids), strict=False):
            pairs = np.flatnonzero((nodes[:-1] >= 0) & (nodes[1:] >= 0))
            factors.append(whole.excerpt(indices, nodes[pairs], nodes[pairs + 1], work))
        return LowRankModel(self.vocabulary, trie, probs, log_backoffs, factors, self.training)

    @classmethod
    def read(cls, source: Stored) -> "LowRankModel":
        container, vocabulary, training = source.container, source.vocabulary, source.training
        trie = stored.read_trie(container, len(vocabulary))
        return cls(
            vocabulary,
            trie,
            stored.read_columns(container, "prob", trie.sizes, "f4"),
            stored.read_columns(container, "log_backoff", trie.sizes[:-1], "f4"),
            [Factors.read(container, n, nodes) for n, nodes in enumerate(trie.sizes[:-1], 2)],
            training,
        )

    def arrays(self, work: Workspace) -> dict[str, Array]:
        arrays = super().arrays(work) | stored.named_columns("prob", self.probs)
        arrays |= stored.named_columns("log_backoff", self.log_backoffs)
        for n, factors in enumerate(self.factors, 2):
            arrays |= factors.arrays(n)
        return arrays

    def check(self, container: Container, work: Workspace) -> None:
        super().check(container, work)
        with np.errstate(invalid="ignore"):
            if not (
                all(0 <= column.min(initial=0) <= column.max(initial=0) <= 1 for column in self.probs)
                and self.probs[0][BOS + 1 :].any()
                and all(-99 < logs.min(initial=0) <= logs.max(initial=0) < 1 for logs in self.log_backoffs)
                and all(factors.is_sound() for factors in self.factors)
            ):
                raise container.damaged("its probabilities or factors are out of range")
        stored.check_suffixes(container, self.trie, work)
