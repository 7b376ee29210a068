"""Kneser-Ney and its relatives, with dictionaries."""

from collections import Counter, defaultdict
from functools import cache


def count_ngrams(sentences, order):
    counts = Counter()
    for sentence in sentences:
        words = ["<s>", *sentence.split(), "</s>"]
        for n in range(1, order + 1):
            counts.update(tuple(words[i : i + n]) for i in range(len(words) - n + 1))
    return counts


def adjusted_counts(raw, order):
    left = Counter(ngram[1:] for ngram in raw if len(ngram) > 1)
    return {g: c if len(g) == order or g[0] == "<s>" else left[g] for g, c in raw.items()}


def formula(counts, n_discounts):
    n = Counter(counts)
    if all(n[c] for c in range(1, max(2, n_discounts) + 1)):
        y = n[1] / (n[1] + 2 * n[2])
        d = [c - (c + 1) * y * n[c + 1] / n[c] for c in range(1, n_discounts + 1)]
        if all(0 < x <= c for c, x in enumerate(d, 1)):
            return d
    return [min(c / 2, 1.5) for c in range(1, n_discounts + 1)]


class KneserNey:
    def __init__(
        self, sentences, order, n_discounts=3, discounts=None, backoff=False, absolute=False, prune=(0,)
    ):
        self.order, self.backoff = order, backoff
        raw = count_ngrams(sentences, order)
        counts = dict(raw) if absolute else adjusted_counts(raw, order)
        del counts[("<s>",)]
        self.kept = {g for g in counts if raw[g] > prune[min(len(g), len(prune)) - 1] or g == ("</s>",)}
        self.words = sorted({g[0] for g in self.kept if len(g) == 1} | {"<unk>"})
        self.following = defaultdict(dict)
        for ngram, count in counts.items():
            self.following[ngram[:-1]][ngram[-1]] = count
        self.discounts = discounts or [
            formula([c for g, c in counts.items() if len(g) == n], n_discounts) for n in range(1, order + 1)
        ]
        self.distribution = cache(self._distribution)

    def _distribution(self, context):
        lower = self.distribution(context[1:]) if context else dict.fromkeys(self.words, 1 / len(self.words))
        counts, d = self.following.get(context), self.discounts[len(context)]
        if not counts:
            return lower
        total = sum(counts.values())
        own = {
            w: (c - d[min(c, len(d)) - 1]) / total for w, c in counts.items() if (*context, w) in self.kept
        }
        gamma, unseen = 1 - sum(own.values()), sum(p for w, p in lower.items() if w not in own)
        if self.backoff and context and unseen >= 1e-3:
            return {w: own.get(w, gamma * p / unseen) for w, p in lower.items()}
        return {w: own.get(w, 0) + gamma * p for w, p in lower.items()}

    def probability(self, context, word):
        context = tuple(w if w in self.words or w == "<s>" else "<unk>" for w in context)
        distribution = self.distribution(context[max(0, len(context) - self.order + 1) :])
        return distribution.get(word, distribution["<unk>"])
