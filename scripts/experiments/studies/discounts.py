"""What an n-gram gives up, against its count (Teh 2006)."""

import numpy as np

from lmkit.estimators.kneser_ney import formula_discounts
from lmkit.estimators.pitman_yor import PitmanYor
from lmkit.runtime.workspace import Workspace
from scripts.experiments.experiment import Experiment
from scripts.experiments.seating import by_count, sample_tables, training_counts
from scripts.experiments.studies import Figure, Numbers

_FORMULAS = {"Kneser-Ney": 1, "Modified Kneser-Ney": 3}  # how many discounts each has


def measure(experiment: Experiment) -> Numbers:
    counts = training_counts(experiment, experiment.order)
    tables, d = sample_tables(counts, PitmanYor())
    top = counts.columns[-1]
    formulas = {name: formula_discounts(top, n, Workspace(1)) for name, n in _FORMULAS.items()}
    return {
        "d": d,
        **by_count(top, discount=d * tables),
        "formulas": {name: found.tolist() for name, found in formulas.items() if found is not None},
    }


def draw(figure: Figure, experiment: Experiment, numbers: Numbers) -> None:
    axes, counts, d = figure.subplots(), np.array(numbers["count"]), numbers["d"]
    axes.plot(counts, numbers["discount"], "o-", label="Pitman-Yor: d times the mean number of tables")
    for name, discounts in numbers["formulas"].items():
        axes.plot(counts, np.interp(counts, range(1, len(discounts) + 1), discounts), label=name)
    axes.plot(counts, d * counts**d, ":", color="grey", label=f"growth as count^d, with d = {d:.2f}")
    axes.set(xscale="log", yscale="log", xlabel=f"count of the {experiment.order}-gram", ylabel="discount")
    axes.legend()
    figure.set_figwidth(6.5)
    figure.suptitle(f"Discount against count: {experiment.corpus}")
