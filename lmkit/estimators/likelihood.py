"""The log likelihood of held-out text under an interpolated model, and its gradient.

A token's probability is built from the uniform distribution up. Order k has parameters x_k, and changes the
probability of the tokens whose context it has seen:

    p_k = f_k(p_(k-1), x_k)        L = sum over tokens of log p_top

The gradient comes from the chain rule, from the top order down. With w_k = dL/dp_k for each token,

    w_top = 1 / p_top        dL/dx_k = sum over tokens of w_k df_k/dx_k        w_(k-1) = w_k df_k/dp_(k-1)

A token that order k leaves alone keeps its p and its w. Each method supplies f_k with its two derivatives.
"""

from collections.abc import Callable, Iterable

import numpy as np

from lmkit._core.arrays import Doubles, Ids, Nodes
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS

Backward = Callable[[Doubles], tuple[Doubles, Doubles]]  # from w_k to dL/dx_k and w_(k-1)
Forward = Callable[[Doubles], tuple[Doubles, Backward]]  # from p_(k-1) to p_k and the backward pass


def held_out_nodes(trie: Trie, ids: Ids, work: Workspace | None = None) -> tuple[Nodes, Nodes]:
    """Return contexts[k, i] and nodes[k, i] in levels[k] for each predicted token i; -1 where unseen."""
    nodes = trie.match(ids, work or Workspace(1))
    contexts = np.zeros_like(nodes)
    contexts[1:, 1:] = nodes[:-1, :-1]
    return contexts[:, ids != BOS], nodes[:, ids != BOS]


def log_likelihood(base: Doubles, orders: Iterable[tuple[Nodes, Forward]]) -> tuple[float, list[Doubles]]:
    """Return L, and dL/dx_k for each order.

    `base` has each token's probability below the unigrams. `orders` has, from the unigrams up, the tokens
    that an order changes and its forward pass over just those tokens.
    """
    p = base.copy()
    passes = []
    for tokens, forward in orders:
        p[tokens], backward = forward(p[tokens])
        passes.append((tokens, backward))
    w = 1 / p
    gradients = []
    for tokens, backward in reversed(passes):
        gradient, w[tokens] = backward(w[tokens])
        gradients.append(gradient)
    return float(np.log(p).sum()), gradients[::-1]
