"""A small language, and the output of an acoustic model that hears it."""

import random

import numpy as np

LABELS = ["", " ", "a", "b", "c"]
WORDS = ["a", "ab", "ba", "cab", "b", "aa", "bac", "cc"]


def sentences(count, seed=0):
    """Each word is mostly followed by the next one in WORDS."""
    rng, lines = random.Random(seed), []
    for _ in range(count):
        words = [rng.randrange(len(WORDS))]
        for _ in range(rng.randint(0, 4)):
            words.append((words[-1] + rng.choice([1, 1, 1, 1, 1, 3])) % len(WORDS))
        lines.append(" ".join(WORDS[word] for word in words))
    return lines


def log_softmax(logits):
    return (logits - np.logaddexp.reduce(logits, axis=-1, keepdims=True)).astype(np.float32)


def noise(seed, frames, width):
    return log_softmax(np.random.default_rng(seed).normal(0, 2, (frames, width)))


def spoken(units, labels=LABELS, clarity=8.0, blur=0.0, seed=0):
    """Two frames for each label, and then a blank one."""
    path = [labels.index(label) for unit in units for label in (unit, unit, "")]
    logits = clarity * np.eye(len(labels))[path]
    return log_softmax(logits + np.random.default_rng(seed).normal(0, blur, logits.shape))
