"""The optimiser on functions whose minima are known."""

import itertools

import numpy as np
import pytest

from lmkit.estimators.optimize import minimize, with_numeric_gradient


def rosenbrock(point):
    x, y = point
    gradient = [2 * (x - 1) - 400 * x * (y - x * x), 200 * (y - x * x)]
    return (1 - x) ** 2 + 100 * (y - x * x) ** 2, np.array(gradient)


def least_in_the_unit_box(matrix, slope):
    """Minimise x'Ax/2 - b'x by trying each choice of the bounds that hold."""
    points = []
    for choice in itertools.product([0.0, 1.0, np.nan], repeat=len(slope)):
        x, free = np.nan_to_num(choice), np.isnan(choice)
        x[free] = np.linalg.solve(matrix[free][:, free], (slope - matrix @ x)[free])
        if ((x >= 0) & (x <= 1)).all():
            points.append(x)
    return min(points, key=lambda x: x @ matrix @ x / 2 - slope @ x)


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_the_minimum_of_a_quadratic_and_stays_within_the_bounds(seed):
    rng = np.random.default_rng(seed)
    root, slope = rng.normal(size=(4, 4)), rng.normal(1, 2, 4)
    matrix = root @ root.T + np.eye(4) / 10

    def objective(x):
        assert ((x >= 0) & (x <= 1)).all()
        return x @ matrix @ x / 2 - slope @ x, matrix @ x - slope

    found = minimize(objective, rng.uniform(-1, 2, 4), np.zeros(4), np.ones(4))
    assert found == pytest.approx(least_in_the_unit_box(matrix, slope), abs=1e-4)


@pytest.mark.parametrize("high, expected", [([5, 5], [1, 1]), ([0.5, 5], [0.5, 0.25])])
def test_it_follows_a_curved_valley(high, expected):
    found = minimize(rosenbrock, np.array([-1.2, 1]), np.full(2, -5.0), np.array(high, float))
    assert found == pytest.approx(expected, abs=1e-4)


def test_more_steps_never_give_a_worse_point():
    start, bound = np.array([-1.2, 1]), np.full(2, 5.0)
    values = [rosenbrock(minimize(rosenbrock, start, -bound, bound, steps))[0] for steps in range(12)]
    assert values[0] == rosenbrock(start)[0] > values[-1] and values == sorted(values, reverse=True)


def test_it_steps_back_from_where_the_function_is_undefined():
    def objective(x):
        return (10 * x[0] - np.log(x[0]), 10 - 1 / x) if x[0] > 0 else (np.nan, x * np.nan)

    assert minimize(objective, np.ones(1), np.full(1, -9.0), np.full(1, 9.0)) == pytest.approx(0.1, abs=1e-5)


def test_the_numeric_gradient_is_close_to_the_exact_one():
    point = np.array([0.3, -0.8])
    value, gradient = with_numeric_gradient(lambda x: rosenbrock(x)[0])(point)
    assert value == rosenbrock(point)[0] and gradient == pytest.approx(rosenbrock(point)[1], rel=1e-4)
