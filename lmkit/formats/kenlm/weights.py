"""A model's values with the flags that KenLM keeps in them."""

import numpy as np

from lmkit._core.arrays import Floats
from lmkit.models.backoff import BackoffModel


def log_probs_of(model: BackoffModel, k: int, span: slice) -> Floats:
    """Return the values with their sign bits set."""
    return np.copysign(np.minimum(model.log_probs[k][span], 0), np.float32(-1))


def backoffs_of(model: BackoffModel, k: int, span: slice) -> Floats:
    """A zero is -0.0, which lets a decoder forget the n-gram, unless a longer n-gram starts with it."""
    backoffs = model.log_backoffs[k][span] + np.float32(0)
    bounds = model.trie.levels[k + 1].first_child[span.start : span.start + len(backoffs) + 1]
    np.copyto(backoffs, -0.0, where=(backoffs == 0) & (bounds[:-1] == bounds[1:]))
    return backoffs
