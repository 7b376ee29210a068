"""The figure that shows the scores of a corpus, and where a filter cut them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from lmkit.inference.ranking import Cut, Ranking

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 80
_TAIL = 1000  # One record in so many may lie beyond each end.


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
