"""The likeliest next words, and random sentences."""

from collections.abc import Callable

import numpy as np

from lmkit._core import successors
from lmkit._core.arrays import Doubles, Ids
from lmkit.errors import DataError
from lmkit.models.backoff import from_log10, plain_scorer
from lmkit.models.base import Predictor, RunningScorer, static_form
from lmkit.text.vocabulary import BOS, EOS

_SHORT_LIST = 256  # beyond this many words, sorting beats insertion


def _usable(probs: Doubles) -> Doubles:
    if not len(probs) or not 0 < probs.max() < 1e100:
        raise DataError("the model's probabilities make no sense; check it with `lmkit verify`")
    return probs


def likeliest(
    model: Predictor, session: RunningScorer | None, context: Ids, count: int
) -> tuple[Ids, Doubles]:
    """Return `count` words, or all for 0, and their probabilities: falling, with ties in the order of ids."""
    scorer = plain_scorer(static_form(model))
    if session is None and scorer is not None and 0 < count <= _SHORT_LIST:
        words, log_probs = successors.likeliest(scorer, context, count)
        return words, _usable(from_log10(log_probs))
    probs = _usable((model if session is None else session).distribution(context))
    least = np.partition(probs, -count)[-count] if 0 < count < len(probs) else 0
    words = np.flatnonzero(probs >= least).astype(np.uint32)
    words = words[words != BOS]
    words = words[np.argsort(-probs[words], kind="stable")[: count or None]]
    return words, probs[words]


def _draw(model: Predictor, context: Ids, temperature: float, uniform: Callable[[], float]) -> int:
    if temperature == 0:
        return int(likeliest(model, None, context, 1)[0][0])
    scorer = plain_scorer(static_form(model))
    if scorer is not None and temperature == 1:
        word = successors.quantile(scorer, context, uniform())
        if word >= 0:  # Otherwise the distribution sums to less than one.
            return word
    weights = _usable(model.distribution(context))
    if temperature != 1:
        weights = (weights / weights.max()) ** (1 / temperature)
    sums = np.cumsum(weights)
    return int(sums.searchsorted((1 - uniform()) * sums[-1]))


def continuation(
    model: Predictor, context: Ids, limit: int, temperature: float, uniform: Callable[[], float]
) -> list[int]:
    """Draw words, with probabilities raised to 1 / temperature, until </s> or until there are `limit`."""
    words = context.tolist()
    for _ in range(limit):
        word = _draw(model, np.array(words[-model.trie.order :], np.uint32), temperature, uniform)
        if word == EOS:
            break
        words.append(word)
    return words[len(context) :]
