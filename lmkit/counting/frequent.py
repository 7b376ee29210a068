"""The most frequent n-grams of a set of counts."""

import numpy as np

from lmkit._core.arrays import Nodes, Unsigned
from lmkit.runtime.workspace import Workspace


def _largest(values: Unsigned, count: int) -> Nodes:
    """Return the places of the `count` largest values that are not 0, largest first. Ties go by place."""
    least = np.partition(values, -count)[-count] if count < len(values) else 0
    above = np.flatnonzero(values > least)
    above = above[np.argsort(~values[above], kind="stable")]
    return np.append(above, np.flatnonzero(values == least)[: count - len(above)]) if least else above


def most_frequent(column: Unsigned, count: int, work: Workspace) -> Nodes:
    """As `_largest`, a range at a time, so that the column may lie on disk."""
    found = work.each(lambda start, stop: start + _largest(column[start:stop], count), len(column))
    nodes = np.sort(np.concatenate([np.zeros(0, np.int64), *found]))
    return nodes[_largest(column[nodes], count)]
