"""What each count gives up, and how that is shared between the low-rank step and the order below.

    p(w|h) = (c(hw) - D(hw) + low_rank(h) q(w|h) + lower(h) p(w|h')) / c(h.)

q is the factorisation, with each row scaled to sum to one.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol, cast

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Nodes, Unsigned
from lmkit.counting.cutoffs import Cut
from lmkit.estimators.plre.ensemble import Ensemble
from lmkit.estimators.plre.slices import expand
from lmkit.models.lowrank.factors import Factors, weights_of
from lmkit.ngrams.trie import Level
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS

# A discount is a sum of these parts, each times a number between 0 and 1 that depends on the context.
PARTS = (
    "once",  # 1 if c = 1, and the order below has a count above 1
    "only",  # 1 if c = 1, and the order below has no other evidence
    "twice",  # 2 if c = 2
    "more",  # 3 if c >= 3
    "tail",  # 2 (sqrt(3 c) - 3) if c >= 3, which is at most c - 3
)
FEATURES = ("constant", "words", "repeats", "few", "singles", "slice", "pooled")
_READ_AT_RANDOM = 16  # bytes of each n-gram of the order below: its probability, count and column
_LARGEST_LOGIT = 9.0  # so that no word's probability reaches 0


@dataclass(frozen=True)
class Order:
    """What discounting needs to know of one order."""

    level: Level
    counts: Unsigned
    suffix: Unsigned
    lower_counts: Unsigned | None  # None for the unigrams
    slice_sizes: Floats | None  # the size of each context's slice; None for unigrams and bigrams
    cut: Cut | None = None  # what the counts lack, all of which is given up


class Contexts:
    """Some contexts of an order, and the n-grams that continue them."""

    def __init__(
        self, order: Order, nodes: Nodes | slice, ngrams: Nodes | slice, owner: Nodes, n: int
    ) -> None:
        self.order, self.nodes, self.ngrams, self.owner, self._n = order, nodes, ngrams, owner, n
        self.counts = order.counts[ngrams].astype(np.float64)
        self.totals, self.words = self.sum(self.counts), self.sum(self.counts > 0)
        self.missing = self.missing_words = np.zeros(n)
        if order.cut is not None:
            self.missing = order.cut.following[nodes].astype(np.float64)
            self.missing_words = self.missing / order.cut.mean_count
            self.totals += self.missing
            self.words += self.missing_words

    @classmethod
    def among(cls, order: Order, nodes: Nodes) -> "Contexts":
        first = order.level.first_child[nodes].astype(np.int64)
        lengths = order.level.first_child[nodes + 1].astype(np.int64) - first
        return cls(
            order, nodes, expand(first, lengths), np.repeat(np.arange(len(nodes)), lengths), len(nodes)
        )

    def sum(self, values: Array) -> Doubles:
        return np.bincount(self.owner, values, self._n).astype(np.float64, copy=False)

    def parts(self) -> tuple[Nodes, Doubles, Doubles]:
        """Return each n-gram's part, that part's size, and the size of its tail."""
        c, order = self.counts, self.order
        part = np.minimum(c, 3).astype(np.int64)
        size = part.astype(np.float64)
        if order.lower_counts is not None:
            part -= (part == 1) & (order.lower_counts[order.suffix[self.ngrams]] > 1)
        return part, size, np.maximum(2 * (np.sqrt(3 * c) - 3), 0)

    def sum_parts(self, part: Nodes, size: Doubles, tail: Doubles) -> Doubles:
        """Return the sum of each part, by context."""
        n = len(PARTS)
        sums = (
            np.bincount(self.owner * n + part, size, self._n * n)
            .reshape(-1, n)
            .T.astype(np.float64, order="C")
        )
        sums[-1] = self.sum(tail)
        return sums

    def features(self, parts: Doubles, ensemble: Ensemble | None) -> Doubles:
        """Return FEATURES by context. All are bounded, so that no corpus is far from those seen before."""
        out = np.zeros((len(FEATURES), self._n))
        out[0] = 1
        if ensemble is not None:
            words = np.maximum(self.words, 1)
            out[1] = np.minimum(np.log(words), 8) / 3
            out[2] = np.minimum(np.log(np.maximum(self.totals, 1) / words), 3)
            out[3], out[4], out[6] = (
                1 / words,
                (parts[0] + parts[1] + self.missing_words) / words,
                ensemble.pooled[self.nodes],
            )
            if self.order.slice_sizes is not None:
                out[5] = np.minimum(np.log(np.maximum(self.order.slice_sizes[self.nodes], 1)), 11) / 5
        return out


class Discounting(Protocol):
    def split(self, contexts: Contexts, ensemble: Ensemble | None) -> tuple[Doubles, Doubles, Doubles]:
        """Return D by n-gram, and low_rank and lower by context. `ensemble` is None with no low-rank step."""


@dataclass(frozen=True)
class PaperDiscounts:
    """Step j adds d^j times the approximation of c^rho_j - d c^rho_(j+1), with d^(steps + 1) = D."""

    discount: float
    powers: tuple[float, ...]

    def _kept(self, counts: Array) -> list[Doubles]:
        """Return d^j c^rho_j for j from 1. The last power is 0."""
        d, c = self.discount ** (1 / (len(self.powers) + 1)), counts.astype(np.float64)
        return [d**j * c**power * (c > 0) for j, power in enumerate((*self.powers, 0), 1)]

    def steps(self, counts: Unsigned) -> list[Doubles]:
        kept = self._kept(counts)
        return [a - b for a, b in pairwise(kept)]

    def split(self, contexts: Contexts, ensemble: Ensemble | None) -> tuple[Doubles, Doubles, Doubles]:
        kept = self._kept(contexts.counts)
        return kept[0], contexts.sum(kept[0] - kept[-1]), contexts.sum(kept[-1]) + contexts.missing


def rates(offsets: Doubles, weights: Doubles, features: Doubles) -> Doubles:
    """Return, by context, how much of each part is given up, and last the low-rank step's share of that."""
    logits = offsets[:, None] + np.einsum("jf,fc->jc", weights, features)
    return 1 / (1 + np.exp(-logits.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)))


@dataclass(frozen=True)
class FittedDiscounts:
    """A logistic function of the context, which gives modified Kneser-Ney's discounts at weights of 0."""

    discounts: Doubles  # modified Kneser-Ney's three
    weights: Doubles  # [part, and then the share; feature]

    @property
    def offsets(self) -> Doubles:
        shares = (self.discounts / [1, 2, 3]).clip(0.01, 0.99)[[0, 0, 1, 2]]
        return np.append(np.log(shares / (1 - shares)), [0, 0])

    def split(self, contexts: Contexts, ensemble: Ensemble | None) -> tuple[Doubles, Doubles, Doubles]:
        part, size, tail = contexts.parts()
        sums = contexts.sum_parts(part, size, tail)
        rate = rates(self.offsets, self.weights, contexts.features(sums, ensemble))
        freed = (rate[:-1] * sums).sum(axis=0) + contexts.missing
        share = 0 if ensemble is None else rate[-1]
        return (
            rate[part, contexts.owner] * size + rate[-2, contexts.owner] * tail,
            freed * share,
            freed * (1 - share),
        )


class _InPlace:
    """The suffixes of an order whose lower columns have been gathered: each n-gram's own place."""

    def __getitem__(self, ngrams: slice) -> slice:
        return ngrams


def _smooth_span(
    shared: tuple[Order, Discounting, Ensemble | None, Floats], span: tuple[int, int], _: Workspace
) -> tuple[Floats, Floats, Floats | None]:
    """Return the probabilities, back-off weights and rows' weights of a range of contexts."""
    order, discounting, ensemble, lower = shared
    level = order.level
    nodes, ngrams = slice(*span), slice(*level.first_child[list(span)].tolist())
    owner = level.contexts(ngrams.start, ngrams.stop) - span[0]
    contexts = Contexts(order, nodes, ngrams, owner, span[1] - span[0])
    given, low_rank, rest = discounting.split(contexts, ensemble)
    seen, p, weights = contexts.totals > 0, lower[order.suffix[ngrams]].astype(np.float64), None
    if ensemble is not None:
        rows = ensemble.factors.rows[nodes].copy()
        weights = weights_of(rows)
        rest = np.where(weights > 0, rest, rest + low_rank)
        weights *= np.divide(low_rank, rest, out=np.zeros(len(rest)), where=seen)
        columns = ensemble.factors.columns.view(np.uint64)[:, 0][order.suffix[ngrams]]
        pairs = Factors(
            rows.take(owner, axis=0), columns.view(np.uint32).reshape(-1, 2), ensemble.factors.vectors
        )
        p += pairs.products(np.arange(len(owner)), np.arange(len(owner)))
        weights = weights.copy()
    backoffs = np.divide(rest, contexts.totals, out=np.ones(len(rest)), where=seen)
    mass = contexts.counts - given + rest[owner] * p
    probs = np.minimum(np.divide(mass, contexts.totals[owner], out=p, where=seen[owner]), 1)
    return probs.astype(np.float32), backoffs.astype(np.float32), weights


def _gathered(
    order: Order, ensemble: Ensemble | None, lower: Floats, work: Workspace
) -> tuple[Order, Ensemble | None, Floats]:
    """Gather all that is read through the suffixes, so that columns on disk are then read in order."""
    suffix, in_place = order.suffix, cast(Unsigned, _InPlace())
    if ensemble is not None:
        columns = work.gather(ensemble.factors.columns.view(np.uint64)[:, 0], suffix)
        ensemble = replace(
            ensemble, factors=replace(ensemble.factors, columns=columns.view(np.uint32).reshape(-1, 2))
        )
    lower_counts = None if order.lower_counts is None else work.gather(order.lower_counts, suffix)
    return replace(order, suffix=in_place, lower_counts=lower_counts), ensemble, work.gather(lower, suffix)


def smooth(
    order: Order, discounting: Discounting, ensemble: Ensemble | None, lower: Floats, work: Workspace
) -> tuple[Floats, Floats]:
    """Return the n-grams' probabilities and the contexts' back-off weights, and scale the rows to match."""
    level = order.level
    probs, backoffs = work.empty(len(level), np.float32), work.empty(len(level.first_child) - 1, np.float32)
    if len(lower) * _READ_AT_RANDOM > work.window_bytes // 2:
        order, ensemble, lower = _gathered(order, ensemble, lower, work)
    shared = replace(order, level=Level(level.first_child, level.word[:0])), discounting, ensemble, lower
    spans = list(level.spans(work.grain // 4, work))
    for (start, stop), own in zip(spans, work.distribute(_smooth_span, shared, spans), strict=True):
        probs[level.first_child[start] : level.first_child[stop]], backoffs[start:stop], weights = own
        if ensemble is not None:
            weights_of(ensemble.factors.rows)[start:stop] = weights
    if order.lower_counts is None:
        probs[BOS] = 0
    return probs, backoffs
