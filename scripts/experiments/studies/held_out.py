"""How often a bigram recurs in as much new text (Church and Gale 1991)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import lmkit
from lmkit.counting.counts import NgramCounts
from lmkit.text.special import NO_WORD
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

LARGEST = 9
SPLITS = ("alternate sentences", "first half, then second half")


def _sentences(text: Path) -> Iterator[bytes]:
    with text.open("rb") as lines:
        yield from (line for line in lines if not line.isspace())


def _recurrences(seen: NgramCounts, held: NgramCounts) -> list[tuple[int, float]]:
    """Return each count in `seen`, with the mean count of its bigrams in `held`, scaled to equal size."""
    counts, again = seen.columns[1], held.columns[1]
    ids = held.vocabulary.lexicon.translate(seen.vocabulary.lexicon, NO_WORD)
    nodes = held.trie.locate(ids[seen.trie.rows(1)])
    later = np.where(nodes >= 0, again[nodes], 0) * (counts.sum() / again.sum())
    return [(c, float(later[counts == c].mean())) for c in range(1, LARGEST + 1) if (counts == c).any()]


def measure(experiment: Experiment) -> Numbers:
    sentences = list(_sentences(experiment.text("train")))
    middle = len(sentences) // 2
    halves = (sentences[::2], sentences[1::2]), (sentences[:middle], sentences[middle:])
    return {
        name: _recurrences(*(lmkit.count(half, 2)._counts for half in pair))
        for name, pair in zip(SPLITS, halves, strict=True)
    }


def draw(figure: Figure, experiment: Experiment, numbers: Numbers) -> None:
    left, right = figure.subplots(1, 2)
    for name, points in numbers.items():
        counts, later = np.reshape(points, (-1, 2)).T
        left.plot(counts, later, "o-", label=name)
        right.plot(counts, counts - later, "o-")
    ends = np.array([1, LARGEST])
    left.plot(ends, ends - 0.75, ":", color="grey", label="the count less 0.75")
    right.plot(ends, [0.75, 0.75], ":", color="grey")
    for axes, label in ((left, "mean count in the other half"), (right, "the difference: a discount")):
        axes.set(xlabel="count of the bigram in one half", ylabel=label, xticks=range(1, LARGEST + 1))
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    left.legend()
    figure.suptitle(f"Held-out counts of bigrams: {experiment.corpus}")
