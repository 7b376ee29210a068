"""The slices of one order, as sparse matrices. The slice of a context m holds c(x m w), over x and w."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Doubles, Mask, Nodes, Unsigned
from lmkit.estimators.plre.nmf import Sparse
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS

Steps = Callable[[Unsigned], list[Doubles]]  # from counts to each step's matrix entries


def expand(starts: Array, lengths: Nodes) -> Nodes:
    """Return the items of several ranges, one after another."""
    return np.repeat(starts.astype(np.int64) - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())


@dataclass(frozen=True)
class Side:
    """The rows or the columns of some slices. Those of one group are factorised as their sum."""

    nodes: Nodes
    groups: Nodes  # of each node
    pooled: Mask  # whether a node is in its slice's group of rare ones
    totals: Array  # of each node, over all steps
    matrix: Sparse  # with a row for each group


class _Grouping:
    """Nodes whose one entry lies in the same place are proportional, so merging them loses nothing."""

    def __init__(self, own: Nodes, other: Nodes, slices: Nodes) -> None:
        self._slices, entries = slices, np.bincount(own, minlength=len(slices))
        alone = entries[own] == 1
        self._keys = np.arange(1, len(slices) + 1)
        self._keys[own[alone]] = len(slices) + 1 + other[alone]
        self.sizes = np.bincount(self._keys, entries).astype(np.int64)  # the entries of each group

    def pool(self, least: int) -> tuple[Nodes, Mask, Nodes]:
        """Merge each slice's groups of under `least` entries.

        Return each node's group, whether it was pooled, and the bounds of the slices' groups.
        """
        pooled = self.sizes[self._keys] < least
        keys, groups = np.unique(self._slices << 40 | np.where(pooled, 0, self._keys), return_inverse=True)
        return groups, pooled, np.append(0, np.bincount(keys >> 40).cumsum())


@dataclass(frozen=True)
class Slices:
    """Rows and columns are nodes of `lower`, and entries are nodes of `level`."""

    lower: Level
    level: Level
    counts: Unsigned  # of each entry
    column_of: Unsigned  # each entry
    slice_of: Unsigned  # each row
    unseen: float  # the weight of a column with no entry, as a share of that of one entry with count 1

    @classmethod
    def of(cls, trie: Trie, k: int, counts: Unsigned, unseen: float, work: Workspace) -> "Slices":
        suffixes = trie.suffix(k, work), trie.suffix(k - 1, work)
        lower, level = (Level(own.first_child, own.word) for own in trie.levels[k - 1 : k + 1])
        return cls(lower, level, counts, *suffixes, unseen)

    def with_unseen(self, columns: Nodes | slice, sums: Array, steps: Steps) -> Array:
        """Return columns' sums, in which the words that were never seen count as rare ones."""
        if not self.unseen:
            return sums
        weight = self.unseen * np.sum(steps(np.ones(1, np.uint32)))
        return np.where((sums == 0) & (self.lower.word[columns] != BOS), weight, sums)

    def rows_by_slice(self, chosen: Nodes, work: Workspace) -> tuple[Nodes, Nodes]:
        """Return the rows of the chosen slices, in that order, and where each slice's rows start."""
        places = np.full(len(self.lower.first_child) - 1, len(chosen), np.uint32)
        places[chosen] = np.arange(len(chosen))
        places, first_child = work.gather(places, self.slice_of), self.level.first_child
        rows = np.flatnonzero((places < len(chosen)) & (first_child[1:] > first_child[:-1]))
        places = places[rows]
        starts = np.append(0, np.bincount(places, minlength=len(chosen)).cumsum())
        # NumPy sorts short integers by radix.
        order = np.argsort(places.astype(np.min_scalar_type(len(chosen))), kind="stable")
        return rows[order], starts

    def matrices(
        self, chosen: Nodes, rows: Nodes, starts: Nodes, steps: Steps, least: int, most_groups: float
    ) -> tuple[Side, Side]:
        """Return the rows and the columns of some slices, given as `rows_by_slice` gives them.

        Groups of under `least` entries are pooled, and larger ones too if there are over `most_groups`.
        """
        first_child, places = self.level.first_child, np.arange(len(chosen))
        lengths = (first_child[rows + 1] - first_child[rows]).astype(np.int64)
        entries, row_slices = expand(first_child[rows], lengths), np.repeat(places, np.diff(starts))
        row = np.repeat(np.arange(len(rows)), lengths)

        first = self.lower.first_child[chosen].astype(np.int64)
        widths = self.lower.first_child[chosen + 1].astype(np.int64) - first
        columns, column_slices = expand(first, widths), np.repeat(places, widths)
        column = (
            self.column_of[entries].astype(np.int64) + (widths.cumsum() - widths - first)[row_slices][row]
        )

        groupings = _Grouping(row, column, row_slices), _Grouping(column, row, column_slices)
        sizes = np.sort(np.concatenate([grouping.sizes for grouping in groupings]))[::-1]
        room = max(0, most_groups - 2 * len(chosen))
        if room < len(sizes):
            least = max(least, int(sizes[int(room)]) + 1)
        (row_groups, row_pooled, row_bounds), (column_groups, column_pooled, column_bounds) = (
            grouping.pool(least) for grouping in groupings
        )
        values = steps(self.counts[entries])
        total = np.sum(values, axis=0)
        row_totals = np.bincount(row, total)
        column_totals = self.with_unseen(columns, np.bincount(column, total, len(columns)), steps)
        row, column = row_groups[row], column_groups[column]
        del entries, total
        by_row, by_column = (
            Sparse.of(row, column, values, row_bounds),
            Sparse.of(column, row, values, column_bounds),
        )
        return (
            Side(rows, row_groups, row_pooled, row_totals, by_row),
            Side(columns, column_groups, column_pooled, column_totals, by_column),
        )
