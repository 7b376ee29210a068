"""Choose the n-grams of a back-off model that is to be refitted.

N-grams go a share at a time, and the rest are refitted after each step, since a lower order then serves
other words than before. The steps do not depend on the size that is wanted, so a smaller model's n-grams
are among a larger one's.
"""

import math

import numpy as np

from lmkit._core.arrays import Doubles, Floats
from lmkit.ngrams.walks import assign, computed, greatest, sums_at, value_after
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.transforms.arcs import TINY, Arcs, drop
from lmkit.transforms.refit import refit

# The share that a step keeps, up to so many n-grams. Finer steps take longer, and gain about 0.1%.
_KEPT = ((1 << 19, 0.85), (1 << 22, 0.7), (math.inf, 0.5))
_LEAST_UNSEEN = 0.2  # A context that lacks less of the lower order is padded up to this.
_CROWD = 10.0  # followers, at which a context gets half of that padding
_OTHERS = 0.3  # the share of the other n-grams that pads a suffix's count


def _padded(arcs: Arcs, lower_prob: Floats, work: Workspace) -> tuple[Floats, Floats]:
    """Return unseen(h) and left(h) for each context, as if a crowded one had already lost some typical words.

    Where nearly every word follows h, the back-off weight could stand in for any one of them. It must come
    to suit the many words that it could replace together.
    """
    unseen, left_prob = arcs.rest(lower_prob, work), arcs.rest(arcs.prob, work)
    followers = work.tally(arcs.context, arcs.n_contexts)
    log_ratios = arcs.by_context(lambda s: np.log((arcs.prob[s] + TINY) / (lower_prob[s] + TINY)), work)

    def padding(s: slice) -> Doubles:
        return np.maximum(_LEAST_UNSEEN - unseen[s], 0) * followers[s] / (followers[s] + _CROWD)

    def left(s: slice) -> Doubles:
        typical = np.exp(log_ratios[s] / np.maximum(followers[s], 1))
        return arcs.left[s] * (1 + np.minimum(padding(s) * typical, 1) / left_prob[s])

    padded_left = computed(left, arcs.n_contexts, work)
    return assign(unseen, lambda s: unseen[s] + padding(s), work), padded_left


def _losses(model: list[Arcs], k: int, joints: list[Floats], work: Workspace) -> Floats:
    """Return what dropping each n-gram hw would add to the divergence, in nats.

    Afterwards w has the same odds after h as after the other contexts that back off to h', and both
    backoff(h) and p(w|h') move to suit that. So the loss is half the G statistic of a table of counts:

                             w               the words that h lacks
        after h              joint(hw)       left(h)
        after the others     count(h'w)      count(h'w) unseen(h) / p(w|h')

    Here unseen(h) is those words' probability after h'. joint(hw) includes the counts of the longer n-grams
    that end in hw, since they would go first. With count(h'w) infinite, this is Stolcke's relative entropy.
    count(h'w) is padded with a share of the other n-grams xh'w, since some of them go in the same step.
    """
    arcs, lower = model[k], model[k - 1]
    joint, lower_prob = joints[k], work.gather(lower.prob, arcs.suffix)
    padded = computed(lambda s: (1 - _OTHERS) * lower.count[s] + _OTHERS * joints[k - 1][s], len(lower), work)
    lower_count = work.gather(padded, arcs.suffix)
    unseen, left = _padded(arcs, lower_prob, work)

    def loss(s: slice) -> Doubles:
        a = joint[s].astype(np.float64) + TINY
        c = np.maximum(lower_count[s] - _OTHERS * a, 1e-6 * a)
        b = arcs.of_context(left, s).astype(np.float64) + TINY
        d = c * arcs.of_context(unseen, s) / (lower_prob[s].astype(np.float64) + TINY)
        own_odds, other_odds, odds = b / a, d / c, (b + d) / (a + c)
        value = b * np.log(own_odds / odds) - (a + b) * np.log((1 + own_odds) / (1 + odds))
        value += d * np.log(other_odds / odds) - (c + d) * np.log((1 + other_odds) / (1 + odds))
        return np.fmax(value if arcs.trust is None else value * arcs.trust[s], TINY)

    return computed(loss, len(arcs), work)


def _joints(model: list[Arcs], work: Workspace) -> list[Floats]:
    """Return the counts that each order would have without the longer ones."""

    def with_longer(k: int, longer: Floats) -> Floats:
        sums = sums_at(model[k + 1].suffix, longer, len(model[k]), work)
        return computed(lambda s: sums[s] + model[k].count[s], len(sums), work)

    joints = [model[-1].count]
    for k in range(len(model) - 2, -1, -1):
        joints.insert(0, with_longer(k, joints[0]))
    return joints


def _credit(model: list[Arcs], worth: list[Floats], k: int, price: float, work: Workspace) -> None:
    """Add what the n-grams of model[k] are worth above the price to their prefixes and suffixes."""
    arcs, own, lower = model[k], worth[k - 1], worth[k - 2]
    surplus = computed(lambda s: np.maximum(own[s] - np.float32(price), 0), len(arcs), work)
    as_prefix, as_suffix = arcs.by_context(surplus, work), sums_at(arcs.suffix, surplus, len(lower), work)
    assign(lower, lambda s: lower[s] + as_prefix[s] + as_suffix[s], work)


def _cap(model: list[Arcs], worth: list[Floats], k: int, work: Workspace) -> None:
    """Let no n-gram of model[k] outrank its prefix or its suffix."""
    arcs, own, lower = model[k], worth[k - 1], worth[k - 2]
    suffixes = work.gather(lower, arcs.suffix)
    assign(own, lambda s: np.minimum(np.minimum(own[s], suffixes[s]), arcs.of_context(lower, s)), work)


def _ranking(model: list[Arcs], count: int, work: Workspace) -> list[Floats]:
    """Return each n-gram's worth, from order 2 up, for a step that keeps `count` of them.

    An n-gram needs its prefix and its suffix. Those stay for its sake only if it pays for their places too.
    """
    joints = _joints(model, work)
    worth = [_losses(model, k, joints, work) for k in range(1, len(model))]
    del joints
    price = value_after(worth, count, work)
    for k in range(len(model) - 1, 1, -1):
        _credit(model, worth, k, price, work)
    for k in range(2, len(model)):
        _cap(model, worth, k, work)
    return worth


def shrink(model: list[Arcs], size: int, work: Workspace) -> None:
    """Leave `size` n-grams, all the unigrams among them, with the probabilities that fit the counts best."""
    wanted, count = size - len(model[0]), sum(map(len, model[1:]))
    with progress("pruning", max(count - wanted, 0), "n-gram") as bar:
        while count > wanted:
            step = int(count * next(share for most, share in _KEPT if count <= most))
            keep = greatest(_ranking(model, step, work), max(step, wanted), work)
            drop(model, keep, work)
            bar.advance(count - max(step, wanted))
            count = max(step, wanted)
            if count > wanted:
                refit(model, work, steps=1)
        refit(model, work)
