from itertools import pairwise

import numpy as np
import pytest
from reference.plre import dense_nmf, divergence

from lmkit._core import estimators as kernel
from lmkit.estimators.plre import nmf
from lmkit.runtime.workspace import Workspace

SHAPES = [(30, 50), (1, 1), (7, 3), (40, 20)]


def blocks(seed=0):
    """Sparse matrices with no empty row or column."""
    rng, matrices = np.random.default_rng(seed), []
    for shape in SHAPES:
        matrix = rng.geometric(0.3, shape) ** 0.5 * (rng.random(shape) < 0.25)
        steps = np.arange(max(shape))
        matrix[steps % shape[0], steps % shape[1]] += 1
        matrices.append(matrix)
    return matrices


def factorised(matrices, rank, iterations, threads=1):
    """Return each matrix's approximation, and its two factors at the start."""
    bounds = np.cumsum([(0, 0), *(m.shape for m in matrices)], axis=0)
    rows, columns = np.vstack([np.argwhere(m) + at for m, at in zip(matrices, bounds, strict=False)]).T
    values = [np.concatenate([m[m > 0] for m in matrices])]
    by_row = nmf.Sparse.of(rows, columns, values, bounds[:, 0].copy())
    by_column = nmf.Sparse.of(columns, rows, values, bounds[:, 1].copy())
    with Workspace(threads) as work:
        u, v, sums = nmf.factorise(by_row, by_column, 0, rank, iterations, 6, work)
    starts = [np.empty((len(factor), rank), np.float32) for factor in (u, v)]
    kernel.randomise(starts[0], rank, 6)
    kernel.randomise(starts[1], rank, 7)
    return [
        (u[a:b].astype(float) / sums[s] @ v[c:d].T, starts[0][a:b].astype(float), starts[1][c:d].T)
        for s, ((a, c), (b, d)) in enumerate(pairwise(bounds))
    ]


@pytest.mark.parametrize("iterations", [1, 2, 7])
@pytest.mark.parametrize("rank", [1, 3, 8, 13, 24, 32, 40, 48, 56, 64, 96, 130])
def test_it_agrees_with_dense_numpy(rank, iterations):
    for matrix, (ours, w, h) in zip(blocks(), factorised(blocks(), rank, iterations), strict=True):
        assert ours == pytest.approx(dense_nmf(matrix, w, h, iterations), rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_rises_and_the_sums_are_kept(seed):
    matrices, history = blocks(seed), []
    for iterations in range(1, 30):
        pairs = [(m, z) for m, (z, _, _) in zip(matrices, factorised(matrices, 5, iterations), strict=True)]
        history.append([divergence(*pair) for pair in pairs])
        for matrix, approximation in pairs:
            assert approximation.sum(axis=0) == pytest.approx(matrix.sum(axis=0), rel=1e-5)
            assert approximation.sum(axis=1) == pytest.approx(matrix.sum(axis=1), rel=1e-5)
    assert (np.diff(history, axis=0) < 1e-5).all()
    assert history[-1][0] < 0.8 * history[0][0]


def test_splitting_by_rows_changes_only_the_rounding(monkeypatch):
    whole = factorised(blocks(), 5, 6)
    monkeypatch.setattr(nmf, "_RANGE", 37)
    for (a, *_), (b, *_), (c, *_) in zip(
        whole, *(factorised(blocks(), 5, 6, n) for n in (1, 3)), strict=True
    ):
        assert np.array_equal(b, c)
        assert b == pytest.approx(a, rel=1e-3, abs=1e-6)
