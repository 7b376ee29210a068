"""Merge runs, one order at a time.

Merging an order gives each run's n-grams their index in the result. Those indices rise within a run, and
are the contexts of the next order, so that order merges as (context, word) pairs. Every column is read
and written from start to end. The same indices translate the runs' suffixes, which costs a third of searching
for them afterwards.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Array, Ids, Unsigned, unsigned_for
from lmkit._core.memory import assign
from lmkit._core.ngrams import add_up, label_children
from lmkit.counting.runs import Run
from lmkit.ngrams.trie import Level
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace

FAN_IN = 48  # runs merged at once


@dataclass(frozen=True)
class _Source:
    """One order of one run."""

    level: Level
    counts: Unsigned
    contexts: Unsigned  # the index of each context in the result
    nodes: Unsigned | None  # that of each n-gram, to be filled in; the top order needs none
    suffixes: Unsigned | None  # that of each n-gram's suffix, if all runs know theirs

    def children(self, start: int, stop: int) -> slice:
        return slice(int(self.level.first_child[start]), int(self.level.first_child[stop]))


@dataclass(frozen=True)
class _Span:
    """A range of the result's contexts, and the range of them in each source that has any."""

    start: int
    stop: int
    parts: list[tuple[_Source, int, int]]


_Merged = tuple[_Span, Ids, Ids, Unsigned, Ids]


def _spans(sources: list[_Source], n_contexts: int, work: Workspace) -> Iterator[_Span]:
    """Yield spans of about a grain of n-grams. The width of each is a guess from the one before."""
    cursors, start, width = [0] * len(sources), 0, 1
    while start < n_contexts:
        stop, ends, size = min(start + width, n_contexts), [], 0
        for source, cursor in zip(sources, cursors, strict=True):
            ahead = source.contexts[cursor : cursor + width]
            ends.append(cursor + int(ahead.searchsorted(ahead.dtype.type(stop))))
            children = source.children(cursor, ends[-1])
            size += children.stop - children.start
            work.release_if_full()
        if size <= work.grain or width == 1:
            yield _Span(
                start, stop, [part for part in zip(sources, cursors, ends, strict=True) if part[1] < part[2]]
            )
            cursors, start = ends, stop
        width = max(1, min(4 * width, work.grain, 2 * width * work.grain // (3 * size + 1)))


def _merge_span(span: _Span, dtype: type, work: Workspace) -> _Merged:
    ranges = [source.children(start, stop) for source, start, stop in span.parts]
    offsets = np.cumsum([0, *(children.stop - children.start for children in ranges)])
    contexts, words = np.empty((2, offsets[-1]), np.uint32)
    counts: Array = np.empty(offsets[-1], dtype)
    for (source, start, stop), children, (a, b) in zip(span.parts, ranges, pairwise(offsets), strict=True):
        first_child = source.level.first_child[start : stop + 1]
        label_children(first_child, source.contexts[start:stop], span.start, contexts[a:b])
        words[a:b], counts[a:b] = source.level.word[children], source.counts[children]
        work.release_if_full()
    return span, *add_up(contexts, words, counts, span.stop - span.start)


def _merge_level(
    sources: list[_Source], n_contexts: int, dtype: type, work: Workspace
) -> tuple[Level, Unsigned]:
    most = sum(len(source.level) for source in sources)
    first_child = work.empty(n_contexts + 1, unsigned_for(most))
    word, counts = work.empty(most, np.uint32), work.empty(most, dtype)
    suffix = None if sources[0].suffixes is None else work.empty(most, sources[0].suffixes.dtype)
    size = 0

    def placed(results: Iterable[_Merged]) -> Iterator[tuple[int, _Merged]]:
        nonlocal size
        for merged in results:
            yield size, merged
            size += len(merged[2])

    def store(item: tuple[int, _Merged]) -> None:
        offset, (span, starts, words, sums, nodes) = item
        base = first_child.dtype.type(offset)
        np.add(starts[:-1], base, out=first_child[span.start : span.stop], dtype=first_child.dtype)
        word[offset : offset + len(words)], counts[offset : offset + len(words)] = words, sums
        for source, start, stop in span.parts:
            children = source.children(start, stop)
            own, nodes = np.split(nodes, [children.stop - children.start])
            if source.nodes is not None:
                np.add(own, base, out=source.nodes[children], dtype=source.nodes.dtype)
            if suffix is not None and source.suffixes is not None:
                assign(suffix[offset:], 0, own, source.suffixes[children])
            work.release_if_full()

    results = work.stream(lambda span: _merge_span(span, dtype, work), _spans(sources, n_contexts, work))
    for _ in work.stream(store, placed(results)):
        pass
    first_child[-1] = size
    first_child = work.converted(first_child, unsigned_for(size))
    return Level(first_child, word[:size], None if suffix is None else suffix[:size]), counts[:size]


def _sources(runs: list[Run], contexts: list[Array], with_suffixes: bool, work: Workspace) -> list[_Source]:
    """Take the lowest order out of each run."""
    sources, node_type = [], unsigned_for(sum(len(run.levels[0]) for run in runs))
    for run, lower in zip(runs, contexts, strict=True):
        level, suffixes = run.levels.pop(0), None
        if with_suffixes and level.suffix is not None:
            suffixes = work.gather(lower, level.suffix)
        nodes = work.empty(len(level), node_type) if run.levels else None
        sources.append(
            _Source(Level(level.first_child, level.word), run.columns.pop(0), lower, nodes, suffixes)
        )
    return sources


def _merge(runs: list[Run], dtype: type, work: Workspace) -> Run:
    """The runs are emptied on the way, to free their space."""
    if len(runs) == 1:
        return Run(runs[0].levels, [work.converted(column, dtype) for column in runs[0].columns])
    result, n_contexts = Run([], []), len(runs[0].levels[0].first_child) - 1
    contexts: list[Array] = [np.arange(n_contexts, dtype=np.uint32)] * len(runs)
    with progress("merging", sum(len(level) for run in runs for level in run.levels), "n-gram") as bar:
        while runs[0].levels:
            # A bigram's suffix is its word.
            with_suffixes = bool(result.levels) and all(run.levels[0].suffix is not None for run in runs)
            sources = _sources(runs, contexts, with_suffixes, work)
            level, counts = _merge_level(sources, n_contexts, dtype, work)
            result.levels.append(level)
            result.columns.append(counts)
            contexts = [source.nodes for source in sources if source.nodes is not None]
            n_contexts = len(level)
            bar.advance(sum(len(source.level) for source in sources))
            del sources
    return result


def merge_runs(runs: Iterable[Run], dtype: type, work: Workspace) -> Run:
    """Add up one or more runs, into counts of the given type. Few of them exist at any time."""
    tiers: list[list[Run]] = [[]]
    for run in runs:
        tiers[0].append(run)
        for k, tier in enumerate(tiers):
            if len(tier) == FAN_IN:
                if k + 1 == len(tiers):
                    tiers.append([])
                tiers[k + 1].append(_merge(tier, dtype, work))
                tier.clear()
    return _merge([run for tier in tiers for run in tier], dtype, work)
