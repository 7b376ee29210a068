"""How far an n-gram's own probability can be trusted, judged without the counts.

What an n-gram seen once adds to the lower order hardly holds on new text, however much the model makes of
it. With N(h) the number of words after h, let

    own(hw) = p(w|h) - backoff(h) p(w|h')      evidence(hw) = max(own(hw), 0) N(h) / backoff(h)

Under Kneser-Ney that is (c - D(c)) / mean D: a fraction for a count of one, and over a half for the rest.
An n-gram with little evidence ranks lower, and when it is dropped its own part goes to all the words of the
lower order, not to w. All this holds for interpolated estimates, whose own(hw) is never negative. Other
models, such as distilled ones, are trusted as they are.
"""

import numpy as np

from lmkit._core.arrays import Doubles, Floats
from lmkit.ngrams.walks import computed, raise_at, total
from lmkit.runtime.workspace import Workspace
from lmkit.transforms.arcs import TINY, Arcs

# The evidence that earns half the trust, and how sharply trust rises there. Both were chosen on the
# validation text of several corpora.
_HALF = 0.35
_STEEPNESS = 6
_LEAST_TRUST = 1e-5
# A context that leaves less of the lower order unseen has a back-off weight that is mostly rounding.
_LEAST_UNSEEN = 1e-4
_MOST_NEGATIVE = 0.02  # the share of an order whose own(hw) may be below zero, as after refitting or mixing


def _weigh(model: list[Arcs], k: int, backoffs: Floats, work: Workspace) -> None:
    arcs = model[k]
    lower, followers = work.gather(model[k - 1].prob, arcs.suffix), work.tally(arcs.context, arcs.n_contexts)
    unseen = arcs.rest(lower, work)

    def own(s: slice) -> Doubles:
        return np.maximum(arcs.prob[s] - arcs.of_context(backoffs, s).astype(np.float64) * lower[s], 0)

    def trust_of(s: slice) -> Doubles:
        evidence = own(s) * arcs.of_context(followers, s) / arcs.of_context(backoffs, s)
        odds = (evidence / _HALF) ** _STEEPNESS + _LEAST_TRUST
        return np.where(arcs.of_context(unseen, s) < _LEAST_UNSEEN, 1, odds / (1 + odds))

    arcs.trust = trust = computed(trust_of, len(arcs), work)
    for longer in model[k + 1 : k + 2]:
        assert longer.trust is not None
        raise_at(trust, longer.suffix, longer.trust, work)  # It was seen at least as often as those.
    arcs.doubt = computed(
        lambda s: arcs.count[s] * (1 - trust[s]) * own(s) / (arcs.prob[s] + TINY), len(arcs), work
    )


def _is_interpolated(model: list[Arcs], k: int, backoffs: Floats, work: Workspace) -> bool:
    arcs, lower = model[k], work.gather(model[k - 1].prob, model[k].suffix)
    negative = total(lambda s: arcs.prob[s] < 0.99 * arcs.of_context(backoffs, s) * lower[s], len(arcs), work)
    return negative <= _MOST_NEGATIVE * len(arcs)


def weigh_evidence(model: list[Arcs], backoffs: list[Floats], work: Workspace) -> None:
    """Set `trust` and `doubt` from order 2 up, in an interpolated model that has its counts."""
    if all(_is_interpolated(model, k, backoffs[k - 1], work) for k in range(1, min(len(model), 3))):
        for k in range(len(model) - 1, 0, -1):
            _weigh(model, k, backoffs[k - 1], work)
