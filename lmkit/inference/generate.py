"""Random sentences."""

from collections.abc import Callable

import numpy as np

from lmkit._core.arrays import Nodes
from lmkit._core.scorer import Scorer
from lmkit.text.vocabulary import EOS


def continuation(
    scorer: Scorer, state: Nodes, limit: int, temperature: float, uniform: Callable[[], float]
) -> list[int]:
    """Draw words, with probabilities raised to 1 / temperature, until </s> or until there are `limit`."""
    words: list[int] = []
    while len(words) < limit and (word := scorer.draw(state, temperature, uniform)) != EOS:
        words.append(word)
        state = scorer.state_after(np.array([word], np.uint32), state)
    return words
