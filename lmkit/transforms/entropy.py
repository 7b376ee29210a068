"""Choose n-grams by the relative entropy that each costs if no other probability changes (Stolcke 1998)."""

import math

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Mask
from lmkit.ngrams.walks import assign, computed, greatest, raise_at
from lmkit.runtime.workspace import Workspace
from lmkit.transforms.arcs import ROUNDING, TINY, Arcs
from lmkit.transforms.marginals import masses

_CROWDED = 0.7  # A context whose words have more of the lower order's mass is judged twice.


def loss_of_dropping(p: Doubles, q: Doubles, left: Doubles, lower_left: Doubles, backoff: Doubles) -> Doubles:
    """Return the relative entropy, in nats, that dropping an n-gram costs each time its context occurs.

    D = p ln (p / (backoff' q)) + left ln (backoff / backoff')

    Here p = p(w|h), q = p(w|h'), left = 1 - sum_seen p(v|h) and lower_left = 1 - sum_seen p(v|h').
    backoff' is the context's weight once w is no longer seen.
    """
    new_backoff = (left + p) / (lower_left + q)
    return p * np.log(p / (new_backoff * q)) + left * np.log(backoff / new_backoff)


def _losses(model: list[Arcs], k: int, mass: Floats, kept: Mask | None, work: Workspace) -> Floats:
    """Return what dropping each n-gram costs: alone, or in a crowded context after those not `kept`."""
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
        return np.fmax(arcs.of_context(mass, s) * loss_of_dropping(p, q, free, room, free / room), TINY)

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
