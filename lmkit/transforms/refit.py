"""The probabilities that bring a back-off model closest to its teacher in KL divergence (Suresh, Roark,
Riley and Schogol 2021).

A context h also serves the words that its longer contexts xh lack. In the terms of arcs.py,

    passed(xh) = left(xh) / (1 - sum_(w: xhw is in the model) p(w|h))

Setting p(w|h) in proportion to count(hw) / chances(hw), again and again, lowers the divergence. Each order
is a problem of its own, and the top one needs a single step.
"""

import numpy as np

from lmkit._core.arrays import Floats
from lmkit.ngrams.walks import assign
from lmkit.runtime.workspace import Workspace
from lmkit.transforms.arcs import TINY, Arcs, chances

_STEPS = 6


def _passed(model: list[Arcs], k: int, work: Workspace) -> Floats:
    arcs = model[k]
    unseen = arcs.rest(work.gather(model[k - 1].prob, arcs.suffix), work)
    return assign(unseen, lambda s: arcs.left[s] / unseen[s], work)


def _improve(model: list[Arcs], k: int, work: Workspace) -> None:
    arcs = model[k]
    reached, rate = chances(model, k, _passed(model, k + 1, work) if k + 1 < len(model) else None, work)
    assign(rate, lambda s: arcs.count[s] / np.maximum(rate[s], TINY), work)
    sums = arcs.by_context(rate, work)
    assign(sums, lambda s: sums[s] + arcs.left[s] / reached[s] + TINY, work)
    arcs.prob = assign(rate, lambda s: rate[s] / arcs.of_context(sums, s), work)


def refit(model: list[Arcs], work: Workspace, steps: int = _STEPS) -> None:
    for k in range(len(model)):
        for _ in range(steps if k + 1 < len(model) else 1):
            _improve(model, k, work)
