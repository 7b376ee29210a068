"""A back-off model as a Markov chain over whole histories, and relative entropy by its definition."""

import math
from collections import defaultdict

from reference.arpa import log_prob


def words_of(table):
    return [ngram[0] for ngram in table if len(ngram) == 1 and ngram != ("<s>",)]


def steady_state(table, order, steps=60):
    """Return {history: probability}, for histories of order - 1 words or from <s>."""
    states, rows = {("<s>",): 1.0}, {}
    for _ in range(steps):
        after = defaultdict(float)
        for history, mass in states.items():
            if history not in rows:
                rows[history] = [(w, 10 ** log_prob(table, (*history, w))) for w in words_of(table)]
            for word, p in rows[history]:
                after[("<s>",) if word == "</s>" else (*history, word)[1 - order :]] += mass * p
        states = after
    return states


def divergence(states, table, other):
    """Return the relative entropy of `other` from `table`, in nats a token."""
    pairs = (
        (mass, log_prob(table, (*history, w)), log_prob(other, (*history, w)))
        for history, mass in states.items()
        for w in words_of(table)
    )
    return sum(mass * 10**p * (p - q) for mass, p, q in pairs) * math.log(10)


def without(table, ngram):
    """Drop an n-gram of the top order, and give its context the back-off that restores the sum."""
    table, context = {g: values for g, values in table.items() if g != ngram}, ngram[:-1]
    seen = [g for g in table if g[:-1] == context]
    left, unseen = (1 - sum(10 ** table[g[skip:]][0] for g in seen) for skip in (0, 1))
    return {**table, context: (table[context][0], math.log10(left / unseen))}
