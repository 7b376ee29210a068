"""A module a figure. `measure` returns its numbers as JSON; `draw` takes them, and needs matplotlib."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
else:
    Figure = Any

Numbers = dict[str, Any]

__all__ = ["Figure", "Numbers"]
