"""The Pitman-Yor sampler, sweep by sweep."""

import csv
import tempfile
from pathlib import Path

import numpy as np

import lmkit
from lmkit.runtime.defaults import HPY_BURN_IN
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

CHAINS, SWEEPS = 3, 100


def measure(experiment: Experiment) -> Numbers:
    """Return the columns of `train-hpy --trace`."""
    with tempfile.TemporaryDirectory(dir=experiment.text("train").parent) as scratch:
        trace = Path(scratch, "trace.tsv")
        text, samples = experiment.text("train"), SWEEPS - HPY_BURN_IN
        lmkit.train(text, "hpy", experiment.order, samples=samples, chains=CHAINS, trace=trace)
        rows = list(csv.DictReader(trace.read_text().splitlines(), delimiter="\t"))
    return {name: [float(row[name]) for row in rows] for name in rows[0]}


def draw(figure: Figure, experiment: Experiment, numbers: Numbers) -> None:
    joint, discount, strength = figure.subplots(1, 3)
    columns = {name: np.reshape(values, (-1, CHAINS)) for name, values in numbers.items()}
    sweeps = columns["sweep"]
    joint.plot(sweeps, columns["log_joint"] / 1000, color="black", linewidth=0.8, alpha=0.6)
    for n in range(1, experiment.order + 1):
        for axes, name in ((strength, "strength"), (discount, "discount")):
            lines = axes.plot(sweeps, columns[f"{name}_{n}"], color=f"C{n - 1}", linewidth=0.8)
        lines[0].set_label(f"order {n}")
    for axes in (strength, discount, joint):
        span = axes.axvspan(0, HPY_BURN_IN, color="0.92", zorder=0)
        axes.set(xlabel="sweep", xlim=(0, len(sweeps)))
    span.set_label("burn-in")
    joint.set_title("log joint probability (thousands)")
    discount.set_title("discount d")
    strength.set(title="strength theta", yscale="log")
    figure.legend(loc="outside lower center", ncols=8)
    figure.suptitle(f"{CHAINS} chains of the Pitman-Yor sampler: {experiment.corpus}")
