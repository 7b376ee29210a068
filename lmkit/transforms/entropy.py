"""Choose n-grams by the relative entropy that each costs if no other probability changes (Stolcke 1998)."""

import math

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Mask
from lmkit.ngrams.walks import assign, computed, greatest, raise_at
from lmkit.runtime.workspace import Workspace
from lmkit.transforms.arcs import ROUNDING, TINY, Arcs
from lmkit.transforms.marginals import masses

_CROWDED = 0.7  # A context whose words have more of the lower order's mass is judged twice.


def _losses(model: list[Arcs], k: int, mass: Floats, kept: Mask | None, work: Workspace) -> Floats:
    """Return the relative entropy, in nats, that dropping each n-gram would cost.

    D = P(h) [p(w|h) ln (p(w|h) / (backoff'(h) p(w|h'))) + left(h) ln (backoff(h) / backoff'(h))]

    where left(h) = 1 - sum_seen p(w|h), and backoff' is the weight once w is no longer seen. That is the
    cost of dropping it alone, or in a crowded context after the others that are not `kept`.
    """
    arcs = model[k]
    lower = work.gather(model[k - 1].prob, arcs.suffix)
    covered = arcs.by_context(lower, work)

    def gone(s: slice) -> Mask:
        if kept is None:
            return np.zeros(1, np.bool_)
        return ~kept[s] & (arcs.of_context(covered, s) > _CROWDED)

    seen = arcs.by_context(lambda s: arcs.prob[s] * ~gone(s), work)
    seen_lower = covered if kept is None else arcs.by_context(lambda s: lower[s] * ~gone(s), work)

    def loss(s: slice) -> Doubles:
        p, q = (column[s].astype(np.float64) + TINY for column in (arcs.prob, lower))
        is_gone = gone(s)
        free = np.maximum(1 - arcs.of_context(seen, s) - p * is_gone, ROUNDING)
        room = np.maximum(1 - arcs.of_context(seen_lower, s) - q * is_gone, ROUNDING)
        weight = (free + p) / (room + q)
        value = p * np.log(p / (weight * q)) + free * np.log(free / (room * weight))
        return np.fmax(arcs.of_context(mass, s) * value, TINY)

    return computed(loss, len(arcs), work)


def _protect(model: list[Arcs], worth: list[Floats], work: Workspace) -> None:
    """Put no n-gram below those that start or end with it."""
    for k in range(len(model) - 1, 1, -1):
        for needed in (model[k].context, model[k].suffix):
            raise_at(worth[k - 2], needed, worth[k - 1], work)


def by_entropy(model: list[Arcs], threshold: float, size: int | None, work: Workspace) -> list[Mask]:
    """Return which n-grams to keep, from order 2 up: `size` in all, or else those worth the threshold.

    Where nearly every word follows a context, the back-off weight can stand in for any one of them, but
    not for several. So there each n-gram is judged alone, and again without those that the first round drops.
    """

    def above_threshold(column: Floats) -> Mask:
        least = np.float64(math.log1p(threshold))
        return computed(lambda s: column[s] >= least, len(column), work, np.bool_)

    def select() -> list[Mask]:
        _protect(model, worth, work)
        if size is None:
            return [above_threshold(column) for column in worth]
        return greatest(worth, size - len(model[0]), work)

    def judge_again(k: int, kept: Mask) -> None:
        alone, together = worth[k - 1], _losses(model, k, mass[k - 1], kept, work)
        assign(alone, lambda s: np.maximum(alone[s], together[s]), work)

    mass = masses(model, work)
    worth = [_losses(model, k, mass[k - 1], None, work) for k in range(1, len(model))]
    for k, kept in enumerate(select(), 1):
        judge_again(k, kept)
    return select()
