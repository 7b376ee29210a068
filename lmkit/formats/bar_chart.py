"""The figure that shows which model predicts best, and what it costs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {False: ("C0", "uses the sentence only"), True: ("C2", "also uses the document so far")}


class Bar(NamedTuple):
    label: str
    perplexity: float
    change: float | None  # from the baseline, as a share of its perplexity
    cpu_seconds: float
    bytes: int
    follows_document: bool


def draw_bars(figure: "Figure", bars: Sequence[Bar], caption: str) -> None:
    bars = sorted(bars, key=lambda bar: -bar.perplexity)
    quality, time, size = figure.subplots(1, 3, sharey=True, width_ratios=(2.6, 1, 1))
    for y, bar in enumerate(bars):
        seconds, megabytes = bar.cpu_seconds, bar.bytes / 1e6
        colour, kind = _KINDS[bar.follows_document]
        change = "" if bar.change is None else f"  ({bar.change:+.0%})"
        for axes, value, text in (
            (quality, bar.perplexity, f"{bar.perplexity:.{int(bar.perplexity < 20)}f}{change}"),
            (time, seconds, f"{seconds:.{int(seconds < 10)}f} s"),
            (size, megabytes, f"{megabytes:.{int(megabytes < 10)}f} MB"),
        ):
            drawn = axes.barh(y, value, 0.7, color=colour if axes is quality else "0.7", label=kind)
            axes.bar_label(drawn, [text], padding=4)
    quality.set_yticks(range(len(bars)), [bar.label for bar in bars])
    quality.invert_yaxis()
    titles = "Test perplexity (lower is better)", "Training (CPU)", "File size"
    for axes, title, margin in zip((quality, time, size), titles, (0.34, 0.6, 0.8), strict=True):
        axes.set_title(title, loc="left", fontweight="bold")
        axes.set(xticks=[], xmargin=margin)
        axes.tick_params(left=False)
        axes.spines[:].set_visible(False)
    keys = dict(zip(*reversed(quality.get_legend_handles_labels()), strict=True))
    figure.legend(keys.values(), keys.keys(), loc="outside lower left", ncols=2)
    figure.text(0.99, 0.035, caption, color="0.35", horizontalalignment="right")
    figure.set_size_inches(8, 0.9 + 0.28 * len(bars))
