"""The tables of a probing file, as inserting the n-grams one by one would leave them.

A table is filled in windows, each by one thread, which takes the keys that start there. A run of full slots
may reach into a window from the left, so the thread also fills a margin that is longer than any run, and
throws it away. The bytes thus depend neither on the threads nor on the memory.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Ids
from lmkit._core.kenlm_writer import insert, ngram_keys
from lmkit.formats.kenlm.weights import backoffs_of, log_probs_of
from lmkit.models.backoff import BackoffModel
from lmkit.models.kenlm.layout import Layout, Table
from lmkit.runtime.workspace import Workspace, ranges

_LEAST_WINDOW = 1 << 16  # slots
# A run is longer than this over the square of the share of empty slots with a chance below e^-100.
_MARGIN = 200


def _filled(table: Table, keys: Array, values: list[Ids], work: Workspace) -> Iterator[Array]:
    """Yield the table's bytes, a window at a time."""
    margin = int(_MARGIN / (1 - len(keys) / table.size) ** 2)
    size = min(-(-table.size // work.threads), work.capacity // (2 * work.threads * table.width))
    size = max(size, _LEAST_WINDOW, margin)
    if size + margin >= table.size:
        size, margin = table.size, 0

    def fill(job: tuple[tuple[int, int], Array]) -> Array:
        (start, stop), buffer = job
        window = buffer[: (margin + stop - start) * table.width]
        window[:] = 0
        for a, b in ranges(len(keys), work.grain):
            insert(window, (start - margin) % table.size, table.size, keys[a:b], *(v[a:b] for v in values))
            work.release_if_full()
        return window[margin * table.width :]

    spans = ranges(table.size, size)
    buffers = [work.scratch((margin + size) * table.width, np.uint8) for _ in spans[: work.threads]]
    for first in range(0, len(spans), len(buffers)):
        yield from work.map(fill, zip(spans[first:], buffers, strict=False))


def _column(size: int, values: Callable[[slice], Array], work: Workspace) -> Ids:
    out = work.empty(size, np.uint32)
    work.each(lambda start, stop: np.copyto(out[start:stop], values(slice(start, stop)).view("u4")), size)
    return out


def _values(model: BackoffModel, k: int, work: Workspace) -> list[Ids]:
    """A probability's sign bit is clear if the n-gram is the suffix of a longer one."""
    size = model.sizes[k]
    if k + 1 == model.order:
        return [_column(size, partial(log_probs_of, model, k), work)]
    extensions = work.tally(model.trie.suffix(k + 1, work), size)

    def flagged(span: slice) -> Array:
        return log_probs_of(model, k, span).view("u4") ^ np.minimum(extensions[span], 1) << 31

    return [_column(size, flagged, work), _column(size, partial(backoffs_of, model, k), work)]


def _keys(model: BackoffModel, k: int, work: Workspace) -> Array:
    keys = work.empty(model.sizes[k], np.uint64)
    work.each(lambda start, stop: ngram_keys(model.trie.rows(k, start, stop), keys[start:stop]), len(keys))
    return keys


def probing_parts(model: BackoffModel, layout: Layout, hashes: Array, work: Workspace) -> Iterator[Array]:
    """Yield all between the header and the word list. The file's ids are the model's own."""
    n_words = len(hashes)
    yield np.array([0, n_words], np.uint32)
    yield from _filled(layout.words, hashes[1:], [np.arange(1, n_words, dtype=np.uint32)], work)
    yield np.pad(np.column_stack(_values(model, 0, work)), ((0, 1), (0, 0)))
    for k, table in enumerate(layout.tables, 1):
        yield from _filled(table, _keys(model, k, work), _values(model, k, work), work)
