"""Which model predicts best, and what it costs."""

from scripts.experiments.catalogue import BASELINE, ROWS
from scripts.experiments.experiment import Experiment
from scripts.experiments.studies import Figure, Numbers

# The rows to show, where there is a choice. Those that follow the document have a colour of their own.
LABELS = {
    "kn": "Kneser-Ney: train-kn",
    "mkn": "KenLM's model: train-mkn",
    "hpy": "Pitman-Yor: train-hpy",
    "plre": "Low-rank: train-plre",
    "hpyd": "Topics: train-hpyd",
    "mkn.cache": "train-mkn, with the cache",
    "plre.cache": "train-plre, with the cache",
    "hpyd.cache": "train-hpyd, with the cache",
}
KINDS = {False: ("C0", "uses the sentence only"), True: ("C2", "also uses the document so far")}


def _adapts(name: str) -> bool:
    row = ROWS[name]
    return row.scoring == "cache" or row.command.startswith("train-hpyd")


def draw(figure: Figure, experiment: Experiment, *scores: Numbers) -> None:
    shown = [score for score in scores if score["name"] in LABELS] if len(scores) > len(LABELS) else scores
    shown = sorted(shown or scores, key=lambda score: -score["perplexity"])
    quality, time, size = figure.subplots(1, 3, sharey=True, width_ratios=(2.6, 1, 1))
    for y, score in enumerate(shown):
        name, seconds, megabytes = score["name"], score["cpu_seconds"], score["bytes"] / 1e6
        colour, kind = KINDS[_adapts(name)]
        change = "" if name == BASELINE else f"  ({score['relative_difference']:+.0%})"
        for axes, value, text in (
            (quality, score["perplexity"], f"{score['perplexity']:.0f}{change}"),
            (time, seconds, f"{seconds:.{int(seconds < 10)}f} s"),
            (size, megabytes, f"{megabytes:.{int(megabytes < 10)}f} MB"),
        ):
            bar = axes.barh(y, value, 0.7, color=colour if axes is quality else "0.7", label=kind)
            axes.bar_label(bar, [text], padding=4)
    labels = [LABELS.get(score["name"], ROWS[score["name"]].label) for score in shown]
    quality.set_yticks(range(len(shown)), labels)
    quality.invert_yaxis()
    titles = "Test perplexity (lower is better)", "Training (CPU)", "File size"
    for axes, title, room in zip((quality, time, size), titles, (0.34, 0.6, 0.8), strict=True):
        axes.set_title(title, loc="left", fontweight="bold")
        axes.set(xticks=[], xmargin=room)
        axes.tick_params(left=False)
        axes.spines[:].set_visible(False)
    keys = dict(zip(*reversed(quality.get_legend_handles_labels()), strict=True))
    about = f"{experiment.corpus}: {scores[0]['training_words']:,} words, order {experiment.order}"
    figure.legend(keys.values(), keys.keys(), loc="outside lower left", ncols=2)
    figure.text(0.99, 0.035, about, color="0.35", horizontalalignment="right")
    figure.set_size_inches(8, 0.9 + 0.28 * len(shown))
