"""Rebuild the trie of a hashed model. Tables that make no sense raise ValueError."""

from functools import partial

import numpy as np

from lmkit._core.arrays import Floats, Ids
from lmkit._core.hashed import DEAD_END, Table
from lmkit._core.memory import assign
from lmkit.models.backoff import check_logs
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.ngrams.union import LevelSorter, Scattered, Sorted
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.text.special import NO_WORD

_NO_NODE = 2**32 - 1


def _sorted(table: Table, node_of_slot: Ids, n_contexts: int, work: Workspace) -> Sorted:
    """Return a table's level, with the probabilities and, below the top order, the back-offs and slots."""
    spans = ranges(table.homes + table.reach, max(1, work.grain // table.lanes))
    contexts, words = work.empty(table.slots, np.uint32), work.empty(table.slots, np.uint32)

    def slots_of(span: tuple[int, int]) -> slice:
        return slice(span[0] * table.lanes, span[1] * table.lanes)

    def read_keys(span: tuple[int, int]) -> None:
        contexts[slots_of(span)], words[slots_of(span)] = table.keys(*span)

    work.map(read_keys, spans)
    contexts = work.gather(node_of_slot, contexts)
    sorter = LevelSorter(n_contexts)

    def scatter(span: tuple[int, int]) -> Scattered:
        slots = slots_of(span)
        nodes = np.where(words[slots] == NO_WORD, np.int64(-1), contexts[slots].astype(np.int64))
        if nodes.max() == _NO_NODE:
            raise ValueError("an n-gram lacks its prefix")
        columns = [words[slots], *table.values(*span)]
        if len(columns) > 2:
            columns.append(np.arange(slots.start, slots.stop, dtype=np.uint32))
        return sorter.scatter(nodes, np.stack(columns))

    pieces = work.map(scatter, spans)
    return sorter.sort(pieces, pieces[0][0].shape[1] - 2, work)


def _inverse(slots: Ids, size: int, work: Workspace) -> Ids:
    """Return the index in `slots` of each of so many slots."""
    nodes = work.empty(size, np.uint32)
    work.each(lambda start, stop: nodes[start:stop].fill(_NO_NODE), size)

    def task(base: int, window: Ids, start: int, stop: int) -> None:
        assign(window, base, slots[start:stop], np.arange(start, stop, dtype=np.uint32))

    for base, window in work.windows(nodes):
        work.each(partial(task, base, window), len(slots))
    return nodes


def _unmark(log_backoffs: Floats, children: Level, work: Workspace) -> None:
    """Turn the marks of dead ends back into zeros."""

    def task(start: int, stop: int) -> None:
        is_dead_end = log_backoffs[start:stop].view(np.uint32) == DEAD_END
        if (is_dead_end & (np.diff(children.first_child[start : stop + 1]) > 0)).any():
            raise ValueError("an n-gram is not in its place")
        log_backoffs[start:stop][is_dead_end] = 0

    work.each(task, len(log_backoffs))


def listed(unigrams: Floats, tables: list[Table], work: Workspace) -> tuple[Trie, list[Floats], list[Floats]]:
    """Return the trie, the log probabilities and the log back-offs."""
    levels = [unigram_level(len(unigrams) // 2)]
    log_probs, log_backoffs = [unigrams[0::2].copy()], [unigrams[1::2].copy()] if tables else []
    node_of_slot = levels[0].word
    with progress("listing the n-grams", sum(table.slots for table in tables), "n-gram") as bar:
        for table in tables:
            result = _sorted(table, node_of_slot, len(levels[-1]), work)
            levels.append(result.level)
            _unmark(log_backoffs[-1], result.level, work)
            log_probs.append(result.columns[0].view(np.float32))
            if table is not tables[-1]:
                log_backoffs.append(result.columns[1].view(np.float32))
                node_of_slot = _inverse(result.columns[2], table.slots, work)
            bar.advance(table.slots)
    check_logs([*log_probs, *log_backoffs], work)
    return Trie(levels), log_probs, log_backoffs
