"""How all figures look, and how they are written."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from lmkit.runtime.messages import log
from lmkit.storage.output import open_output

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
}


def _label_plainly(figure: Figure) -> None:
    """The default labels of a logarithmic axis are mathtext."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                low, high = sorted(axis.get_view_interval())
                if isinstance(axis.get_major_locator(), LogLocator) and high < 300 * low:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
                axis.set_minor_formatter(NullFormatter())


@contextmanager
def picture(path: Path) -> Iterator[Figure]:
    """Let the block draw on a figure, and write that as PNG. The user's matplotlibrc plays no part."""
    data = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = Figure()
        yield figure
        _label_plainly(figure)
        figure.savefig(data, format="png", metadata={"Software": None})
    for message in dict.fromkeys(
        "the font lacks some characters; the words are in the figure's JSON file"
        if "missing from" in str(warning.message)
        else str(warning.message)
        for warning in caught
    ):
        log.warning("%s: %s", path, message)
    path.parent.mkdir(parents=True, exist_ok=True)
    with open_output(path) as output:
        output.write(data.getvalue())
