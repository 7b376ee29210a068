"""Discounts that maximise the likelihood of held-out text (Teh 2006, section 5).

Each token's statistics are gathered once. After that the likelihood is arithmetic on short arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids, Mask, Nodes, Unsigned
from lmkit._core.estimators import describe_contexts
from lmkit.counting.cutoffs import Cut
from lmkit.estimators.count_pruning import Kept, kept_words
from lmkit.estimators.discounting import LEAST_UNSEEN_MASS
from lmkit.estimators.interpolation import uniform_probability
from lmkit.estimators.likelihood import Backward, held_out_nodes, log_likelihood
from lmkit.estimators.optimize import minimize, with_numeric_gradient
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.workspace import Workspace

_MARGIN = 0.01  # A discount D_c stays this far inside (0, c), so that no word gets probability 0.
_PRIOR = 2.0  # nats per squared move away from the formula, which matters only on tiny texts


@dataclass(frozen=True)
class _Order:
    """One order's statistics for the tokens whose context it has seen, as shares of that context's count."""

    tokens: Nodes
    count: Doubles  # of the token's n-gram
    discount: Nodes  # which discount that takes, from 1; 0 if it is unseen
    share: Doubles  # 1 over the context's total
    dropped: Doubles  # the pruned count
    takers: Doubles  # [j, token]: the n-grams of the context that take discount j + 1

    def discounted(self, d: Doubles) -> Doubles:
        return self.count - np.append(0, d)[self.discount] * self.share

    def gamma(self, d: Doubles) -> Doubles:
        return self.dropped + (self.takers * d[:, None]).sum(axis=0)

    def forward(self, d: Doubles, lower: Doubles) -> tuple[Doubles, Backward]:
        """Return p and its backward pass, given the discounts and the lower order's probabilities."""
        gamma = self.gamma(d)

        # With N_j for the number of the context's n-grams that take the discount D_j,
        #     p = (c - D(c)) / total + gamma lower        gamma = (dropped + sum_j N_j D_j) / total
        # so dp/dD_j = (N_j lower - [the token's n-gram takes D_j]) / total, and dp/dlower = gamma.
        def backward(w: Doubles) -> tuple[Doubles, Doubles]:
            gradient = (self.takers * (w * lower)).sum(axis=1)
            gradient -= np.bincount(self.discount, w * self.share, len(d) + 1)[1:]
            return gradient, w * gamma

        return self.discounted(d) + gamma * lower, backward


def _describe(
    level: Level, counts: Unsigned, keep: Mask | None, contexts: Nodes, n: int, work: Workspace
) -> Doubles:
    """Return a column for each context: its total, its pruned count, and the takers of each discount."""
    distinct, inverse = np.unique(contexts, return_inverse=True)
    out = np.zeros((len(distinct), n + 2))
    kept = None if keep is None else keep.view(np.uint8)
    for window in level.windows(max(level.first_child.itemsize, counts.itemsize + 1), work):
        part = slice(*distinct.searchsorted(window))
        describe_contexts(level.first_child, counts, kept, distinct[part], out[part])
    return np.ascontiguousarray(out[inverse].T)


class HeldOut:
    """The likelihood of a text, as a function of discounts[order, count - 1]."""

    def __init__(
        self,
        trie: Trie,
        counts: list[Unsigned],
        keep: Kept,
        ids: Ids,
        n: int,
        work: Workspace,
        cuts: Sequence[Cut | None] = (),
    ) -> None:
        self._cuts = cuts or [None] * trie.order
        self._trie, self._counts, self._keep, self._n, self._work = trie, counts, keep, n, work
        n_words = kept_words(trie, keep)
        self._uniform = uniform_probability(n_words)
        self._contexts, nodes = held_out_nodes(trie, np.where(ids < n_words, ids, 0).astype(np.uint32), work)
        self.size = nodes.shape[1]
        self._orders = [self._gather(k, nodes[k]) for k in range(trie.order)]

    def _gather(self, k: int, nodes: Nodes) -> _Order:
        tokens, keep = np.flatnonzero(self._contexts[k] >= 0), self._keep[k]
        table = _describe(
            self._trie.levels[k], self._counts[k], keep, self._contexts[k, tokens], self._n, self._work
        )
        if (cut := self._cuts[k]) is not None:  # What the counts lack is as if it were pruned.
            table[:2] += self._work.take(cut.following, self._contexts[k, tokens])
        tokens, table = tokens[table[0] > 0], table[:, table[0] > 0]
        nodes, count = nodes[tokens], np.zeros(len(tokens), np.int64)
        seen = nodes[nodes >= 0]
        count[nodes >= 0] = self._work.take(self._counts[k], seen)
        if keep is not None:
            count[nodes >= 0] *= self._work.take(keep, seen)
        share = 1 / table[0]
        return _Order(
            tokens, count * share, np.minimum(count, self._n), share, table[1] * share, table[2:] * share
        )

    def interpolated(self, discounts: Doubles) -> tuple[float, Doubles]:
        """Return the log likelihood and its gradient."""
        passes = [
            (order.tokens, partial(order.forward, d))
            for order, d in zip(self._orders, discounts, strict=True)
        ]
        value, gradients = log_likelihood(np.full(self.size, self._uniform), passes)
        return value, np.array(gradients)

    def lower_statistics(self, k: int) -> Doubles:
        """Describe, for each token, the lower-order counts of the words that follow its context."""
        level, tokens = self._trie.levels[k], self._orders[k].tokens
        work, keep = self._work, self._keep[k]
        counts = work.gather(self._counts[k - 1], self._trie.suffix(k, work))

        def clear_unseen(start: int, stop: int) -> None:
            counts[start:stop] *= self._counts[k][start:stop] > 0
            if keep is not None:
                counts[start:stop] *= keep[start:stop]

        work.each(clear_unseen, len(counts))
        table = _describe(level, counts, None, self._contexts[k, tokens], self._n, work)
        table[1] = table[2:].sum(axis=0)  # the number of those words
        share = np.zeros(self.size)
        share[self._orders[k - 1].tokens] = self._orders[k - 1].share
        table[0] *= share[tokens]
        table[2:] *= share[tokens]
        return table

    def backed_off(self, lower_statistics: list[Doubles], discounts: Doubles) -> float:
        """Return the log likelihood of the back-off form. Its unigrams are interpolated.

        A context's weight here depends on the order below through all of its words, and not only through
        the token. So `log_likelihood` does not apply, and the caller takes a numeric gradient.
        """
        p = np.full(self.size, self._uniform)
        floor = np.zeros(self.size)  # what the order below adds to each of its seen words
        for k, (order, d) in enumerate(zip(self._orders, discounts, strict=True)):
            lower, gamma, own = p[order.tokens], order.gamma(d), order.discounted(d)
            unseen = np.zeros(len(own))
            if k:
                table = lower_statistics[k - 1]
                taken = (table[2:] * discounts[k - 1][:, None]).sum(axis=0)
                unseen = 1 - (table[0] - taken + table[1] * floor[order.tokens])
            backs_off = unseen >= LEAST_UNSEEN_MASS["float32"]
            alone = np.where(order.discount > 0, own, gamma * lower / np.where(backs_off, unseen, 1))
            p[order.tokens] = np.where(backs_off, alone, own + gamma * lower)
            floor[order.tokens] = 0 if k else gamma * self._uniform
        return float(np.log(p).sum())


def tune_discounts(text: HeldOut, start: Doubles, interpolate: bool) -> Doubles:
    """Return the best discounts[order, count - 1], to five decimals."""
    shape = start.shape
    if interpolate:

        def likelihood(x: Doubles) -> tuple[float, Array]:
            return text.interpolated(x.reshape(shape))
    else:
        backed_off = partial(text.backed_off, [text.lower_statistics(k) for k in range(1, shape[0])])
        likelihood = with_numeric_gradient(lambda x: backed_off(x.reshape(shape)))  # type: ignore[assignment]

    def objective(x: Doubles) -> tuple[float, Doubles]:
        value, gradient = likelihood(x)
        move = x - start.ravel()
        return (_PRIOR * (move**2).sum() - value) / text.size, (
            2 * _PRIOR * move - gradient.ravel()
        ) / text.size

    high = np.tile(np.arange(1, shape[1] + 1) - _MARGIN, shape[0])
    return minimize(objective, start.ravel(), np.full(start.size, _MARGIN), high).reshape(shape).round(5)
