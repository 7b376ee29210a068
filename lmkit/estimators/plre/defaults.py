"""The discounts' weights where there is no held-out text. scripts/fit_plre_defaults.py makes them."""

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.estimators.plre.discounts import FEATURES, PARTS

# A row for each of PARTS and one for the low-rank step's share; a column for each of FEATURES.
TABLES = {
    "top bigrams": [
        [-0.63, 0.17, -0.1, 1.02, 1.79, 0.0, -0.6],
        [0.57, 0.38, -0.13, 0.59, 0.71, 0.0, 0.2],
        [-0.62, 0.41, -0.21, 1.69, 0.74, 0.0, -0.12],
        [-0.16, 0.3, -0.23, 0.56, 0.46, 0.0, -0.25],
        [-1.47, 0.64, -0.33, -0.31, -1.24, 0.0, -0.1],
        [3.18, -0.09, -0.11, -2.86, -0.59, 0.0, 0.71],
    ],
    "lower bigrams": [
        [-1.11, 0.64, -0.1, 0.53, 1.73, 0.0, -0.14],
        [0.3, 1.2, -0.18, 0.53, 1.06, 0.0, 0.27],
        [-0.72, 0.7, -0.22, 1.28, 0.59, 0.0, 0.01],
        [-0.62, 0.8, -0.09, 1.14, 0.07, 0.0, -0.38],
        [-2.86, 0.72, 0.72, -2.36, -2.41, 0.0, 0.64],
        [4.15, 0.25, -1.21, -2.7, -1.44, 0.0, 0.3],
    ],
    "top n-grams": [
        [0.28, 0.13, -0.87, -0.11, 0.36, 0.0, -0.17],
        [0.58, -0.23, -0.47, -0.76, 0.84, 0.43, -0.07],
        [0.38, 0.24, -0.59, -0.09, 0.32, -0.02, 0.0],
        [0.37, 0.48, -0.72, -0.16, -0.18, 0.08, 0.27],
        [-0.37, 0.24, -0.48, -1.0, -0.39, -0.09, -0.14],
        [-0.37, -0.85, 0.09, -1.6, -2.01, 1.13, -1.73],
    ],
    "lower n-grams": [
        [1.27, 0.04, -0.73, -0.46, -0.32, -0.05, 0.21],
        [0.56, 0.02, -0.92, -1.25, 0.26, 1.12, 0.44],
        [0.27, 0.46, -0.64, -0.59, -0.58, 0.35, 0.38],
        [-0.57, 0.39, -0.25, -0.63, -0.56, 0.55, 0.74],
        [-0.74, 1.19, -1.1, -0.4, 0.43, -0.86, -0.8],
        [-0.5, -1.16, 0.6, -1.31, -1.81, 0.72, -0.78],
    ],
}


def table_for(k: int, order: int) -> str:
    """The top order has raw counts, and the others have continuation counts."""
    return f"{'top' if k == order - 1 else 'lower'} {'bigrams' if k == 1 else 'n-grams'}"


def kneser_ney_weights() -> Doubles:
    """Return the weights that give modified Kneser-Ney's discounts: no more than a trace of the tail."""
    weights = np.zeros((len(PARTS) + 1, len(FEATURES)))
    weights[PARTS.index("tail"), 0] = -8
    return weights


def default_weights(k: int, order: int) -> Doubles:
    return np.array(TABLES[table_for(k, order)], np.float64) if k else kneser_ney_weights()
