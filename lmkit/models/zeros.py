"""Probabilities of zero.

ARPA spells the logarithm of zero as -99, and SRILM takes just that value for zero. A special token that a
file lacks has the probability zero too, but is scored at -100 as in KenLM.
"""

import numpy as np

from lmkit._core.arrays import Floats
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import MARKS

LOG_ZERO = -99
LOG_ABSENT = -100
LOG_NEGLIGIBLE = -35  # Sums of probabilities are floats, in which zero becomes about 10^-37.
GIVEN_AS_ABSENT = "arpa_gives_minus_100"  # a key of `training`: the file itself had that value for a mark
_FAR_BELOW = -1e30


def arpa_unigrams(model: BackoffModel) -> Floats:
    """Return the unigrams' log probabilities as ARPA spells them."""
    log_probs = model.log_probs[0].copy()
    if not model.training.get(GIVEN_AS_ABSENT):
        marks = log_probs[: len(MARKS)]
        marks[marks == LOG_ABSENT] = LOG_ZERO
    return log_probs


def with_distinct_zeros(model: Predictor, work: Workspace) -> tuple[Predictor, float]:
    """Return a model with the same other scores, and the score below which a token's probability is zero."""
    if model.kind == "hashed":
        model = model.to_backoff(work) or model
    if not isinstance(model, BackoffModel):
        return model, LOG_NEGLIGIBLE

    def lowered(column: Floats) -> Floats:
        is_zero = column == LOG_ZERO
        return np.where(is_zero, np.float32(_FAR_BELOW), column) if is_zero.any() else column

    log_probs = list(map(lowered, [arpa_unigrams(model), *model.log_probs[1:]]))
    log_backoffs = list(map(lowered, model.log_backoffs))
    return BackoffModel(model.vocabulary, model.trie, log_probs, log_backoffs, model.training), _FAR_BELOW / 2
