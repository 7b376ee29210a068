"""The low-rank factors of one order.

The slice of a context m has a row for each n-gram `x m` and a column for each n-gram `m w`, so every
n-gram of the order below is one row and one column. The product of a row and a column is their two
weights times the dot product of their vectors. Rare rows and columns share a vector.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmkit._core import scorers as kernels
from lmkit._core.arrays import Array, Floats, Ids, Nodes
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container

UNIT = kernels.unit  # bytes; vectors start and end at multiples of this


def weights_of(records: Ids) -> Floats:
    """Return the weights of rows or columns, as a view."""
    return records.view(np.float32)[:, 0]


@dataclass(frozen=True)
class Factors:
    rows: Ids  # [node]: the bits of its weight, its vector's first unit, and its number of units
    columns: Ids  # [node]: the first two of those. With no units the slice has rank one: dot products are 1.
    vectors: Array  # float32, or bytes that hold two codes each; code q stands for q^2

    @cached_property
    def view(self) -> kernels.FactorView:
        coded = self.vectors.dtype == np.uint8
        return kernels.FactorView(self.rows, self.columns, self.vectors.view(np.uint8), coded)

    def __reduce__(self) -> tuple[type, tuple[Array, ...]]:
        return Factors, (self.rows, self.columns, self.vectors)

    def products(self, rows: Nodes, columns: Array) -> Floats:
        return self.view.products(rows, columns.astype(np.int64, copy=False))

    def excerpt(self, nodes: Nodes, rows: Nodes, columns: Nodes, work: Workspace) -> "Factors":
        """Return the factors of some nodes, with only the vectors of the products of `rows` and `columns`.

        Those two are places in `nodes`. Only a window of these factors is read at a time.
        """

        def take(table: Array, size: int, indices: Nodes) -> Array:
            return work.take(table.reshape(-1).view(f"V{size}"), indices).view(table.dtype)

        own_rows, own_columns = (
            take(self.rows, 12, nodes).reshape(-1, 3),
            take(self.columns, 8, nodes).reshape(-1, 2),
        )
        has_vectors = own_rows[rows, 2] > 0
        rows, columns = rows[has_vectors], columns[has_vectors]
        starts, first = np.unique(np.append(own_rows[rows, 1], own_columns[columns, 1]), return_index=True)
        lengths = np.tile(own_rows[rows, 2], 2)[first].astype(np.int64)
        new_starts = np.append(0, lengths.cumsum())
        units = np.repeat(starts - new_starts[:-1], lengths) + np.arange(new_starts[-1])
        for table in (own_rows, own_columns):
            table[:, 1] = new_starts[starts.searchsorted(table[:, 1])]
        return Factors(own_rows, own_columns, take(self.vectors, UNIT, units))

    @classmethod
    def zeros(cls, nodes: int) -> "Factors":
        return cls(np.zeros((nodes, 3), np.uint32), np.zeros((nodes, 2), np.uint32), np.zeros(0, np.uint8))

    @classmethod
    def read(cls, container: Container, n: int, nodes: int) -> "Factors":
        """Open the factors of the n-grams of order n."""
        return cls(
            container.array(f"row.{n}", "u4", shape=(nodes, 3)),
            container.array(f"column.{n}", "u4", shape=(nodes, 2)),
            container.array(f"vectors.{n}", "u1", "f4"),
        )

    def arrays(self, n: int) -> dict[str, Array]:
        return {f"row.{n}": self.rows, f"column.{n}": self.columns, f"vectors.{n}": self.vectors}

    def is_sound(self) -> bool:
        """Whether all numbers are finite and not negative, and the vectors lie within their array."""
        units = self.vectors.nbytes // UNIT
        ends = self.rows[:, 1].astype(np.int64) + self.rows[:, 2]
        numbers = weights_of(self.rows), weights_of(self.columns), self.vectors
        return (
            all(0 <= values.min(initial=0) <= values.max(initial=0) < np.inf for values in numbers)
            and max(ends.max(initial=0), self.columns[:, 1].max(initial=0)) <= units
        )
