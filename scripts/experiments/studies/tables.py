"""Table counts of Dirichlet processes: sampled, exact and approximate (Blunsom et al. 2009)."""

import numpy as np

from lmkit._core.arrays import Array, Doubles
from lmkit.estimators.pitman_yor import PitmanYor
from scripts.experiments.experiment import Experiment
from scripts.experiments.seating import by_count, sample_tables, training_counts
from scripts.experiments.studies import Figure, Numbers

WEIGHTS = (0.01, 1, 100)  # the strength times a word's base probability
STRENGTHS = (10, 1000)


def expected_tables(customers: Array, weight: Doubles) -> Doubles:
    """Return the sum of weight / (weight + i) over i < customers: customer i's chance of a new table."""
    n = customers.astype(np.int64)
    dish = np.repeat(np.arange(len(n)), n)
    i = np.arange(len(dish)) - (n.cumsum() - n)[dish]
    return np.bincount(dish, weight[dish] / (weight[dish] + i), len(n)).astype(np.float64)


def _curves(label: str, customers: Array, weight: Doubles, sampled: Doubles) -> Numbers:
    exact, antoniak = expected_tables(customers, weight), weight * np.log1p(customers / weight)
    return {"label": label, **by_count(customers, sampled=sampled, exact=exact, antoniak=antoniak)}


def measure(experiment: Experiment) -> Numbers:
    bigrams = training_counts(experiment, 2)
    unigrams, words = bigrams.truncated(1), bigrams.predicted(0)
    fixed, learnt = [], []
    for weight in WEIGHTS:
        tables, _ = sample_tables(unigrams, PitmanYor(dirichlet=True, strength=weight * (len(words) - 1)))
        fixed.append(_curves(f"theta P = {weight}", words, np.full(len(words), weight), tables))
    frequency = words[bigrams.trie.levels[1].word] / words.sum()
    for strength in STRENGTHS:
        tables, _ = sample_tables(bigrams, PitmanYor(dirichlet=True, strength=strength))
        learnt.append(_curves(f"theta = {strength:,}", bigrams.columns[1], strength * frequency, tables))
    return {"fixed": fixed, "learnt": learnt}


def draw(figure: Figure, experiment: Experiment, numbers: Numbers) -> None:
    left, right = figure.subplots(1, 2)
    styles = {
        "sampled": ("o", "sampled"),
        "exact": ("-", "exact for a fixed base"),
        "antoniak": (":", "Antoniak's approximation"),
    }
    for axes, name, unit in ((left, "fixed", "word"), (right, "learnt", "bigram")):
        for i, curves in enumerate(numbers[name]):
            for key, (style, _) in styles.items():
                label = curves["label"] if key == "exact" else None
                axes.plot(curves["count"], curves[key], style, color=f"C{i}", label=label)
        axes.set(xscale="log", yscale="log", xlabel=f"count of the {unit}", ylabel="mean number of tables")
        axes.legend(loc="upper left")
    left.set_title("Unigrams: the base is fixed and uniform")
    right.set_title("Bigrams: the base is learnt")
    keys = [left.plot([], [], style, color="black", label=label)[0] for style, label in styles.values()]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    figure.set_figheight(4.6)
    figure.suptitle(f"Tables without a discount: {experiment.corpus}")
