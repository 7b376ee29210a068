"""The tables of a probing file, as inserting the n-grams one by one would leave them.

A table is filled in windows, each by one thread, which takes the keys that start there. A run of full slots
may reach into a window from the left, so the thread also fills a margin that is longer than any run, and
throws it away. The bytes thus depend neither on the threads nor on the memory.
"""

from collections.abc import Iterator

import numpy as np

from lmkit._core.arrays import Array, Ids
from lmkit._core.kenlm import insert, ngram_keys
from lmkit.formats.kenlm.layout import Layout, Table
from lmkit.formats.kenlm.weights import backoffs_of, log_probs_of
from lmkit.models.backoff import BackoffModel
from lmkit.runtime.workspace import Workspace, ranges

_LEAST_WINDOW = 1 << 16  # slots
# A run is longer than this over the square of the share of empty slots with a chance below e^-100.
_MARGIN = 200


def _window_and_margin(table: Table, entries: int, work: Workspace) -> tuple[int, int]:
    """Return both in slots."""
    margin = int(_MARGIN / (1 - entries / table.size) ** 2)
    size = min(-(-table.size // work.threads), work.capacity // (2 * work.threads * table.width))
    size = max(size, _LEAST_WINDOW, margin)
    return (size, margin) if size + margin < table.size else (table.size, 0)


class _Filler:
    """All tables are filled in the same memory, since getting new pages costs as much as filling them."""

    def __init__(self, layout: Layout, work: Workspace) -> None:
        self._work = work
        self._windows = {
            table.span.start: _window_and_margin(table, entries, work)
            for table, entries in zip([layout.words, *layout.tables], layout.counts, strict=True)
        }
        self._largest = 16 * max(map(sum, self._windows.values()))
        self._buffers: list[Array] = []

    def filled(self, table: Table, keys: Array, values: list[Ids]) -> Iterator[Array]:
        """Yield the table's bytes, a window at a time. Each is good until the next is asked for."""
        work, (size, margin) = self._work, self._windows[table.span.start]

        def fill(job: tuple[tuple[int, int], Array]) -> Array:
            (start, stop), buffer = job
            window = buffer[: (margin + stop - start) * table.width]
            window[:] = 0
            for a, b in ranges(len(keys), work.grain):
                insert(
                    window, (start - margin) % table.size, table.size, keys[a:b], *(v[a:b] for v in values)
                )
                work.release_if_full()
            return window[margin * table.width :]

        spans = ranges(table.size, size)
        self._buffers += [
            work.scratch(self._largest, np.uint8) for _ in spans[len(self._buffers) : work.threads]
        ]
        for first in range(0, len(spans), len(self._buffers)):
            yield from work.map(fill, zip(spans[first:], self._buffers, strict=False))


def _write_entries(model: BackoffModel, k: int, keys: Array, values: list[Ids], work: Workspace) -> None:
    """A probability's sign bit is clear if the n-gram is the suffix of a longer one."""
    is_top = k + 1 == model.order
    extensions = None if is_top else work.tally(model.trie.suffix(k + 1, work), len(keys))

    def task(start: int, stop: int) -> None:
        span = slice(start, stop)
        ngram_keys(model.trie.rows(k, start, stop), keys[span])
        values[0][span] = log_probs_of(model, k, span).view(np.uint32)
        if extensions is not None:
            values[0][span] ^= np.minimum(extensions[span], 1) << 31
            values[1][span] = backoffs_of(model, k, span).view(np.uint32)

    work.each(task, len(keys))


def probing_parts(model: BackoffModel, layout: Layout, hashes: Array, work: Workspace) -> Iterator[Array]:
    """Yield all between the header and the word list. The file's ids are the model's own."""
    n_words, filler = len(hashes), _Filler(layout, work)
    yield np.array([0, n_words], np.uint32)
    yield from filler.filled(layout.words, hashes[1:], [np.arange(1, n_words, dtype=np.uint32)])
    columns = [work.empty(max(model.sizes), dtype) for dtype in (np.uint64, np.uint32, np.uint32)]
    for k, size in enumerate(model.sizes):
        keys, *values = (column[:size] for column in columns[: 2 if k + 1 == model.order else 3])
        _write_entries(model, k, keys, values, work)
        if k:
            yield from filler.filled(layout.tables[k - 1], keys, values)
        else:
            yield np.pad(np.column_stack(values), ((0, 1), (0, 0)))
