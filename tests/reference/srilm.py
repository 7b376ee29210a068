"""What SRILM's programs are described to do, on dictionaries. Nothing here is shared with lmkit."""

import math
from collections import Counter, defaultdict

EPSILON = 3e-6


class Model:
    """`probs` has the listed n-grams, and `weights` the contexts. `events` can be predicted."""

    def __init__(self, events, probs=()):
        self.events = set(events)
        self.probs = dict(probs)
        self.weights = {}

    @property
    def order(self):
        return max(map(len, self.probs))

    def prob(self, ngram):
        if ngram in self.probs or len(ngram) == 1:
            return self.probs.get(ngram, 0)
        return self.weights.get(ngram[:-1], 1) * self.prob(ngram[1:])

    def by_context(self, n):
        contexts = defaultdict(list)
        for ngram in self.probs:
            if len(ngram) == n:
                contexts[ngram[:-1]].append(ngram)
        return contexts

    def masses_left(self, ngrams):
        return 1 - sum(self.probs[g] for g in ngrams), 1 - sum(self.prob(g[1:]) for g in ngrams)

    def normalise(self, n):
        if n == 1:
            remainder = 1 - sum(self.prob((word,)) for word in self.events)
            receivers = [word for word in self.events if not self.prob((word,))] or self.events
            for word in receivers:
                share = remainder / len(receivers) if remainder >= EPSILON else 0
                self.probs[(word,)] = self.prob((word,)) + share
            self.probs[("<s>",)] = 0
            return
        self.weights = {context: weight for context, weight in self.weights.items() if len(context) != n - 1}
        for context, ngrams in self.by_context(n).items():
            left, lower_left = self.masses_left(ngrams)
            if lower_left >= EPSILON:
                self.weights[context] = left / lower_left if left >= EPSILON else 0
            elif left >= EPSILON:
                self.probs.update({ngram: self.probs[ngram] / (1 - left) for ngram in ngrams})

    def renormalise(self):
        for n in range(1, self.order + 1):
            self.normalise(n)
        return self

    def add_prefixes(self):
        for n in range(self.order, 1, -1):
            self.probs.update({context: self.prob(context) for context in self.by_context(n)})
        return self


def _good_turing(n, largest):
    k = largest if n[1] else 0
    while k and not n[k + 1]:
        k -= 1

    def kept(count):
        if count > k or not n[count] or (k + 1) * n[k + 1] == n[1]:
            return count
        common, ratio = (k + 1) * n[k + 1] / n[1], (count + 1) * n[count + 1] / (count * n[count])
        share = (ratio - common) / (1 - common)
        return count if ratio > 1 or share <= EPSILON else share * count

    return kept, k == 0


def _method(name, amount, n, largest, n_events):
    """Return what a count keeps, the divisor's gain for each word and in all, and if nothing is taken."""
    y = n[1] / (n[1] + 2 * n[2]) if n[1] else 0
    if name == "kndiscount":
        discounts = {r: r - (r + 1) * y * n[r + 1] / n[r] for r in (1, 2, 3)}
        return (lambda count: count - discounts[min(count, 3)]), 0, 0, False
    if name in ("ukndiscount", "cdiscount"):
        discount = y if name == "ukndiscount" else amount
        return (lambda count: count - discount), 0, 0, discount == 0
    if name == "wbdiscount":
        return (lambda count: count), 1, 0, False
    if name == "addsmooth":
        return (lambda count: count + amount), 0, amount * n_events, amount == 0
    kept, is_undiscounted = _good_turing(n, largest)
    return kept, 0, 0, is_undiscounted


def count(lines, order, vocab=None, unk="<unk>"):
    counts = Counter()
    for line in filter(str.split, lines):
        words = [word if vocab is None or word in {*vocab, "-pau-"} else unk for word in line.split()]
        words = ["<s>", *words, "</s>"]
        for n in range(1, order + 1):
            counts.update(tuple(words[i : i + n]) for i in range(len(words) - n + 1))
    return counts


def estimate(lines, order, flags, vocab=None):
    """`flags` maps the names of `ngram-count`'s flags to their values."""
    unk = flags.get("map-unk", "<unk>")
    raw = count(lines, order, vocab, unk)
    silent = {"<s>", "-pau-"} | (set() if "unk" in flags else {unk})
    model = Model({"</s>", unk, *(vocab or ()), *(ngram[0] for ngram in raw)} - silent)
    for n in range(1, order + 1):
        names = ["kndiscount", "ukndiscount", "wbdiscount", "cdiscount", "addsmooth"]
        flag = next((f for f in [f"{name}{n}" for name in names] + names if f in flags), "")
        name = flag.rstrip("123456789")
        own = counts = {g: c for g, c in raw.items() if len(g) == n and g[-1] not in silent}
        if "kndiscount" in name and n < order:
            before = Counter(g[1:] for g in raw if len(g) == n + 1)
            counts = {g: c if g[0] in silent else before[g] for g, c in own.items()}
        n_r = Counter((own if "kn-modify-counts-at-end" in flags else counts).values())
        largest = flags.get(f"gt{n}max", 1 if n == 1 else 7)
        kept, escape, extra, is_undiscounted = _method(name, flags.get(flag), n_r, largest, len(model.events))
        least = flags.get(f"gt{n}min", 1 if n < 3 else 2)
        followers = defaultdict(dict)
        for ngram, c in counts.items():
            if "unk" in flags or unk not in ngram[:-1]:
                followers[ngram[:-1]][ngram] = c
        for seen in followers.values():
            total = sum(seen.values()) + escape * len(seen) + extra
            gamma = 0
            if name not in ("", "addsmooth") and ("interpolate" in flags or f"interpolate{n}" in flags):
                gamma = 1 - sum(map(kept, seen.values())) / total
            while True:
                probs = {
                    g: kept(c) / total + gamma * (model.prob(g[1:]) if n > 1 else 1 / len(model.events))
                    for g, c in seen.items()
                    if c >= least
                }
                is_exempt = (is_undiscounted and least <= 1) or len(seen) >= len(model.events)
                if is_exempt or sum(probs.values()) <= 1 - EPSILON:
                    break
                total += not gamma
                gamma = 0
            model.probs.update(probs)
        model.normalise(n)
    return model.add_prefixes()


def mix(models, weights):
    ngrams = {ngram for model in models for ngram in model.probs}
    probs = {g: sum(w * model.prob(g) for model, w in zip(models, weights, strict=True)) for g in ngrams}
    return Model({word for model in models for word in model.events}, probs).renormalise()


def prune(model, threshold, shortest=2, history=None):
    chain = history or model
    for n in range(model.order, shortest - 1, -1):
        needed, dropped = model.by_context(n + 1), []
        for context, ngrams in model.by_context(n).items():
            first = chain.prob(("</s>",) if context[0] == "<s>" else context[:1])
            joint = math.prod((chain.prob(context[:i]) for i in range(2, n)), start=first)
            left, lower_left = model.masses_left(ngrams)
            for ngram in ngrams:
                p, q = model.probs[ngram], model.prob(ngram[1:])
                weight = (left + p) / (lower_left + q)
                change = -joint * (
                    p * math.log10(q * weight / p) + left * math.log10(weight / model.weights[context])
                )
                if 10**change - 1 < threshold and ngram not in needed:
                    dropped.append(ngram)
        for ngram in dropped:
            del model.probs[ngram]
    return model.renormalise()


def prune_low_probs(model):
    while low := [
        g
        for g, p in model.probs.items()
        if len(g) > 1 and p < model.weights.get(g[:-1], 1) * model.prob(g[1:])
    ]:
        for ngram in low:
            del model.probs[ngram]
        model.renormalise()
    return model.add_prefixes()


def read_arpa(text):
    """Return each n-gram's log probability, and each context's log back-off weight."""
    log_probs, log_weights, n = {}, {}, 0
    for line in text.splitlines():
        if line.endswith("-grams:"):
            n = int(line[1:].partition("-")[0])
        elif n and len(fields := line.split()) > n:
            log_probs[tuple(fields[1 : n + 1])] = float(fields[0])
            if len(fields) > n + 1:
                log_weights[tuple(fields[1 : n + 1])] = float(fields[-1])
    return log_probs, log_weights
