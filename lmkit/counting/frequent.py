"""The most frequent n-grams of a set of counts."""

from collections.abc import Iterator

import numpy as np

from lmkit._core.arrays import Nodes, Unsigned
from lmkit.counting.counts import NgramCounts
from lmkit.runtime.workspace import Workspace, ranges

_AT_ONCE = 1 << 16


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


def frequent_ngrams(
    counts: NgramCounts, order: int, count: int, work: Workspace
) -> Iterator[list[tuple[str, int]]]:
    """Yield the most frequent n-grams with their counts, some at a time; all of them if `count` is 0."""
    column = counts.columns[order - 1]
    ranked = most_frequent(column, count or len(column) + 1, work)
    for start, stop in ranges(len(ranked), _AT_ONCE):
        rows, nodes = [], ranked[start:stop]
        for level in reversed(counts.trie.levels[:order]):
            rows.append(map(counts.vocabulary.word, level.word[nodes].tolist()))
            nodes = level.first_child.searchsorted(nodes.astype(level.first_child.dtype), "right") - 1
        phrases = map(" ".join, zip(*reversed(rows), strict=True))
        yield list(zip(phrases, column[ranked[start:stop]].tolist(), strict=True))
