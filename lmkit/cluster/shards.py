"""Shards of a trie. A shard holds the n-grams whose first words lie in one range of the vocabulary.

A shard's bigrams have every word as a context, those outside its range without children. So a shard is a
run, and the shards of consecutive ranges join by being put end to end.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Array, unsigned_for
from lmkit.counting.runs import Run
from lmkit.counting.survey import Plan
from lmkit.ngrams.trie import Level
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import EOS

Words = tuple[int, int]  # a range of word ids


def word_ranges(plan: Plan, n: int) -> list[Words]:
    """Cut the vocabulary into n ranges that start about as many n-grams. Some may be empty."""
    weights = plan.unigrams.astype(np.uint64)
    weights[EOS] = 0
    totals = np.cumsum(weights)
    cuts = totals.searchsorted(np.arange(1, n) * (float(totals[-1]) / n))
    return list(pairwise([0, *cuts.tolist(), len(weights)]))


def _copy(column: Array, offset: int, out: Array, work: Workspace) -> None:
    """Set the start of `out` to column + offset."""

    def task(start: int, stop: int) -> None:
        out[start:stop] = column[start:stop].astype(np.int64) + offset if offset else column[start:stop]

    work.each(task, len(column))


def from_zero(bounds: Array, work: Workspace) -> Array:
    """Return a slice of first_child for just the children that it covers."""
    out = work.empty(len(bounds), bounds.dtype)
    _copy(bounds, -int(bounds[0]), out, work)
    return out


def part_of(run: Run, words: Words, work: Workspace) -> Run:
    """Return the n-grams whose first words lie in a range. The bigrams have only those as contexts."""
    part, (first, last) = Run([], []), words
    for level, counts in zip(run.levels, run.columns, strict=True):
        bounds = level.first_child[first : last + 1]
        first, last = int(bounds[0]), int(bounds[-1])
        part.levels.append(Level(from_zero(bounds, work), level.word[first:last]))
        part.columns.append(counts[first:last])
    return part


def padded(bigrams: Level, words: Words, n_words: int) -> Level:
    """Return the bigrams of `part_of` with every word as a context."""
    first_child: Array = np.pad(bigrams.first_child, (words[0], n_words - words[1]), "edge")
    return Level(first_child, bigrams.word)


def join_columns(columns: Sequence[Array], work: Workspace) -> Array:
    out, start = work.empty(sum(map(len, columns)), columns[0].dtype), 0
    for column in columns:
        _copy(column, 0, out[start:], work)
        start += len(column)
    return out


def join_levels(levels: Sequence[Level], k: int, work: Workspace) -> Level:
    """Join the shards' levels[k]."""
    word = join_columns([level.word for level in levels], work)
    dtype = unsigned_for(len(word))
    if k == 1:
        return Level(sum((level.first_child.astype(dtype) for level in levels), np.zeros(1, dtype)), word)
    first_child = work.empty(sum(len(level.first_child) - 1 for level in levels) + 1, dtype)
    context = node = 0
    for level in levels:
        _copy(level.first_child, node, first_child[context:], work)
        context, node = context + len(level.first_child) - 1, node + len(level)
    return Level(first_child, word)
