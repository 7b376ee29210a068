"""Dense factorisation, and the paper's model with dictionaries."""

from collections import Counter

import numpy as np

from reference.kneser_ney import KneserNey


def divergence(matrix, approximation):
    """Generalised KL divergence."""
    seen = matrix > 0
    return (matrix[seen] * np.log(matrix[seen] / approximation[seen])).sum() + (approximation - matrix).sum()


def dense_nmf(matrix, w, h, iterations):
    """Lee and Seung's updates of h and then w, and a last step of EM on both. Return the product."""
    for _ in range(iterations - 1):
        h = h * (w.T @ (matrix / (w @ h))) / w.sum(axis=0)[:, None]
        w = w * ((matrix / (w @ h)) @ h.T) / h.sum(axis=1)
    shares = np.einsum("xw,xz,zw->xzw", matrix / (w @ h), w, h)
    return shares.sum(axis=2) / shares.sum(axis=(0, 2)) @ shares.sum(axis=0)


class RankOnePlre(KneserNey):
    """The paper's model, in which each slice's steps are approximated at rank one."""

    def __init__(self, sentences, order, powers):
        super().__init__(sentences, order, n_discounts=1)
        self.powers = [*powers, 0]

    def _distribution(self, context):
        counts = self.following.get(context)
        if not context or not counts:
            return super()._distribution(context)
        d, steps = self.discounts[len(context)][0] ** (1 / len(self.powers)), range(1, len(self.powers))

        def low_rank(c):
            return sum(d**j * (c ** self.powers[j - 1] - d * c ** self.powers[j]) for j in steps)

        columns = Counter()
        for other, words in self.following.items():
            if len(other) == len(context) and other[1:] == context[1:]:
                columns.update({w: low_rank(c) for w, c in words.items()})
        row, total = sum(map(low_rank, counts.values())) / columns.total(), sum(counts.values())
        left = d ** len(self.powers) * len(counts)
        own = {w: c - d * c ** self.powers[0] for w, c in counts.items()}
        lower = self.distribution(context[1:])
        return {w: (own.get(w, 0) + row * columns[w] + left * p) / total for w, p in lower.items()}
