"""Witten-Bell and Katz, with dictionaries."""

from collections import Counter, defaultdict
from functools import cache

from reference.kneser_ney import count_ngrams


class _Smoothed:
    def __init__(self, sentences, order, backoff=False, prune=(0,)):
        self.order, self.backoff = order, backoff
        self.counts = count_ngrams(sentences, order)
        del self.counts[("<s>",)]
        self.kept = {g for g, c in self.counts.items() if c > prune[min(len(g), len(prune)) - 1]}
        self.kept.add(("</s>",))
        self.words = sorted({g[0] for g in self.kept if len(g) == 1} | {"<unk>"})
        self.following = defaultdict(dict)
        for ngram, count in self.counts.items():
            self.following[ngram[:-1]][ngram[-1]] = count
        self.distribution = cache(self._distribution)

    def _distribution(self, context):
        lower = self.distribution(context[1:]) if context else dict.fromkeys(self.words, 1 / len(self.words))
        if context not in self.following:
            return lower
        seen = {w: p for w, p in self.shares(context).items() if (*context, w) in self.kept}
        left, unseen = 1 - sum(seen.values()), sum(p for w, p in lower.items() if w not in seen)
        if self.backs_off(context) and unseen:
            return {w: seen.get(w, left * p / unseen) for w, p in lower.items()}
        return {w: seen.get(w, 0) + left * p for w, p in lower.items()}

    def after(self, context):
        context = tuple(w if w in self.words or w == "<s>" else "<unk>" for w in context)
        return self.distribution(context[max(0, len(context) - self.order + 1) :])


class WittenBell(_Smoothed):
    def backs_off(self, context):
        return self.backoff and context

    def shares(self, context):
        counts = self.following[context]
        return {w: c / (sum(counts.values()) + len(counts)) for w, c in counts.items()}


def good_turing(counts):
    """Return the share that each discounted count keeps."""
    n, shares = Counter(counts), {}
    top = max((c for c in range(1, 8) if n[c + 1]), default=0)
    if n[1] and n[1] != (top + 1) * n[top + 1]:
        common = (top + 1) * n[top + 1] / n[1]
        for c in filter(n.get, range(1, top + 1)):
            ratio = (c + 1) * n[c + 1] / (c * n[c])
            if ratio <= 1 and 0 < (ratio - common) / (1 - common) < 1:
                shares[c] = (ratio - common) / (1 - common)
    return shares


class Katz(_Smoothed):
    def __init__(self, sentences, order, **options):
        super().__init__(sentences, order, **options)
        self.kept_shares = [{}]
        for n in range(2, order + 1):
            self.kept_shares.append(good_turing(c for g, c in self.counts.items() if len(g) == n))

    def backs_off(self, context):
        return True

    def shares(self, context):
        counts, shares = self.following[context], self.kept_shares[len(context)]
        frees = any(c in shares or (*context, w) not in self.kept for w, c in counts.items())
        total = sum(counts.values()) + (0 if frees else 1)
        return {w: c * shares.get(c, 1) / total for w, c in counts.items()}
