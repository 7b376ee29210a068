"""Minimise a smooth function of a few bounded parameters.

SciPy could, but it would be the largest thing that lmkit installs, and its sums go through BLAS, whose
rounding depends on the machine's cores.
"""

from collections.abc import Callable

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.runtime.messages import progress

Objective = Callable[[Doubles], tuple[float, Doubles]]  # a point's value and gradient


def with_numeric_gradient(function: Callable[[Doubles], float], step: float = 1e-6) -> Objective:
    def objective(x: Doubles) -> tuple[float, Doubles]:
        value = function(x)
        return value, np.array([(function(x - step * unit) - value) / -step for unit in np.eye(len(x))])

    return objective


def minimize(
    objective: Objective,
    start: Doubles,
    low: Doubles,
    high: Doubles,
    steps: int = 200,
    tolerance: float = 1e-9,
) -> Doubles:
    """Return a local minimum within the bounds, by BFGS on the parameters that no bound holds back.

    It stops when three steps in a row each gain less than `tolerance`.
    """
    with progress("tuning", None, "trial") as bar:

        def counted(x: Doubles) -> tuple[float, Doubles]:
            bar.advance()
            return objective(x)

        return _descend(counted, np.clip(start, low, high), low, high, steps, tolerance)


def _descend(
    objective: Objective, x: Doubles, low: Doubles, high: Doubles, steps: int, tolerance: float
) -> Doubles:
    value, gradient = objective(x)
    inverse = np.eye(len(x))  # of the Hessian
    was_free, stalls = np.ones(len(x), bool), 0
    for _ in range(steps):
        free = ~(((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0)))
        for held in np.flatnonzero(was_free & ~free):  # Leave the inverse for the others alone.
            inverse -= np.outer(inverse[held], inverse[held]) / inverse[held, held]
            inverse[held], inverse[:, held], inverse[held, held] = 0, 0, 1
        was_free = free
        direction = -(inverse * (gradient * free)).sum(axis=1) * free
        for halvings in range(25):
            trial = np.clip(x + direction / 2**halvings, low, high)
            new_value, new_gradient = objective(trial)
            if new_value < value + 1e-4 * min(0, (gradient * (trial - x)).sum()):
                break
        else:
            if np.array_equal(inverse, np.eye(len(x))):
                break
            inverse = np.eye(len(x))
            continue
        s, y = trial - x, (new_gradient - gradient) * free
        if (curvature := (s * y).sum()) > 1e-14:
            h_y = (inverse * y).sum(axis=1)
            inverse += (curvature + (y * h_y).sum()) / curvature**2 * np.outer(s, s)
            inverse -= (np.outer(h_y, s) + np.outer(s, h_y)) / curvature
        stalls = stalls + 1 if value - new_value < tolerance else 0
        x, value, gradient = trial, new_value, new_gradient
        if stalls == 3:
            break
    return x
