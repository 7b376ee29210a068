"""The discounts' weights where there is no held-out text. scripts/fit_plre_defaults.py makes them."""

import numpy as np

from lmkit.estimators.plre.discounts import FEATURES, PARTS
from lmkit.runtime.arrays import Doubles

# A row for each of PARTS and one for the low-rank step's share; a column for each of FEATURES.
TABLES = {
    "top bigrams": [
        [-0.6, 0.11, -0.1, 0.94, 1.81, 0.0, -0.61],
        [0.58, 0.35, -0.17, 0.58, 0.75, 0.0, 0.19],
        [-0.59, 0.37, -0.21, 1.71, 0.76, 0.0, -0.13],
        [-0.14, 0.27, -0.23, 0.59, 0.47, 0.0, -0.26],
        [-1.48, 0.61, -0.35, -0.27, -1.09, 0.0, -0.08],
        [3.97, -0.56, -0.13, -3.22, -1.19, 0.0, 0.36],
    ],
    "lower bigrams": [
        [-0.98, 0.38, 0.08, 0.36, 1.57, 0.0, -0.09],
        [0.31, 0.76, -0.45, 0.36, 1.4, 0.0, 0.14],
        [-0.66, 0.54, -0.14, 1.32, 0.51, 0.0, -0.13],
        [-0.59, 0.7, -0.06, 1.24, -0.04, 0.0, -0.48],
        [-3.15, 0.67, 0.85, -2.37, -2.26, 0.0, 0.46],
        [5.77, -0.93, 0.04, -1.2, -5.29, 0.0, -4.97],
    ],
    "top n-grams": [
        [0.32, 0.12, -0.86, -0.1, 0.35, -0.01, -0.21],
        [0.58, -0.23, -0.46, -0.77, 0.84, 0.43, -0.07],
        [0.42, 0.24, -0.6, -0.08, 0.31, -0.03, -0.02],
        [0.4, 0.49, -0.72, -0.16, -0.2, 0.08, 0.25],
        [-0.41, 0.3, -0.49, -0.94, -0.37, -0.11, -0.13],
        [-0.33, -0.68, -0.03, -1.37, -2.0, 1.05, -1.59],
    ],
    "lower n-grams": [
        [1.23, 0.09, -0.75, -0.43, -0.31, -0.03, 0.21],
        [0.56, 0.07, -0.98, -1.23, 0.26, 1.14, 0.41],
        [0.27, 0.47, -0.66, -0.58, -0.61, 0.38, 0.36],
        [-0.58, 0.39, -0.31, -0.61, -0.62, 0.62, 0.75],
        [-0.77, 1.26, -1.1, -0.43, 0.53, -0.88, -0.81],
        [-0.62, -0.88, 0.37, -1.2, -1.99, 0.91, -0.75],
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
