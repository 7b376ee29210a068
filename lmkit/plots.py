"""How all figures look, and how they are written. Matplotlib is imported only when one is drawn."""

import io
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lmkit.errors import UsageError
from lmkit.runtime.messages import log
from lmkit.scoring.ranking import Cut, Ranking
from lmkit.scoring.rules import Selection
from lmkit.storage.output import Output, open_output
from lmkit.storage.streams import Path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
_STYLE = {
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.use": True,
    "figure.dpi": 120,
    "figure.figsize": (9, 4),
    "font.size": 9,
    "legend.frameon": False,
    "lines.markersize": 4,
    "text.parse_math": False,  # A dollar sign in a user's word is a dollar sign.
    "svg.hashsalt": "lmkit",
}
# What each format must be told to leave out, so that equal figures have equal bytes.
_TIMELESS = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_BINS = 80
_TAIL = 1000  # One record in so many may lie beyond each end.
_KINDS = {False: ("C0", "uses the sentence only"), True: ("C2", "also uses the document so far")}


def picture_format(name: str) -> str:
    """Return the format that a picture's name asks for. Call this before the work whose result it shows."""
    if find_spec("matplotlib") is None:
        raise UsageError("a plot needs matplotlib; run `pip install 'lmkit[plot]'`")
    suffix = os.path.splitext(name)[1][1:].lower() or "png"
    if suffix not in _TIMELESS:
        raise UsageError(f"{name}: a plot is PNG, SVG or PDF; end its name in .png, .svg or .pdf")
    return suffix


def _label_plainly(figure: "Figure") -> None:
    """The default labels of a logarithmic axis are mathtext."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                low, high = sorted(axis.get_view_interval())
                if isinstance(axis.get_major_locator(), LogLocator) and high < 300 * low:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
                axis.set_minor_formatter(NullFormatter())


@contextmanager
def picture(output: Output) -> Iterator["Figure"]:
    """Let the block draw on a figure, and write that. The user's matplotlibrc plays no part."""
    form, data = picture_format(output.name), io.BytesIO()
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = Figure()
        yield figure
        _label_plainly(figure)
        figure.savefig(data, format=form, metadata=_TIMELESS[form])
    for message in dict.fromkeys(
        "the font lacks some characters; they are drawn as boxes"
        if "missing from" in str(warning.message)
        else str(warning.message)
        for warning in caught
    ):
        log.warning("%s: %s", output.name, message)
    output.write(data.getvalue())


def draw_histogram(
    figure: "Figure", ranking: Ranking, cuts: Sequence[float], labels: Sequence[str], measure: str
) -> None:
    """`labels` name the ranges between the cuts. Perplexities get a logarithmic axis."""
    total, is_log = ranking.rank_of(Cut(math.inf)), measure.startswith("perplexity")
    finite = [cut for cut in cuts if math.isfinite(cut) and (cut > 0 or not is_log)]
    ends = [ranking.cut_after(rank).key for rank in (1 + total // _TAIL, total - total // _TAIL) if total]
    low, high = min([*ends, *finite], default=1.0), max([*ends, *finite], default=1.0)
    if is_log:
        edges = np.geomspace(max(low, 1e-9) / 1.1, min(high, 1e300) * 1.1, _BINS + 1)
    else:
        edges = np.linspace(low - 0.1, high + 0.1, _BINS + 1)
    counts, axes = ranking.histogram(edges), figure.subplots()
    axes.stairs(counts, edges, fill=True, color="0.8")
    for number, label in enumerate(labels):
        start, stop = cuts[number : number + 2]
        axes.stairs(
            counts, edges.clip(start, max(start, stop)).clip(edges[0], edges[-1]), fill=True, label=label
        )
    for cut in finite:
        axes.axvline(cut, color="0.2", linewidth=0.8)
        text = f" {cut:,.1f}" if is_log else f" {cut:.3g}"
        axes.text(cut, 1, text, transform=axes.get_xaxis_transform(), verticalalignment="top")
    axes.set(
        xscale="log" if is_log else "linear",
        xlabel=measure,
        ylabel="records",
        xlim=edges[[0, -1]],
        ymargin=0.1,
    )
    axes.locator_params("y", integer=True)
    axes.set_title(f"{total:,} records", loc="left", fontweight="bold")
    figure.legend(loc="outside upper right", ncols=min(4, len(labels)))
    figure.set_size_inches(8, 3.5)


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


@contextmanager
def plot_file(path: Path | None) -> Iterator[Output | None]:
    """Open a plot's file before the work whose result it shows."""
    if path is None:
        yield None
        return
    picture_format(os.fspath(path))
    with open_output(path) as output:
        yield output


def plot_selection(output: Output | None, ranking: Ranking, found: Selection) -> None:
    if output is not None:
        counts = found.buckets or {"kept": found.kept}
        labels = [
            f"{name}: {count:,} ({count / max(found.records, 1):.0%})" for name, count in counts.items()
        ]
        with picture(output) as figure:
            draw_histogram(figure, ranking, found.cuts, labels, found.measure)
