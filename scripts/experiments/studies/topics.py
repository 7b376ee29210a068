"""The words of the topic model's largest topics (Chien 2015)."""

import math

import lmkit
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

COLUMNS, MOST_TOPICS, LONGEST_WORD = 8, 16, 14


def measure(experiment: Experiment) -> Numbers:
    topics = lmkit.load(experiment.model("hpyd")).info()["topics"]
    return {"topics": sorted(topics, key=lambda topic: -topic["share"])}


def _shown(word: str) -> str:
    word = "".join(char if char.isprintable() else "\N{REPLACEMENT CHARACTER}" for char in word)
    return word if len(word) <= LONGEST_WORD else word[: LONGEST_WORD - 1] + "\N{HORIZONTAL ELLIPSIS}"


def draw(figure: Figure, experiment: Experiment, numbers: Numbers) -> None:
    topics = numbers["topics"][:MOST_TOPICS]
    rows = math.ceil(len(topics) / COLUMNS)
    for i, topic in enumerate(topics):
        axes = figure.add_subplot(rows, COLUMNS, i + 1)
        axes.set_axis_off()
        axes.set_title(f"{topic['share']:.1%}", loc="left", color="C0", fontweight="bold")
        words = "\n".join(map(_shown, topic["words"]))
        axes.text(0, 1, words, verticalalignment="top", linespacing=1.3, in_layout=False)
    figure.set_size_inches(10, 0.4 + 2.1 * rows)
    figure.suptitle(
        f"Shares and telling words of the largest topics ({len(topics)} of {len(numbers['topics'])}): "
        f"{experiment.corpus}"
    )
