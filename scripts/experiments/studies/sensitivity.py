"""The Pitman-Yor model with its discount or its strength fixed (Teh 2006)."""

from typing import Any

import lmkit
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

VALUES = {
    "discount": [0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95],
    "strength": [0.01, 0.1, 0.3, 1, 3, 10, 30, 100],
}


def measure(experiment: Experiment) -> Numbers:
    def bits(**fixed: Any) -> float:
        model = lmkit.train(experiment.text("train"), "hpy", experiment.order, samples=10, **fixed)
        return model.evaluate(experiment.text("valid")).bits_per_token

    sweeps = {name: [(x, bits(**{name: x})) for x in values] for name, values in VALUES.items()}
    return {"sampled": bits(), **sweeps}


def draw(figure: Figure, experiment: Experiment, numbers: Numbers) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, name in ((left, "discount"), (right, "strength")):
        axes.plot(*zip(*numbers[name], strict=True), "o-", label="fixed at all orders; the other is sampled")
        axes.axhline(numbers["sampled"], color="grey", linestyle=":", label="both sampled, for each order")
    left.set(xlabel="discount d", ylabel="validation cross-entropy (bits a token)")
    right.set(xlabel="strength theta", xscale="log")
    right.legend(loc="upper left")
    figure.suptitle(f"Sensitivity of the Pitman-Yor model: {experiment.corpus}, order {experiment.order}")
