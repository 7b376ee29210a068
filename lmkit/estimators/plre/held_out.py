"""The likelihood of held-out text, as a function of the discounts and the factors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids, Nodes
from lmkit.estimators.interpolation import uniform_probability
from lmkit.estimators.likelihood import Backward, held_out_nodes, log_likelihood
from lmkit.estimators.optimize import minimize
from lmkit.estimators.plre.discounts import PARTS, Contexts, Discounting, FittedDiscounts, Order, rates
from lmkit.estimators.plre.ensemble import Ensemble
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, NO_WORD

_MOST_TOKENS = 100_000  # More would hardly move so few parameters.
_STRETCH = 1000
_PRIOR = 1.0  # nats per squared move away from the start
_LARGEST_MOVE = 12.0
_UNITS = 100  # With the loss in hundredths of a nat, BFGS's first steps have about the right length.


def sample(ids: Ids, size: int = _MOST_TOKENS) -> Ids:
    """Return evenly spread stretches of a long text."""
    if len(ids) <= size:
        return ids
    starts = np.linspace(0, len(ids) - _STRETCH, size // _STRETCH).astype(np.int64)
    stretches = ids[starts[:, None] + np.arange(_STRETCH)]
    stretches[:, 0] = NO_WORD
    return stretches.ravel()


class HeldOutOrder:
    """The tokens whose context one order has seen."""

    def __init__(self, order: Order, contexts: Nodes, nodes: Nodes, columns: Nodes) -> None:
        self.tokens = np.flatnonzero(contexts >= 0)
        distinct, self.context = np.unique(contexts[self.tokens], return_inverse=True)
        totals = Contexts.among(order, distinct).totals
        self.tokens = self.tokens[totals[self.context] > 0]
        self._rows, self._columns, nodes = contexts[self.tokens], columns[self.tokens], nodes[self.tokens]
        distinct, self.context = np.unique(self._rows, return_inverse=True)
        self.contexts = Contexts.among(order, distinct)
        self.seen = nodes >= 0
        self.ngram = np.searchsorted(np.r_[self.contexts.ngrams], nodes)  # 0 if it is unseen
        self.count = self.of_tokens(self.contexts.counts)
        self.total = self.contexts.totals[self.context]
        part, size, tail = self.contexts.parts()
        self.sums = self.contexts.sum_parts(part, size, tail)
        self.place = self.of_tokens(part) * len(distinct) + self.context  # of the token's rate
        self.size, self.tail = self.of_tokens(size), self.of_tokens(tail)

    def of_tokens(self, values: Array) -> Array:
        """Return the value of each token's n-gram; 0 if it is unseen."""
        return values[self.ngram] * self.seen if len(values) else np.zeros(len(self.ngram), values.dtype)

    def low_rank(self, ensemble: Ensemble) -> Doubles:
        q, known = np.zeros(len(self.tokens)), self._columns >= 0
        factors, rows, columns = ensemble.factors, self._rows[known], self._columns[known]
        if (work := Workspace(1)).spilling:
            nodes = np.union1d(rows, columns)
            rows, columns = nodes.searchsorted(rows), nodes.searchsorted(columns)
            factors = factors.excerpt(nodes, rows, columns, work)
        q[known] = factors.products(rows, columns)
        return q


@dataclass(frozen=True)
class _Step:
    """An order with its factors."""

    text: HeldOutOrder
    q: Doubles | None
    features: Doubles

    def forward(self, offsets: Doubles, weights: Doubles, lower: Doubles) -> tuple[Doubles, Backward]:
        """Return p and its backward pass, given the weights of the features and the lower order."""
        text = self.text
        rate = rates(offsets, weights, self.features)
        freed = ((rate[:-1] * text.sums).sum(axis=0) + text.contexts.missing)[text.context]
        share = np.zeros(len(lower)) if self.q is None else rate[-1][text.context]
        lift = np.zeros(len(lower)) if self.q is None else self.q - lower
        mix = lower + share * lift
        given = rate.ravel()[text.place] * text.size + rate[-2][text.context] * text.tail

        # A context has a rate r_j for each part j of its counts, and last the low-rank share s:
        #     p = (count - given + freed mix) / total        mix = lower + s (q - lower)
        #     freed = sum_j r_j sums_j                       given = r_(the token's part) size + r_tail tail
        # So total dp/dr_j = sums_j mix - [j is the token's part] size - [j is the tail] tail,
        # total dp/ds = freed (q - lower), and total dp/dlower = freed (1 - s). Each rate is a logistic
        # function of weights times features, so dr/dweight = r (1 - r) feature.
        def backward(w: Doubles) -> tuple[Doubles, Doubles]:
            n = rate.shape[1]
            w = w / text.total
            by_rate = -np.bincount(text.place, w * text.size, rate.size).reshape(rate.shape).astype(float)
            by_rate[:-1] += text.sums * np.bincount(text.context, w * mix, n)
            by_rate[len(PARTS) - 1] -= np.bincount(text.context, w * text.tail, n)
            by_rate[-1] = np.bincount(text.context, w * freed * lift, n)
            gradient = np.einsum("jc,fc->jf", by_rate * rate * (1 - rate), self.features)
            return gradient, w * freed * (1 - share)

        return (text.count - given + freed * mix) / text.total, backward


class HeldOut:
    def __init__(self, trie: Trie, orders: list[Order], ids: Ids) -> None:
        contexts, nodes = held_out_nodes(trie, sample(ids))
        predicted = (nodes[0] >= 0) & (nodes[0] != BOS)
        contexts, nodes = contexts[:, predicted], nodes[:, predicted]
        self.size, self._uniform = nodes.shape[1], uniform_probability(trie.sizes[0])
        self._orders = [HeldOutOrder(o, contexts[k], nodes[k], nodes[k - 1]) for k, o in enumerate(orders)]

    def loss(self, discountings: list[Discounting], ensembles: list[Ensemble | None]) -> float:
        """Return the nats per token."""
        p = np.full(self.size, self._uniform)
        for text, discounting, ensemble in zip(self._orders, discountings, ensembles, strict=True):
            given, low_rank, rest = discounting.split(text.contexts, ensemble)
            mass = text.count - text.of_tokens(given) + rest[text.context] * p[text.tokens]
            if ensemble is not None:
                mass += low_rank[text.context] * text.low_rank(ensemble)
            p[text.tokens] = mass / text.total
        return -float(np.log(p).sum()) / self.size

    def likelihood(self, offsets: list[Doubles], ensembles: list[Ensemble | None]) -> "Likelihood":
        steps = [
            _Step(
                text,
                None if ensemble is None else text.low_rank(ensemble),
                text.contexts.features(text.sums, ensemble),
            )
            for text, ensemble in zip(self._orders, ensembles, strict=True)
        ]
        return Likelihood(steps, offsets, np.full(self.size, self._uniform))


@dataclass(frozen=True)
class Likelihood:
    """The log likelihood with fitted discounts, and its gradient, as a function of weights[order]."""

    steps: list[_Step]
    offsets: list[Doubles]
    uniform: Doubles

    def __call__(self, weights: Doubles) -> tuple[float, Doubles]:
        passes = [
            (step.text.tokens, partial(step.forward, offsets, order_weights))
            for step, offsets, order_weights in zip(self.steps, self.offsets, weights, strict=True)
        ]
        value, gradients = log_likelihood(self.uniform, passes)
        return value, np.array(gradients)


def fit_discounts(
    text: HeldOut,
    prior: list[FittedDiscounts],
    start: list[FittedDiscounts],
    ensembles: list[Ensemble | None],
    steps: int,
) -> tuple[float, list[FittedDiscounts]]:
    """Return the least nats per token, with a penalty for leaving `prior`, and the discounts that give it."""
    likelihood = text.likelihood([fitted.offsets for fitted in prior], ensembles)
    centre = np.array([fitted.weights for fitted in prior])

    def objective(move: Doubles) -> tuple[float, Doubles]:
        value, gradient = likelihood(centre + move.reshape(centre.shape))
        scale = _UNITS / text.size
        return (_PRIOR * (move**2).sum() - value) * scale, (2 * _PRIOR * move - gradient.ravel()) * scale

    move = (np.array([fitted.weights for fitted in start]) - centre).ravel()
    limit = np.full(len(move), _LARGEST_MOVE)
    move = minimize(objective, move, -limit, limit, steps, 1e-4)
    weights = (centre + move.reshape(centre.shape)).round(4)
    return objective(move)[0] / _UNITS, [
        FittedDiscounts(fitted.discounts, own) for fitted, own in zip(prior, weights, strict=True)
    ]
