"""CTC decoding by trying every alignment."""

import math
from collections import defaultdict
from itertools import groupby, product


def label_sequences(log_probs, blank):
    """Return the probability of each sequence of labels."""
    totals = defaultdict(float)
    rows = [[math.exp(value) for value in row] for row in log_probs.tolist()]
    for path in product(range(len(rows[0])), repeat=len(rows)):
        sequence = tuple(label for label, _ in groupby(path) if label != blank)
        totals[sequence] += math.prod(row[label] for row, label in zip(rows, path, strict=True))
    return totals


def transcripts(log_probs, spellings):
    """Return the natural-log probability of each text. The blank spells "", and a space ends a word."""
    totals = defaultdict(float)
    for sequence, prob in label_sequences(log_probs, spellings.index("")).items():
        totals[" ".join("".join(spellings[label] for label in sequence).split())] += prob
    return {text: math.log(prob) for text, prob in totals.items()}


def word_errors(reference, transcript):
    reference, transcript = reference.split(), transcript.split()
    costs = {(i, 0): i for i in range(len(reference) + 1)} | {(0, j): j for j in range(len(transcript) + 1)}
    for (i, said), (j, heard) in product(enumerate(reference, 1), enumerate(transcript, 1)):
        costs[i, j] = min(costs[i - 1, j] + 1, costs[i, j - 1] + 1, costs[i - 1, j - 1] + (said != heard))
    return costs[len(reference), len(transcript)]
