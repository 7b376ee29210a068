"""Fit a set of topics to held-out text: how the mixture is followed, and the discounts and strengths."""

from dataclasses import replace

import numpy as np

from lmkit._core.arrays import Doubles, Ids, Nodes
from lmkit._core.scorers import follow
from lmkit.estimators.hpyd.average import MeanOrder
from lmkit.estimators.likelihood import held_out_nodes
from lmkit.estimators.mcmc.tuning import Visits
from lmkit.estimators.optimize import minimize, with_numeric_gradient
from lmkit.models.topic.sets import TopicSet, stretches

_PRIOR = 2.0  # nats per squared move of a logarithm, which matters only on tiny texts
_LOW, _HIGH = np.log([1e-2, 1e-5]), np.log([1e3, 0.5])  # of the concentration, and of 1 - memory
_CELLS = 1 << 24  # tokens times topics, for the two parameters of the mixture


def _find(keys: Nodes, rows: Nodes, topics: Nodes, n_topics: int) -> Nodes:
    """Return the place of each (row, topic) among the keys, or -1."""
    wanted = rows * n_topics + topics
    places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    return np.where((rows >= 0) & (keys[places] == wanted), places, -1) if len(keys) else places


def draw_visits(
    topics: TopicSet, orders: list[MeanOrder], ids: Ids, documents: Nodes, generator: np.random.RandomState
) -> list[Visits]:
    """Draw each token's topic from its posterior, and return what it then meets in each tier.

    Tuning on that, as for a model without topics, is a step of stochastic EM.
    """
    counts, parts = np.zeros((2, len(topics.shares))), []
    for part in stretches(topics.trie, ids, documents):
        posteriors = topics.scorer.emissions(part.nodes, part.start)
        follow(posteriors, part.events, topics.prior, topics.memory, counts)
        sums = posteriors[part.lengths > 0].cumsum(axis=1)
        parts.append((sums < generator.random_sample((len(sums), 1)) * sums[:, -1:]).sum(axis=1))
    drawn, tiers = np.concatenate(parts), []
    for order, contexts, nodes in zip(orders, *held_out_nodes(topics.trie, ids), strict=True):
        restaurants = _find(order.restaurant_keys, contexts, drawn, order.n_topics)
        dishes = _find(order.dish_keys, nodes, drawn, order.n_topics)
        tiers += [Visits.of(order.shared, contexts, nodes), Visits.of(order.own, restaurants, dishes)]
    return tiers


def fit_mixture(topics: TopicSet, ids: Ids, documents: Nodes) -> TopicSet:
    """Return the topics with the concentration and the memory that suit (the start of) a text best."""
    size = _CELLS // len(topics.shares)
    parts = [
        (topics.scorer.emissions(part.nodes, part.start), part.events)
        for part in stretches(topics.trie, ids[:size], documents[documents < size])
    ]
    start, tokens = np.log([topics.concentration, 1 - topics.memory]), min(size, len(ids))

    def at(x: Doubles) -> TopicSet:
        concentration, fading = np.exp(x).round(6).tolist()
        return replace(topics, concentration=concentration, memory=1 - fading)

    def loss(x: Doubles) -> float:
        (concentration, fading), counts = np.exp(x), np.zeros((2, len(topics.shares)))
        prior = concentration * topics.shares
        probs = [follow(emissions.copy(), events, prior, 1 - fading, counts) for emissions, events in parts]
        return 100 * float(_PRIOR * ((x - start) ** 2).sum() - np.log(np.concatenate(probs)).sum()) / tokens

    return at(minimize(with_numeric_gradient(loss, 1e-4), start, _LOW, _HIGH, steps=10, tolerance=2e-3))
