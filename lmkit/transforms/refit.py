"""The probabilities that bring a pruned model closest to the whole one (Suresh, Roark, Riley and
Schogol 2021).

A context h now also serves the words that its longer contexts xh have lost. It emits w

    count(hw) = joint(hw) - sum_x joint(xhw)

times, and could have done so whenever it was reached, unless that was from an xh that has w itself:

    chances(hw) = mass(h) - sum_x mass(xh) + sum_(x: xhw is pruned) inflow(xh)
    inflow(xh)  = (mass(xh) - sum_w joint(xhw)) / (1 - sum_(w: xhw is kept) p(w|h))

Setting p(w|h) in proportion to count / chances, again and again, lowers the divergence at every step.
"""

import numpy as np

from lmkit._core.arrays import Doubles, Floats
from lmkit.ngrams.columns import add_at
from lmkit.ngrams.marginals import Marginals
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace

_STEPS = 8
# The old probabilities count as this share of a context's mass. That outweighs the rounding errors in
# the differences above, and settles the contexts that are never reached.
_PRIOR = 1e-5
_TINY = 1e-200


def _refit_order(trie: Trie, k: int, old: Floats, flow: Marginals, work: Workspace) -> Floats:
    level = trie.levels[k]
    contexts, joint = level.contexts(), flow.joint[k]
    mass = flow.mass[k - 1] if k else flow.mass[0].sum(keepdims=True)

    def by_context(values: Doubles | Floats) -> Doubles:
        return np.bincount(contexts, values, len(mass)).astype(np.float64, copy=False)

    prior, left = _PRIOR * mass + _TINY, np.maximum(mass - by_context(joint), 0)
    left_count = left + prior * np.maximum(1 - by_context(old), 0)
    if k == trie.order - 1:
        return ((joint + prior[contexts] * old) / (mass + prior)[contexts]).astype(np.float32)

    longer, suffix = trie.levels[k + 1], trie.suffix(k + 1, work)
    longer_contexts, shorter = longer.contexts(), trie.suffix(k, work)
    count = add_at(joint.copy(), suffix, lambda span: -flow.joint[k + 1][span], work)
    count = np.maximum(count, 0) + prior[contexts] * old
    direct = np.maximum(add_at(mass.copy(), shorter, lambda span: -flow.mass[k][span], work), 0) + prior
    backed_off = np.maximum(flow.mass[k] - longer.sum_by_context(flow.joint[k + 1]), 0)

    def improved(probs: Doubles) -> Doubles:
        inflow = backed_off / np.maximum(1 - np.bincount(longer_contexts, probs[suffix], len(level)), _PRIOR)
        reached = add_at(direct.copy(), shorter, lambda span: inflow[span], work)
        chances = add_at(reached[contexts], suffix, lambda span: -inflow[longer_contexts[span]], work)
        probs = count / np.maximum(chances, prior[contexts])
        return probs / (by_context(probs) + left_count / reached)[contexts]

    probs = old.astype(np.float64)
    for _ in range(_STEPS):
        probs = improved(probs)
    return probs.astype(np.float32)


def refitted(trie: Trie, probs: list[Floats], flow: Marginals, work: Workspace) -> list[Floats]:
    """Return new p(w|h) for a pruned trie, given its n-grams' old ones and their marginals."""
    return [_refit_order(trie, k, old, flow, work) for k, old in enumerate(probs)]
