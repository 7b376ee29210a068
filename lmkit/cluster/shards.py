"""Runs as files. A shard holds the n-grams whose first words lie in one range."""

import numpy as np

from lmkit._core.arrays import Array, unsigned_for
from lmkit.cluster import files
from lmkit.counting.runs import Run
from lmkit.ngrams.trie import Level
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container, write_container
from lmkit.storage.streams import open_stream


def _shift(column: Array, offset: int, out: Array, work: Workspace) -> None:
    def task(start: int, stop: int) -> None:
        out[start:stop] = column[start:stop].astype(np.int64) + offset if offset else column[start:stop]

    work.each(task, len(column))


def write_shard(run: Run, first: int, last: int, url: str, work: Workspace) -> str:
    """Write the n-grams of a run whose first words are `first` to `last` - 1 of its own."""
    arrays: dict[str, Array] = {}
    for n, (level, counts) in enumerate(zip(run.levels, run.columns, strict=True), 2):
        bounds = level.first_child[first : last + 1]
        first, last = int(bounds[0]), int(bounds[-1])
        arrays[f"first_child.{n}"] = work.empty(len(bounds), bounds.dtype)
        _shift(bounds, -first, arrays[f"first_child.{n}"], work)
        arrays[f"word.{n}"], arrays[f"count.{n}"] = level.word[first:last], counts[first:last]
    with files.writing(url) as output:
        write_container(output, {"kind": "shard", "order": len(run.levels) + 1}, arrays, work)
    return url


def read_shard(url: str, work: Workspace) -> Run:
    with files.reading(url) as source, open_stream(source) as stream:
        container = Container.read(stream, work)
    container.verify(work)
    run = Run([], [])
    for n in range(2, container.header["order"] + 1):
        first_child, word, counts = (
            container.array(f"{name}.{n}", "u4", "u8") for name in ("first_child", "word", "count")
        )
        run.levels.append(Level(first_child, word))
        run.columns.append(counts)
    return run


def join(runs: list[Run], work: Workspace) -> Run:
    """Put the runs of consecutive ranges of first words end to end."""
    joined = Run([], [])
    for k in range(len(runs[0].levels)):
        levels = [run.levels[k] for run in runs]
        size, n_contexts = sum(map(len, levels)), sum(len(level.first_child) - 1 for level in levels)
        first_child = work.empty(n_contexts + 1, unsigned_for(size))
        word, counts = work.empty(size, np.uint32), work.empty(size, runs[0].columns[k].dtype)
        context = node = 0
        for level, run in zip(levels, runs, strict=True):
            _shift(level.first_child, node, first_child[context:], work)
            _shift(level.word, 0, word[node:], work)
            _shift(run.columns[k], 0, counts[node:], work)
            context, node = context + len(level.first_child) - 1, node + len(level)
        joined.levels.append(Level(first_child, word))
        joined.columns.append(counts)
    return joined
