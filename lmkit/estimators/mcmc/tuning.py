"""Discounts and strengths that maximise the likelihood of held-out text, given the mean seating."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Doubles, Nodes
from lmkit.estimators.mcmc.seating import MeanSeating
from lmkit.estimators.optimize import minimize

_PRIOR = 2.0  # nats per squared move of logit d or log theta, which matters only where the text says little
_LEAST, _MOST = np.array([0.01, 1e-3]), np.array([0.99, 1e6])


@dataclass(frozen=True)
class Visits:
    """The counts that one tier shows to those tokens whose restaurant has customers."""

    tokens: Nodes
    bands: Nodes
    dish: tuple[Doubles, Doubles]
    restaurant: tuple[Doubles, Doubles]

    @classmethod
    def of(cls, seating: MeanSeating, restaurants: Nodes, dishes: Nodes) -> "Visits":
        """Gather from each token's restaurant and dish, which are -1 where there is none."""
        tokens = np.flatnonzero(restaurants >= 0)
        tokens = tokens[seating.restaurants[0][restaurants[tokens]] > 0]
        restaurants, dishes = restaurants[tokens], dishes[tokens]
        c, t = (np.where(dishes >= 0, column[dishes], 0).astype(np.float64) for column in seating.dishes)
        totals = seating.restaurants[0][restaurants], seating.restaurants[1][restaurants]
        return cls(tokens, seating.bands[restaurants].astype(np.int64), (c, t), totals)


def _predict(
    tiers: list[Visits], parameters: list[Doubles], uniform: Doubles
) -> tuple[Doubles, Callable[[Doubles], list[Doubles]]]:
    """Return each token's probability, and a function from weights to the gradient of their weighted sum."""
    p, saved = uniform.copy(), []
    for visits, own in zip(tiers, parameters, strict=True):
        d, theta = own[:, 0][visits.bands], own[:, 1][visits.bands]
        (c, t), (customers, tables), lower = visits.dish, visits.restaurant, p[visits.tokens]
        share = 1 / (theta + customers)
        gamma = (theta + d * tables) * share
        p[visits.tokens] = here = (c - d * t) * share + gamma * lower
        saved.append((gamma, (tables * lower - t) * share, (lower - here) * share))

    def gradient(weights: Doubles) -> list[Doubles]:
        weights = weights.copy()
        gradients: list[Array] = []
        for visits, own, (gamma, *slopes) in reversed(list(zip(tiers, parameters, saved, strict=True))):
            w = weights[visits.tokens]
            gradients.append(np.stack([np.bincount(visits.bands, w * s, len(own)) for s in slopes], axis=1))
            weights[visits.tokens] = w * gamma
        return gradients[::-1]

    return p, gradient


def _encode(parameters: Doubles) -> Doubles:
    d, theta = np.clip(parameters, _LEAST, _MOST).T
    return np.stack([np.log(d / (1 - d)), np.log(theta)], axis=1)


def tune_parameters(
    tiers: list[Visits], start: list[Doubles], free: list[tuple[bool, bool]], base: float
) -> list[Doubles]:
    """Return each tier's best parameters[band] = (d, theta). Those that are not `free` stay as they are."""
    tokens = len(tiers[0].tokens)  # All visit the unigrams.
    sizes, first = [len(own) for own in start], np.concatenate(start)
    moves, origin = np.repeat(free, sizes, axis=0), _encode(first)
    visits = np.concatenate(
        [np.bincount(tier.bands, minlength=n) for tier, n in zip(tiers, sizes, strict=True)]
    )
    # Scaled so that the objective curves about alike in all directions.
    scale = 1 / np.sqrt(2 * _PRIOR + np.outer(visits, [0.05, 0.01]))

    def decode(x: Doubles) -> Doubles:
        odds, theta = np.exp(origin + scale * x.reshape(-1, 2)).T
        return np.where(moves, np.stack([odds / (1 + odds), theta], axis=1), first)

    def objective(x: Doubles) -> tuple[float, Doubles]:
        parameters, move = decode(x), scale * x.reshape(-1, 2)
        p, slopes = _predict(tiers, np.split(parameters, np.cumsum(sizes)[:-1]), np.full(tokens, base))
        value, gradients = float(np.log(p).sum()), slopes(1 / p)
        d, theta = parameters.T
        gradient = np.concatenate(gradients) * np.stack([d * (1 - d), theta], axis=1)
        return _PRIOR * (move**2).sum() - value, ((2 * _PRIOR * move - gradient) * scale * moves).ravel()

    low, high = (((_encode(end[None]) - origin) / scale).ravel() for end in (_LEAST, _MOST))
    best = minimize(objective, np.zeros(first.size), low, high, tolerance=2e-6 * tokens)
    return np.split(np.where(moves, decode(best).round(5), first), np.cumsum(sizes)[:-1])
