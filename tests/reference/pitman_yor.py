"""The hierarchical Pitman-Yor model on dictionaries: exact posteriors, the prior, and the true average."""

import itertools
import math
from collections import Counter, defaultdict
from functools import cache

import numpy as np


@cache
def stirling(c, t, d):
    """The weight of all ways to seat c customers at t tables."""
    if c == 0 or t == 0:
        return float(c == t)
    return stirling(c - 1, t - 1, d) + (c - 1 - d * t) * stirling(c - 1, t, d)


def token_counts(sentences, order):
    """Count each token under the longest n-gram that ends at it."""
    counts = Counter()
    for sentence in sentences:
        words = ("<s>", *sentence.split(), "</s>")
        counts.update(words[max(0, i + 1 - order) : i + 1] for i in range(1, len(words)))
    return counts


def seatings(counts, n, parameters, base, slip=0):
    """Yield (tables of each n-gram, joint probability) for all table counts of order n and below.

    A `slip` of 1 plants an off-by-one in the weight of a new table.
    """
    if n == 0:
        yield {}, base ** counts[()]
        return
    d, theta = parameters[n - 1]
    grams = [gram for gram in counts if len(gram) == n]
    for choice in itertools.product(*(range(1, counts[gram] + 1) for gram in grams)):
        weight, customers, tables, lower = 1.0, Counter(), Counter(), Counter(counts)
        for gram, t in zip(grams, choice, strict=True):
            weight *= stirling(counts[gram], t, d)
            customers[gram[:-1]] += counts[gram]
            tables[gram[:-1]] += t
            lower[gram[1:]] += t
        for context, c in customers.items():
            weight *= math.prod(theta + (i + slip) * d for i in range(1, tables[context]))
            weight /= math.prod(theta + i for i in range(1, c))
        for rest, rest_weight in seatings(lower, n - 1, parameters, base, slip):
            yield {**dict(zip(grams, choice, strict=True)), **rest}, weight * rest_weight


def table_posterior(sentences, parameters, slip=0):
    """Return P(t = key[1] at the n-gram key[0]); the n-gram None stands for the sum over all."""
    words = {word for sentence in sentences for word in sentence.split()}
    counts, posterior, total = token_counts(sentences, len(parameters)), defaultdict(float), 0
    for tables, weight in seatings(counts, len(parameters), parameters, 1 / (len(words) + 2), slip):
        total += weight
        for key in (*tables.items(), (None, sum(tables.values()))):
            posterior[key] += weight
    return {key: weight / total for key, weight in posterior.items()}


def draw_from_prior(parameters, n_words, n_tokens, rng):
    """Return sentences that the Chinese restaurant franchise generates. Word 0 ends a sentence."""
    seated, dishes = (
        defaultdict(list),
        defaultdict(list),
    )  # by context: each customer's table, each table's word
    sizes = Counter()

    def draw(context):
        d, theta = parameters[len(context)]
        customers, words = seated[context], dishes[context]
        if rng.random() * (theta + len(customers)) < theta + d * len(words):
            table = len(words)
            words.append(draw(context[1:]) if context else rng.randrange(n_words))
        else:
            table = rng.choice(customers)
            while rng.random() * sizes[context, table] < d:
                table = rng.choice(customers)
        customers.append(table)
        sizes[context, table] += 1
        return words[table]

    sentences, sentence = [], ["<s>"]
    while n_tokens > 0 or len(sentence) > 1:
        word, n_tokens = draw(tuple(sentence[max(0, len(sentence) + 1 - len(parameters)) :])), n_tokens - 1
        if word:
            sentence.append(f"w{word}")
        else:
            sentences, sentence = [*sentences, " ".join(sentence[1:])], ["<s>"]
    return sentences


def sample_probabilities(chain, contexts, nodes):
    """Return each token's probability under the chain's present seating, from its nodes in each order."""
    p = np.full(nodes.shape[1], chain.base)
    for tier, context, node in zip(chain.tiers, contexts, nodes, strict=True):
        (d, theta), dish, restaurant = tier.parameters, tier.dishes[node], tier.restaurants[context]
        own = (dish["customers"] - d * dish["tables"]) * (node >= 0)
        here = (own + (theta + d * restaurant["tables"]) * p) / (theta + restaurant["customers"])
        p = np.where((context >= 0) & (restaurant["customers"] > 0), here, p)
    return p
