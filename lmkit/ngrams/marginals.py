"""How often each n-gram occurs in text that a back-off model generates.

The chain rule over the model's own lower orders does not give that for Kneser-Ney, whose lower orders
describe only what the higher ones missed (Chelba, Brants, Neveitt and Xu 2010). So the model is run as a
Markov chain, to its steady state (Roark, Allauzen and Riley 2013). With x for any word,

    inflow(h) = mass(h) + sum_x [inflow(xh) backoff(xh) - mass(xh)]
    joint(hw) = inflow(h) p(w|h) + sum_x [joint(xhw) - inflow(xh) backoff(xh) p(w|h)]

where the sums go over the trie. A step later, mass is joint, but for </s>, after which comes <s>.
"""

from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Doubles, Floats
from lmkit.ngrams.columns import add_at
from lmkit.ngrams.trie import Trie
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import BOS, EOS

_SETTLED = 0.02  # the change in a step, summed over the contexts of one order
_EXTRA_STEPS = 10  # at most, beyond one an order


@dataclass(frozen=True)
class Marginals:
    mass: list[Doubles]  # that the text so far ends in this context; for all orders but the top one
    joint: list[Doubles]  # that it ends in this n-gram a token later


class _Chain:
    def __init__(self, trie: Trie, probs: list[Floats], backoffs: list[Floats], work: Workspace) -> None:
        self.trie, self.probs, self.backoffs, self.work = trie, probs, backoffs, work
        self.lower = {k: work.gather(probs[k - 1], trie.suffix(k, work)) for k in range(1, trie.order)}

    def _as_contexts(self, k: int, joint: Doubles) -> Doubles:
        ended = joint[EOS] if k == 0 else 0
        joint[self.trie.levels[k].word == EOS] = 0
        if k == 0:
            joint[BOS] = ended
        return joint

    def start(self) -> list[Doubles]:
        """One word has been drawn from the unigrams."""
        return self.advance([self.probs[0].astype(np.float64), *map(np.zeros, self.trie.sizes[1:])])

    def _pass_down(self, k: int, inflow: Doubles, joint: Doubles) -> Doubles:
        """Complete `joint`, which holds its sum over x, and return that sum for the order below."""
        level, passed = self.trie.levels[k], inflow * self.backoffs[k - 1]

        def excess(span: slice) -> Doubles:
            contexts = level.contexts(span.start, span.stop)
            joint[span] = np.maximum(joint[span] + inflow[contexts] * self.probs[k][span], 0)
            return joint[span] - passed[contexts] * self.lower[k][span]

        return add_at(np.zeros(len(inflow)), self.trie.suffix(k, self.work), excess, self.work)

    def _inflow(self, k: int, mass: Doubles, longer_mass: Doubles, longer_inflow: Doubles) -> Doubles:
        def gain(span: slice) -> Doubles:
            return longer_inflow[span] * self.backoffs[k + 1][span] - longer_mass[span]

        return add_at(mass.copy(), self.trie.suffix(k + 1, self.work), gain, self.work)

    def step(self, mass: list[Doubles]) -> list[Doubles]:
        joint, inflow = [np.zeros(self.trie.sizes[-1])], mass[-1]
        for k in range(self.trie.order - 1, 0, -1):
            joint.insert(0, self._pass_down(k, inflow, joint[0]))
            if k > 1:
                inflow = self._inflow(k - 2, mass[k - 2], mass[k - 1], inflow)
        joint[0] = np.maximum(joint[0] + (inflow * self.backoffs[0]).sum() * self.probs[0], 0)
        return joint

    def advance(self, joint: list[Doubles]) -> list[Doubles]:
        return [self._as_contexts(k, column) for k, column in enumerate(joint[:-1])]


def marginals(trie: Trie, probs: list[Floats], backoffs: list[Floats], work: Workspace) -> Marginals:
    """Return the steady state of a model of order 2 or more that sums to one."""
    chain = _Chain(trie, probs, backoffs, work)
    mass = chain.start()
    with progress("weighing the contexts", None, "step") as bar:
        for _ in range(trie.order + _EXTRA_STEPS):
            before, mass = mass, chain.advance(chain.step(mass))
            bar.advance()
            change = max(np.abs(a - b).sum() for a, b in zip(before, mass, strict=True))
            del before
            if change < _SETTLED:
                break
        return Marginals(mass, chain.step(mass))


def joint_after(
    mass: list[Doubles], trie: Trie, probs: list[Floats], backoffs: list[Floats], work: Workspace
) -> list[Doubles]:
    """Return `joint` when a model predicts one token after contexts of the given mass."""
    return _Chain(trie, probs, backoffs, work).step(mass)
