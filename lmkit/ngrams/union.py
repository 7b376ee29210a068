"""Levels from n-grams that come in any order, and the union of tries, on all threads."""

from dataclasses import dataclass

import numpy as np

from lmkit._core import ngrams as kernels
from lmkit._core.arrays import Ids, Nodes
from lmkit.errors import DataError
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.workspace import Workspace

MAX_NGRAMS = 2**32 - 2  # in one order
_BUCKET_BITS = 7

Scattered = tuple[Ids, Nodes]  # records, and where each bucket of them starts


@dataclass(frozen=True)
class Sorted:
    level: Level
    columns: list[Ids]  # what came with the words
    repeat: tuple[Ids, Ids] | None  # two records of one n-gram, if any was given twice; the first is kept


class LevelSorter:
    """Sorts n-grams in two steps: `scatter` each piece into buckets, on any thread, then `sort` them all."""

    def __init__(self, n_contexts: int) -> None:
        self._contexts = n_contexts
        self._shift = max(10, n_contexts.bit_length() - _BUCKET_BITS)
        self._buckets = (n_contexts >> self._shift) + 1

    def scatter(self, contexts: Nodes, columns: Ids) -> Scattered:
        """columns[0] holds the last words. N-grams with a negative context are left out."""
        return kernels.scatter(contexts, columns, self._shift, self._buckets)

    def sort(self, pieces: list[Scattered], n_columns: int, work: Workspace) -> Sorted:
        """Return the level, and the first `n_columns` columns after the words."""
        bounds = np.array([starts for _, starts in pieces], np.int64).reshape(-1, self._buckets + 1)
        offsets = bounds.sum(axis=0).tolist()
        if offsets[-1] > MAX_NGRAMS:
            raise DataError(f"an order is past the limit of {MAX_NGRAMS:,} n-grams; prune the models first")
        columns = [work.empty(offsets[-1], np.uint32) for _ in range(1 + n_columns)]
        first_child = work.zeros(self._contexts + 1, np.uint32)

        def sort_bucket(b: int) -> tuple[slice, tuple[Ids, Ids] | None]:
            records, size = np.empty((offsets[b + 1] - offsets[b], pieces[0][0].shape[1]), np.uint32), 0
            for (piece, _), (start, stop) in zip(pieces, bounds[:, b : b + 2].tolist(), strict=True):
                records[size : size + stop - start] = piece[start:stop]
                size += stop - start
                work.release_if_full()  # Each piece may bring a huge page into memory.
            first, out = b << self._shift, [column[offsets[b] : offsets[b + 1]] for column in columns]
            kept, twice = kernels.sort_bucket(
                records, first, first_child[first + 1 :][: 1 << self._shift], out
            )
            repeat = None if twice is None else (records[twice[0]].copy(), records[twice[1]].copy())
            return slice(offsets[b], offsets[b] + kept), repeat

        done = work.map(sort_bucket, np.flatnonzero(np.diff(offsets)).tolist())
        repeat = next((repeat for _, repeat in done if repeat is not None), None)
        np.cumsum(first_child, out=first_child)
        if repeat is not None:
            columns = [
                np.concatenate([column[span] for span, _ in done], out=work.empty(first_child[-1], np.uint32))
                for column in columns
            ]
        level = Level(first_child, columns[0])
        level.build_skip(work)
        return Sorted(level, columns[1:], repeat)


def follow(level: Level, k: int, contexts: Ids, words: Ids, other: Trie, work: Workspace) -> Ids:
    """Return the index in other.levels[k] of each n-gram of a level, or the largest number if it is absent.

    `contexts` is that result for the order below, and `words` has the other trie's id of each word.
    """
    found, view = work.empty(len(level), np.uint32), other.view

    def find(start: int, stop: int) -> None:
        theirs = contexts[level.contexts(start, stop)].astype(np.int64)
        found[start:stop] = view.find(k, theirs, words[level.word[start:stop]])

    work.each(find, len(level))
    return found


def _united_level(parts: list[tuple[Level, Ids, Ids]], n_contexts: int, work: Workspace) -> Level:
    sorter, pieces = LevelSorter(n_contexts), []
    for part in parts:

        def scatter(start: int, stop: int, part: tuple[Level, Ids, Ids] = part) -> Scattered:
            level, contexts, words = part
            new_contexts = contexts[level.contexts(start, stop)].astype(np.int64)
            return sorter.scatter(new_contexts, words[level.word[start:stop]][None])

        pieces += work.each(scatter, len(part[0]))
    return sorter.sort(pieces, 0, work).level


def unite(tries: list[tuple[Trie, Ids]], n_words: int, work: Workspace) -> tuple[Trie, list[list[Ids]]]:
    """Return the union of tries, given each with its words' new ids, and each one's new indices by order."""
    levels, nodes = [unigram_level(n_words)], [[words] for _, words in tries]
    for k in range(1, max(trie.order for trie, _ in tries)):
        deep = [(trie.levels[k], own) for (trie, _), own in zip(tries, nodes, strict=True) if k < trie.order]
        levels.append(_united_level([(level, own[-1], own[0]) for level, own in deep], len(levels[-1]), work))
        union = Trie(list(levels))
        for level, own in deep:
            own.append(follow(level, k, own[-1], own[0], union, work))
    return Trie(levels), nodes
