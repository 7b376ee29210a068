"""Shards of a trie. A shard holds the n-grams whose first words lie in one range of the vocabulary.

A shard's bigrams have every word as a context, those outside its range without children. So a shard is a
run, and the shards of consecutive ranges join by being put end to end.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import cast

import numpy as np

from lmkit._core.arrays import Array, unsigned_for
from lmkit.counting.runs import Run
from lmkit.counting.survey import Plan
from lmkit.ngrams.trie import Level
from lmkit.runtime.workspace import Workspace
from lmkit.storage.joined import Joined
from lmkit.text.special import EOS

Words = tuple[int, int]  # a range of word ids


def word_ranges(plan: Plan, n: int) -> list[Words]:
    """Cut the vocabulary into n ranges that start about as many n-grams. Some may be empty."""
    weights = plan.unigrams.astype(np.uint64)
    weights[EOS] = 0
    totals = np.cumsum(weights)
    cuts = totals.searchsorted(np.arange(1, n) * (float(totals[-1]) / n))
    return list(pairwise([0, *cuts.tolist(), len(weights)]))


def from_zero(bounds: Array, work: Workspace) -> Array:
    """Return a slice of first_child for just the children that it covers."""
    out = work.empty(len(bounds), bounds.dtype)
    work.each(lambda start, stop: np.subtract(bounds[start:stop], bounds[0], out=out[start:stop]), len(out))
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


def _column(joined: Joined, work: Workspace, in_pieces: bool) -> Array:
    return cast(Array, joined) if in_pieces else joined.whole(work)


def join_columns(columns: Sequence[Array], work: Workspace, in_pieces: bool = False) -> Array:
    """With `in_pieces`, nothing is copied, and the result serves only to be saved in a binary file."""
    return _column(Joined(columns, columns[0].dtype), work, in_pieces)


def join_levels(levels: Sequence[Level], k: int, work: Workspace, in_pieces: bool = False) -> Level:
    """Join the shards' levels[k]."""
    word = join_columns([level.word for level in levels], work, in_pieces)
    dtype = unsigned_for(len(word))
    if k == 1:
        return Level(sum((level.first_child.astype(dtype) for level in levels), np.zeros(1, dtype)), word)
    bounds = [*(level.first_child[:-1] for level in levels), np.zeros(1, dtype)]
    before = list(accumulate(map(len, levels), initial=0))
    return Level(_column(Joined(bounds, dtype, before), work, in_pieces), word)
