"""The back-off model: p(w|h) is stored if hw is in the trie, and else is backoff(h) p(w|h')."""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from lmkit._core import columns
from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths
from lmkit._core.scorer import BackoffScorer
from lmkit.models.base import Predictor
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import BOS, EOS, Vocabulary

_LARGEST_LOG = 1e33  # The ARPA reader takes 1e30, and may add up one such value an order.


def to_log10(values: Floats, work: Workspace) -> Floats:
    """Take logarithms in place."""
    work.each(lambda start, stop: columns.log10_in_place(values[start:stop]), len(values))
    return values


def from_log10(values: Array) -> Doubles:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.exp(np.log(10) * values.astype(np.float64))


def check_logs(columns: Iterable[Floats], work: Workspace) -> None:
    """Raise ValueError for NaN, and for values whose sum over the orders could overflow."""

    def in_range(column: Floats, start: int, stop: int) -> bool:
        with np.errstate(invalid="ignore"):
            return -_LARGEST_LOG < column[start:stop].min() <= column[start:stop].max() < _LARGEST_LOG

    if not all(all(work.each(partial(in_range, column), len(column))) for column in columns):
        raise ValueError("its probabilities or back-off weights are out of range")


class BackoffModel(Predictor):
    kind = "backoff"

    def __init__(
        self,
        vocabulary: Vocabulary,
        trie: Trie,
        log_probs: list[Floats],
        log_backoffs: list[Floats],
        training: dict[str, Any],
    ) -> None:
        super().__init__(vocabulary, trie, training)
        self.log_probs = log_probs  # log10, for every order; that of the unigram <s> has no meaning
        self.log_backoffs = log_backoffs  # log10, for every order but the top one

    @cached_property
    def scorer(self) -> BackoffScorer:
        return BackoffScorer(self.trie.view, self.log_probs, self.log_backoffs)

    def score(self, ids: Ids) -> tuple[Floats, Lengths]:
        return self.scorer.score(ids)

    @cached_property
    def _unigram_probs(self) -> Doubles:
        return from_log10(self.log_probs[0])

    def distribution(self, context: Ids) -> Doubles:
        nodes = self.trie.view.match(context[-self.trie.order :])[:-1, -1:].ravel()
        nodes = nodes[nodes >= 0].tolist()
        backoffs = [float(self.log_backoffs[k][node]) for k, node in enumerate(nodes)]
        scales = from_log10(np.array([sum(backoffs[k:]) for k in range(len(nodes) + 1)]))
        with np.errstate(over="ignore", invalid="ignore"):
            probs = self._unigram_probs * scales[0]
            for k, node in enumerate(nodes, 1):
                level = self.trie.levels[k]
                children = level.children(node)
                np.put(
                    probs, level.word[children], from_log10(self.log_probs[k][children]) * scales[k], "clip"
                )
        probs[BOS] = 0
        return probs

    def to_backoff(self, work: Workspace) -> "BackoffModel":
        return self

    @classmethod
    def read(cls, container: Container, vocabulary: Vocabulary, training: dict[str, Any]) -> "BackoffModel":
        trie = stored.read_trie(container, len(vocabulary))
        log_probs = stored.read_columns(container, "log_prob", trie.sizes, "f4")
        log_backoffs = stored.read_columns(container, "log_backoff", trie.sizes[:-1], "f4")
        return cls(vocabulary, trie, log_probs, log_backoffs, training)

    def arrays(self, work: Workspace) -> dict[str, Array]:
        return {
            **super().arrays(work),
            **stored.named_columns("log_prob", self.log_probs),
            **stored.named_columns("log_backoff", self.log_backoffs),
        }

    def check(self, container: Container, work: Workspace) -> None:
        super().check(container, work)
        check_logs([*self.log_probs, *self.log_backoffs], work)

    def _predicted(self, k: int) -> Doubles:
        probs = from_log10(self.log_probs[k])
        probs[self.trie.levels[k].word == BOS] = 0
        return probs

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        """Try every context h: sum(h) = sum_seen p(w|h) + backoff(h) (sum(h') - sum_seen p(w|h'))."""
        lower = self._predicted(0)
        sums = np.array([lower.sum()])
        worst, context = float(sums[0]), np.zeros(0, np.uint32)
        for k, level in enumerate(self.trie.levels[1:], 1):
            if not len(self.trie.levels[k - 1]):
                break
            probs = self._predicted(k)
            with np.errstate(over="ignore", invalid="ignore"):
                seen_lower = level.sum_by_context(lower[self.trie.suffix(k, work)])
                unseen = sums[self.trie.suffix(k - 1, work)] - seen_lower
                sums = level.sum_by_context(probs) + from_log10(self.log_backoffs[k - 1]) * unseen
            errors = np.where(self.trie.levels[k - 1].word == EOS, 0, np.abs(sums - 1))
            node = int(np.argmax(errors))
            if not errors[node] <= abs(worst - 1) and not np.isnan(worst):
                worst, context = float(sums[node]), self.trie.rows(k - 1, node, node + 1)[:, 0].copy()
            lower = probs
        return worst, context


def plain_scorer(model: Predictor) -> BackoffScorer | None:
    """Return the scorer of a model whose columns kernels can read as they are."""
    return model.scorer if type(model) is BackoffModel else None


def compiled_scorer(model: Predictor) -> BackoffScorer | None:
    """Return the scorer that kernels can call directly: a back-off model's, plain or quantised."""
    return vars(model)["scorer"] if model.kind == "quantized" else plain_scorer(model)
