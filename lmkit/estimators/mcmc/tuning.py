"""Discounts and strengths that maximise the likelihood of held-out text, given the mean seating."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Doubles, Nodes
from lmkit.estimators.likelihood import Backward, log_likelihood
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
    missing: Array | int = 0

    @classmethod
    def of(cls, seating: MeanSeating, restaurants: Nodes, dishes: Nodes) -> "Visits":
        """Gather from each token's restaurant and dish, which are -1 where there is none."""
        tokens = np.flatnonzero(restaurants >= 0)
        tokens = tokens[seating.restaurants[0][restaurants[tokens]] > 0]
        restaurants, dishes = restaurants[tokens], dishes[tokens]
        c, t = (np.where(dishes >= 0, column[dishes], 0).astype(np.float64) for column in seating.dishes)
        totals = seating.restaurants[0][restaurants], seating.restaurants[1][restaurants]
        return cls(
            tokens,
            seating.bands[restaurants].astype(np.int64),
            (c, t),
            totals,
            seating.missing_in(restaurants),
        )

    def forward(self, parameters: Doubles, lower: Doubles) -> tuple[Doubles, Backward]:
        """Return p and its backward pass, given parameters[band] = (d, theta) and the tier below."""
        d = parameters[:, 0][self.bands]
        theta = parameters[:, 1][self.bands] + self.missing
        c, t = self.dish
        customers, tables = self.restaurant
        share = 1 / (theta + customers)
        gamma = (theta + d * tables) * share
        p = (c - d * t) * share + gamma * lower

        # p = (c - d t + (theta + d tables) lower) / (theta + customers), so
        #     dp/dd     = (tables lower - t) / (theta + customers)
        #     dp/dtheta = (lower - p) / (theta + customers)
        # and dp/dlower = gamma.
        slopes = (tables * lower - t) * share, (lower - p) * share

        def backward(w: Doubles) -> tuple[Doubles, Doubles]:
            by_band = [np.bincount(self.bands, w * slope, len(parameters)) for slope in slopes]
            return np.stack(by_band, axis=1), w * gamma

        return p, backward


def _encode(parameters: Doubles) -> Doubles:
    d, theta = np.clip(parameters, _LEAST, _MOST).T
    return np.stack([np.log(d / (1 - d)), np.log(theta)], axis=1)


def tune_parameters(
    tiers: list[Visits], start: list[Doubles], free: list[tuple[bool, bool]], base: float
) -> list[Doubles]:
    """Return each tier's best parameters[band] = (d, theta). Those that are not `free` stay as they are."""
    tokens = len(tiers[0].tokens)  # Every token visits the first tier, that of the unigrams.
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
        by_tier = zip(tiers, np.split(parameters, np.cumsum(sizes)[:-1]), strict=True)
        passes = [(tier.tokens, partial(tier.forward, values)) for tier, values in by_tier]
        value, gradients = log_likelihood(np.full(tokens, base), passes)
        # The search runs over logit d and log theta: dd/dlogit = d (1 - d), and dtheta/dlog = theta.
        d, theta = parameters.T
        gradient = np.concatenate(gradients) * np.stack([d * (1 - d), theta], axis=1)
        return _PRIOR * (move**2).sum() - value, ((2 * _PRIOR * move - gradient) * scale * moves).ravel()

    low, high = (((_encode(end[None]) - origin) / scale).ravel() for end in (_LEAST, _MOST))
    best = minimize(objective, np.zeros(first.size), low, high, tolerance=2e-6 * tokens)
    return np.split(np.where(moves, decode(best).round(5), first), np.cumsum(sizes)[:-1])
