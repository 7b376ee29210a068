"""Pruning by relative entropy (Stolcke 1998)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Mask
from lmkit.models.backoff import BackoffModel
from lmkit.models.normalise import normalise, normalised_model, probabilities
from lmkit.ngrams.columns import compress
from lmkit.ngrams.marginals import Marginals, joint_after, marginals
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.transforms.evidence import own_and_trust, trusted
from lmkit.transforms.refit import refitted

_TINY = 1e-37
_ROUNDING = 1e-7
_CROWDED = 0.7  # A context whose words have more of the lower order's mass is judged twice.
_PLAIN_LOSS = 0.5  # its weight in the ranking, chosen on validation text


@dataclass(frozen=True)
class Pruning:
    """See `lmkit.prune`. Either the threshold or the size is set."""

    threshold: float | None
    size: int | None
    refit: bool
    weigh_evidence: bool = True  # which means nothing for n-grams that were never seen


def _losses(
    trie: Trie, k: int, probs: Floats, shorter: Floats, mass: Doubles, gone: Mask | None, work: Workspace
) -> Floats:
    """Return the relative entropy, in nats, that dropping each n-gram would cost.

    D = P(h) [p(w|h) ln (p(w|h) / (backoff'(h) p(w|h'))) + left(h) ln (backoff(h) / backoff'(h))]

    where left(h) = 1 - sum_seen p(w|h), and backoff' is the weight once w is no longer seen. That is the
    cost of dropping it alone, or after the others that are `gone`.
    """
    level, losses = trie.levels[k], work.empty(len(probs), np.float32)
    lower = work.gather(shorter, trie.suffix(k, work))
    left, unseen = (
        1 - level.sum_by_context(column if gone is None else column * ~gone) for column in (probs, lower)
    )

    def task(start: int, stop: int) -> None:
        h = level.contexts(start, stop)
        p, q = (column[start:stop].astype(np.float64) + _TINY for column in (probs, lower))
        free, room = left[h], unseen[h]
        if gone is not None:
            free, room = free - p * gone[start:stop], room - q * gone[start:stop]
        free, room = np.maximum(free, _ROUNDING), np.maximum(room, _ROUNDING)
        weight = (free + p) / (room + q)
        loss = p * np.log(p / (weight * q)) + free * np.log(free / (room * weight))
        losses[start:stop] = np.maximum(mass[h] * loss, 0)

    work.each(task, len(level))
    return losses


def _conditional(trie: Trie, k: int, flow: Marginals) -> Floats:
    mass = flow.mass[k - 1][trie.levels[k].contexts()] if k else flow.mass[0].sum()
    return np.minimum(flow.joint[k] / (mass + _TINY), 1).astype(np.float32)


def _merits(
    trie: Trie, k: int, probs: list[Floats], flow: Marginals, gone: Mask | None, work: Workspace
) -> Floats:
    """Return a ranking for a model that will be refitted, which moves its lower orders toward the marginals.

    It blends the losses under the lower orders as they are and under the marginals.
    """
    mass = flow.mass[k - 1]
    merits = _losses(trie, k, _conditional(trie, k, flow), _conditional(trie, k - 1, flow), mass, gone, work)
    merits += _PLAIN_LOSS * _losses(trie, k, probs[k], probs[k - 1], mass, gone, work)
    return merits


def _worth(trie: Trie, own: Callable[[int], Floats], work: Workspace) -> list[Floats]:
    """Return own(k) from order 2 up, with no n-gram below those that start or end with it."""
    worth = [own(trie.order - 1)]
    for k in range(trie.order - 2, 0, -1):
        values = own(k)
        for span in (slice(*span) for span in ranges(len(worth[0]), work.grain)):
            np.maximum.at(values, trie.levels[k + 1].contexts(span.start, span.stop), worth[0][span])
            np.maximum.at(values, trie.suffix(k + 1, work)[span], worth[0][span])
        worth.insert(0, values)
    return worth


def _best(worth: list[Floats], size: int) -> list[Mask]:
    """Keep exactly `size` n-grams. Of equals, the shorter go first, since the longer may need them."""
    values = np.concatenate(worth)
    values.partition(len(values) - size - 1)
    limit = values[len(values) - size - 1]
    keep = [column > limit for column in worth]
    room = size - sum(map(np.count_nonzero, keep))
    for column, mask in zip(worth, keep, strict=True):
        ties = np.flatnonzero(column == limit)[:room]
        mask[ties], room = True, room - len(ties)
    return keep


def _chosen(
    trie: Trie, probs: list[Floats], backoffs: list[Floats], flow: Marginals, how: Pruning, work: Workspace
) -> list[Mask]:
    """Return which n-grams to keep, from order 2 up.

    Where nearly every word follows a context, the back-off weight can stand in for any one of them, but
    not for several. So there each n-gram is judged alone, and again without those that the first round drops.
    """

    def own(k: int, gone: Mask | None) -> Floats:
        if how.refit and how.size is not None:
            merits = _merits(trie, k, probs, flow, gone, work)
            return merits * own_and_trust(trie, k, probs, backoffs, work)[1] if how.weigh_evidence else merits
        return _losses(trie, k, probs[k], probs[k - 1], flow.mass[k - 1], gone, work)

    def select(worth: list[Floats]) -> list[Mask]:
        if how.size is None:
            return [column >= np.log1p(how.threshold or 0) for column in worth]
        return _best(worth, how.size - trie.sizes[0])

    def together(k: int) -> Floats:
        level = trie.levels[k]
        crowded = level.sum_by_context(work.gather(probs[k - 1], trie.suffix(k, work))) > _CROWDED
        gone = ~keep[k - 1] & crowded[level.contexts()]
        return np.maximum(alone[k - 1], own(k, gone), out=alone[k - 1]) if gone.any() else alone[k - 1]

    alone = _worth(trie, lambda k: own(k, None), work)
    keep = select(alone)
    return select(_worth(trie, together, work))


def _reduced(trie: Trie, probs: list[Floats], how: Pruning, work: Workspace) -> tuple[Trie, list[Floats]]:
    backoffs = normalise(trie, probs, work)
    flow = marginals(trie, probs, backoffs, work)
    keep, mass = _chosen(trie, probs, backoffs, flow, how, work), flow.mass
    del flow

    def kept(columns: list[Array]) -> list[Array]:
        return [compress(column, mask, work) for column, mask in zip(columns, [None, *keep], strict=False)]

    small = trie.select([None, *keep], work)
    if not how.refit:
        return small, kept(probs)
    if how.weigh_evidence:
        probs = trusted(trie, probs, backoffs, keep, work)
    joint = kept(joint_after(mass, trie, probs, normalise(trie, probs, work), work))
    return small, refitted(small, kept(probs), Marginals(kept(mass), joint), work)


def pruned(model: BackoffModel, how: Pruning, work: Workspace) -> BackoffModel:
    """Return the model with all its words and fewer longer n-grams."""
    trie = model.trie
    record = {"prune_threshold": how.threshold} if how.size is None else {"prune_size": how.size}
    training = {**model.training, **record, "ngrams_before_pruning": trie.sizes}
    for stale in ("valid_perplexity", "ngrams_in_arpa"):
        training.pop(stale, None)
    probs = [probabilities(model, k, work) for k in range(trie.order)]
    if sum(trie.sizes) > (how.size or trie.sizes[0]) and how.threshold != 0:
        trie, probs = _reduced(trie, probs, how, work)
    return normalised_model(model.vocabulary, trie, probs, training, work)
