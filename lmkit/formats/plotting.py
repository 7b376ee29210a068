"""How all figures look, and how they are written. Matplotlib is imported only when one is drawn."""

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from lmkit.errors import UsageError
from lmkit.runtime.messages import log
from lmkit.storage.output import Output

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
