"""How often each arc is taken in text that a back-off model generates.

The chain rule over the model's own lower orders does not give that for Kneser-Ney, whose lower orders
describe only what the higher ones missed (Chelba, Brants, Neveitt and Xu 2010). So the model is run as a
Markov chain, to its steady state (Roark, Allauzen and Riley 2013). In the terms of arcs.py, a step is

    passed(h) = reached(h) backoff(h)        count(hw) = chances(hw) p(w|h)

from the longest contexts down. Then count(hw) is the new direct(hw), but after </s> comes <s>.
"""

from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Floats
from lmkit.ngrams.walks import assign, computed, sums_at, total
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS, UNK
from lmkit.transforms.arcs import Arcs, chances

# New text has far more unknown words than a model generates, so <unk> as a context weighs at least this.
UNKNOWN_SHARE = 0.005
_SETTLED = 0.02  # the change in a step, summed over the contexts of one order
_EXTRA_STEPS = 10  # at most, beyond one an order
# Every context gets at least this share of its longer ones' mass, and at least this mass. That outweighs
# rounding errors, and preserves the contexts that are never reached.
_LEAST_SHARE = 1e-5
_LEAST_MASS = 1e-18


def _count_order(
    model: list[Arcs], k: int, passed: Floats | None, backoff: Floats, work: Workspace
) -> Floats:
    """Set the counts of model[k], and return passed(h) for its contexts."""
    arcs = model[k]
    reached, count = chances(model, k, passed, work)
    arcs.count = assign(count, lambda s: count[s] * arcs.prob[s], work)
    return computed(lambda s: reached[s] * backoff[s], arcs.n_contexts, work)


def _count(model: list[Arcs], backoffs: list[Floats], work: Workspace, with_left: bool = False) -> None:
    passed = None
    for k in range(len(model) - 1, -1, -1):
        passed = _count_order(model, k, passed, backoffs[k - 1] if k else np.zeros(1, np.float32), work)
        if with_left:
            model[k].left = _left(model, k, passed, work) if k else passed


def _left(model: list[Arcs], k: int, passed: Floats, work: Workspace) -> Floats:
    unseen = model[k].rest(work.gather(model[k - 1].prob, model[k].suffix), work)
    return assign(unseen, lambda s: unseen[s] * passed[s], work)


def _advance(model: list[Arcs], work: Workspace) -> None:
    """Make the arcs that were taken the new contexts."""
    top, below = model[-1], model[-2]
    from_top = sums_at(top.suffix, top.count, len(below), work)
    assign(below.count, lambda s: below.count[s] + from_top[s], work)
    ended = 0.0
    for arcs, longer in pairwise(model):

        def end_sentences(start: int, stop: int, arcs: Arcs = arcs) -> float:
            ends = start + np.flatnonzero(arcs.word[start:stop] == EOS)
            mass = float(arcs.count[ends].sum(dtype=np.float64))
            arcs.count[ends] = 0
            return mass

        ended += sum(work.each(end_sentences, len(arcs)))
        longer.direct = arcs.count
    model[1].direct[BOS] = ended


def masses(model: list[Arcs], work: Workspace) -> list[Floats]:
    """Return, for each order but the top one, how often the text so far ends in each of its n-grams."""

    def with_longer(arcs: Arcs, longer_mass: Floats) -> Floats:
        sums = sums_at(arcs.suffix, longer_mass, arcs.n_contexts, work)
        return computed(lambda s: sums[s] + arcs.direct[s], arcs.n_contexts, work)

    result = [model[-1].direct]
    for arcs in model[-2:0:-1]:
        result.insert(0, with_longer(arcs, result[0]))
    return result


def _distance(a: Floats, b: Floats, work: Workspace) -> float:
    return total(lambda s: np.abs(a[s] - b[s]), len(a), work)


def settle(model: list[Arcs], backoffs: list[Floats], work: Workspace) -> None:
    """Set `direct` to the steady state of a model of order 2 or more that sums to one."""
    for arcs in model:
        arcs.count = work.zeros(len(arcs), np.float32)
    model[0].direct = np.zeros(1, np.float32)
    model[0].count[:] = model[0].prob  # One word has been drawn from the unigrams.
    _advance(model, work)
    mass = masses(model, work)
    with progress("weighing the contexts", None, "step") as bar:
        for _ in range(len(model) + _EXTRA_STEPS):
            _count(model, backoffs, work)
            _advance(model, work)
            before, mass = mass, masses(model, work)
            bar.advance()
            if max(_distance(a, b, work) for a, b in zip(before, mass, strict=True)) < _SETTLED:
                break


def count_arcs(model: list[Arcs], backoffs: list[Floats], work: Workspace) -> None:
    """Set `count` and `left` from `direct`, for a model that is its own teacher."""

    def floored(direct: Floats, mass: Floats) -> Floats:
        return computed(lambda s: direct[s] + _LEAST_SHARE * mass[s] + _LEAST_MASS, len(mass), work)

    model[1].direct[UNK] = max(model[1].direct[UNK], UNKNOWN_SHARE)
    for arcs, mass in zip(model[1:], masses(model, work), strict=True):
        arcs.direct = floored(arcs.direct, mass)
    _count(model, backoffs, work, with_left=True)
