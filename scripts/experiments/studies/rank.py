"""The low-rank model's perplexity against rank and order (Parikh et al. 2014)."""

from typing import Any

import lmkit
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

RANKS = [1, 2, 4, 8, 16, 32, 64]
ORDERS = [2, 3, 4, 5]
SETTINGS = {"Low-rank": False, "Low-rank, the paper's setting": True}


def measure(experiment: Experiment) -> Numbers:
    def perplexity(method: str, order: int, **options: Any) -> float:
        model = lmkit.train(experiment.text("train"), method, order, **options)
        return model.evaluate(experiment.text("valid")).perplexity

    ranks, orders = {}, {}
    for label, paper in SETTINGS.items():
        ranks[label] = [(x, perplexity("plre", experiment.order, rank=x, paper=paper)) for x in RANKS]
        orders[label] = [(n, perplexity("plre", n, paper=paper)) for n in ORDERS]
    baseline = perplexity("mkn", experiment.order)
    ranks["Modified Kneser-Ney"] = [(x, baseline) for x in RANKS]
    orders["Modified Kneser-Ney"] = [(n, perplexity("mkn", n)) for n in ORDERS]
    return {"rank": ranks, "order": orders}


def draw(figure: Figure, experiment: Experiment, numbers: Numbers) -> None:
    left, right = figure.subplots(1, 2)
    for axes, name in ((left, "rank"), (right, "order")):
        for (label, points), marker in zip(numbers[name].items(), "os^", strict=True):
            axes.plot(*zip(*points, strict=True), marker=marker, label=label)
    left.set(xscale="log", xlabel="rank of the largest slice", ylabel="validation perplexity")
    left.set(xticks=RANKS, title=f"Order {experiment.order}")
    left.minorticks_off()
    right.set(xlabel="order", xticks=ORDERS, title="Default ranks")
    right.legend()
    figure.suptitle(f"Perplexity against rank and order: {experiment.corpus}")
