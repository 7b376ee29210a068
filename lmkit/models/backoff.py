"""The back-off model: p(w|h) is stored if hw is in the trie, and else is backoff(h) p(w|h')."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Mask
from lmkit._core.memory import log10_in_place
from lmkit._core.scorers import PlainScorer
from lmkit.models.base import Stored, TrieModel
from lmkit.ngrams import stored
from lmkit.ngrams.columns import compress
from lmkit.ngrams.trie import Trie
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.special import BOS, EOS
from lmkit.text.vocabulary import Vocabulary

_LARGEST_LOG = 1e33  # The ARPA reader takes 1e30, and may add up one such value an order.


def to_log10(values: Floats, work: Workspace) -> Floats:
    """Take logarithms in place."""
    work.each(lambda start, stop: log10_in_place(values[start:stop]), len(values))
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


class BackoffModel(TrieModel):
    """What an ARPA file holds. Every other kind can be turned into this one."""

    kind = "backoff"
    listed: list[Mask] | None = None  # the n-grams of its ARPA file, if others were added. It is not stored.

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

    def _new_scorer(self) -> PlainScorer:
        return PlainScorer(self.trie.view, self.log_probs, self.log_backoffs)

    def to_backoff(self, work: Workspace) -> "BackoffModel":
        return self

    def excerpt(self, ids: Ids, work: Workspace) -> "BackoffModel":
        """Return a model in memory. Only a window of this one is read at a time."""
        trie, kept = self.trie.excerpt(ids, work)
        log_probs, log_backoffs = (
            [work.take(column, indices) for column, indices in zip(columns, kept, strict=False)]
            for columns in (self.log_probs, self.log_backoffs)
        )
        return BackoffModel(self.vocabulary, trie, log_probs, log_backoffs, self.training)

    def select(
        self, keep: Sequence[Mask | None], training: dict[str, Any], work: Workspace
    ) -> "BackoffModel":
        """Return the words and n-grams that `Trie.select` keeps, with their values."""
        trie, vocabulary = self.trie.select(keep, work), self.vocabulary
        if keep[0] is not None:
            words = np.flatnonzero(keep[0]).astype(np.uint32)
            vocabulary = Vocabulary(vocabulary.lexicon.select(words), vocabulary.tokenizer)
        log_probs, log_backoffs = (
            [compress(column, mask, work) for column, mask in zip(columns, keep, strict=False)]
            for columns in (self.log_probs, self.log_backoffs)
        )
        return BackoffModel(vocabulary, trie, log_probs, log_backoffs, training)

    @classmethod
    def read(cls, source: Stored) -> "BackoffModel":
        container, vocabulary, training = source.container, source.vocabulary, source.training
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

    def _sums(self, k: int, shorter_sums: Doubles, work: Workspace) -> tuple[Doubles, int]:
        """Return sum(h) for the contexts of levels[k], and the context that is farthest from one."""
        level, contexts = self.trie.levels[k], self.trie.levels[k - 1]
        lower = work.gather(self.log_probs[k - 1], self.trie.suffix(k, work))
        sums = work.gather(shorter_sums, self.trie.suffix(k - 1, work))

        def task(span: tuple[int, int]) -> tuple[float, int]:
            own, ngrams = slice(*span), slice(*level.first_child[list(span)].tolist())
            owner, is_start = level.contexts(ngrams.start, ngrams.stop) - span[0], level.word[ngrams] == BOS
            with np.errstate(over="ignore", invalid="ignore"):
                seen, seen_lower = (
                    np.bincount(owner, np.where(is_start, 0, from_log10(logs[ngrams])), span[1] - span[0])
                    for logs in (self.log_probs[k], lower)
                )
                sums[own] = seen + from_log10(self.log_backoffs[k - 1][own]) * (sums[own] - seen_lower)
            errors = np.where(contexts.word[own] == EOS, 0, np.abs(sums[own] - 1))
            node = int(np.argmax(errors))
            return float(errors[node]), span[0] + node

        found = work.map(task, level.spans(work.grain, work))
        return sums, found[int(np.argmax([error for error, _ in found]))][1]

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        """Try every context h: sum(h) = sum_seen p(w|h) + backoff(h) (sum(h') - sum_seen p(w|h'))."""
        unigrams = from_log10(self.log_probs[0])
        unigrams[BOS] = 0
        sums = np.array([unigrams.sum()])
        worst, context = float(sums[0]), np.zeros(0, np.uint32)
        with progress("adding up the distributions", sum(self.sizes[1:]), "n-gram") as bar:
            for k in range(1, self.order):
                contexts = self.trie.levels[k - 1]
                if not len(contexts):
                    break
                sums, node = self._sums(k, sums, work)
                error = 0 if contexts.word[node] == EOS else abs(sums[node] - 1)
                if not error <= abs(worst - 1) and not np.isnan(worst):
                    worst, context = float(sums[node]), self.trie.rows(k - 1, node, node + 1)[:, 0].copy()
                bar.advance(self.sizes[k])
        return worst, context
