"""Which model predicts best, and what it costs."""

from lmkit.plots import Bar, draw_bars
from scripts.experiments.catalogue import BASELINE, ROWS
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

# The rows to show, where there is a choice. Those that follow the document have a colour of their own.
LABELS = {
    "kn": "Kneser-Ney: train-kn",
    "mkn": "KenLM's model: train-mkn",
    "hpy": "Pitman-Yor: train-hpy",
    "plre": "Low-rank: train-plre",
    "ensemble.static": "train-ensemble --static",
    "hpyd": "Topics: train-hpyd",
    "mkn.cache": "train-mkn, with the cache",
    "plre.cache": "train-plre, with the cache",
    "hpyd.cache": "train-hpyd, with the cache",
    "ensemble": "train-ensemble",
}


def _adapts(name: str) -> bool:
    row = ROWS[name]
    return row.scoring == "cache" or row.command.startswith(("train-hpyd", "train-ensemble"))


def draw(figure: Figure, experiment: Experiment, *scores: Numbers) -> None:
    shown = [score for score in scores if score["name"] in LABELS] if len(scores) > len(LABELS) else scores
    bars = [
        Bar(
            LABELS.get(score["name"], ROWS[score["name"]].label),
            score["perplexity"],
            None if score["name"] == BASELINE else score["relative_difference"],
            score["cpu_seconds"],
            score["bytes"],
            _adapts(score["name"]),
        )
        for score in shown or scores
    ]
    draw_bars(
        figure, bars, f"{experiment.corpus}: {scores[0]['training_words']:,} words, order {experiment.order}"
    )
