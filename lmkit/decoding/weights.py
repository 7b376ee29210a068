"""Fit the model's weight alpha and the word bonus beta to the number of word errors.

That number is a ragged step function, whose very lowest point is mostly luck. So the search walks over a grid
of weights, and judges each point by the mean of itself and its neighbours.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

from lmkit.runtime.messages import progress

_ALPHA_STEP = 2 ** (1 / 3)  # a factor
_BETA_STEP = 1.5  # in units of the first alpha
_REACH = 15  # steps from the start


def fit_weights(
    errors: Callable[[float, float], int], alpha: float, beta: float, fit_alpha: bool, fit_beta: bool
) -> tuple[float, float]:
    """Walk downhill from the given weights. Those that are not to be fitted stay."""
    moves = list(product((0, -1, 1) if fit_alpha else (0,), (0, -1, 1) if fit_beta else (0,)))

    def weights(i: int, j: int) -> tuple[float, float]:
        return (
            float(f"{alpha * _ALPHA_STEP**i:.3g}") if fit_alpha else alpha,
            float(f"{beta + j * _BETA_STEP * (alpha or 1):.3g}") if fit_beta else beta,
        )

    with progress("fitting the weights", None, "pair") as bar:

        @cache
        def errors_at(i: int, j: int) -> int:
            bar.advance()
            return errors(*weights(i, j))

        def smoothed(point: tuple[int, int]) -> float:
            i, j = point
            return sum(errors_at(i + di, j + dj) / 4 ** (abs(di) + abs(dj)) for di, dj in moves)

        here = (0, 0)
        for _ in range(_REACH):
            best = min(((here[0] + di, here[1] + dj) for di, dj in moves), key=smoothed)
            if best == here:
                break
            here = best
    return weights(*here)
