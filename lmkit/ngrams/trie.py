"""The trie. It gives each n-gram an index within its order; all else is a column over those indices."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids, Mask, Nodes, Unsigned, unsigned_for
from lmkit._core.memory import expand_contexts, gather
from lmkit._core.ngrams import TrieView, skip_sizes
from lmkit.errors import DataError
from lmkit.ngrams.columns import compress, ranks
from lmkit.runtime.workspace import Workspace, ranges

SKIP = 16  # every 16th word of one depth of the skip index is in the next
_SPARSE = 1 << 17  # Trie.rows spells out no more childless contexts than this at a time
_EVERYWHERE = (-1, 2**63 - 1)


@dataclass
class Level:
    """The n-grams of one order, sorted by context and then by word."""

    first_child: Unsigned  # context c, an n-gram of the order below, has first_child[c]:first_child[c + 1]
    word: Ids  # each n-gram's last word
    suffix: Unsigned | None = None  # the n-gram without its first word; see Trie.suffix
    skip: Ids | None = None  # the search index; see Trie.view

    def __len__(self) -> int:
        return len(self.word)

    def context_of(self, node: int) -> int:
        # A Python int would make NumPy convert the whole column.
        return int(self.first_child.searchsorted(self.first_child.dtype.type(node), "right")) - 1

    def contexts(self, start: int = 0, stop: int | None = None) -> Nodes:
        """Return the context of each n-gram of a range."""
        stop = len(self) if stop is None else stop
        out = np.empty(stop - start, np.int64)
        if stop > start:
            first, last = self.context_of(start), self.context_of(stop - 1)
            bounds = self.first_child[first : last + 1].copy()
            bounds[0] = start
            expand_contexts(bounds, first, out)
        return out

    def children(self, context: int) -> slice:
        return slice(int(self.first_child[context]), int(self.first_child[context + 1]))

    def spans(self, size: int, work: Workspace) -> Iterator[tuple[int, int]]:
        """Yield ranges of contexts that number at most `size` with their children, or are one context.

        Unlike `cut_rows`, this is a strict bound and reads the column in pieces, as a memory limit needs.
        """

        def weight(context: int) -> int:
            return context + int(self.first_child[context])

        start, end = 0, len(self.first_child) - 1
        while start < end:
            stops = range(start + 1, min(start + size, end) + 1)
            stop = start + max(1, bisect_right(stops, weight(start) + size, key=weight))
            work.release_if_full()
            yield start, stop
            start = stop

    def windows(self, bytes_each: int, work: Workspace) -> Iterator[tuple[int, int]]:
        """Yield ranges of contexts that allow random access to so many bytes of each context and child."""
        for span in self.spans(work.window_bytes // bytes_each, work):
            if work.spilling:
                work.release()
            yield span

    def sum_by_context(self, values: Array) -> Doubles:
        return np.bincount(self.contexts(), values, len(self.first_child) - 1).astype(np.float64, copy=False)

    def build_skip(self, work: Workspace) -> Ids:
        if self.skip is None:
            sizes = skip_sizes(len(self))
            skip, below, offset = work.zeros(sum(sizes), np.uint32), self.word, 0
            for size in sizes:
                part = skip[offset : offset + (len(below) + SKIP - 1) // SKIP]

                def sample(start: int, stop: int, part: Ids = part, below: Ids = below) -> None:
                    part[start // SKIP : (stop + SKIP - 1) // SKIP] = below[start:stop:SKIP]

                work.each(sample, len(below))
                below, offset = part, offset + size
            self.skip = skip
        return self.skip


def unigram_level(size: int) -> Level:
    """Unigrams are the children of the empty context, and a word's id is its index."""
    return Level(np.array([0, size], np.uint32), np.arange(size, dtype=np.uint32), np.zeros(size, np.uint32))


def level_of(contexts: Nodes, words: Ids, n_contexts: int) -> Level:
    """Return the level with these (context, word) pairs, which are sorted and distinct."""
    first_child = np.zeros(n_contexts + 1, unsigned_for(len(words)))
    first_child[1:] = np.bincount(contexts, minlength=n_contexts).cumsum()
    return Level(first_child, np.ascontiguousarray(words, np.uint32))


@dataclass
class Trie:
    """levels[k] holds the (k + 1)-grams. Every n-gram's prefix and suffix are in the trie too."""

    levels: list[Level] = field(repr=False)

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def sizes(self) -> list[int]:
        return [len(level) for level in self.levels]

    @cached_property
    def view(self) -> TrieView:
        """The trie as the kernels see it, with `find` and `match`."""
        return TrieView(self._arrays_up_to(self.order - 1, Workspace(1)))

    def suffix(self, k: int, work: Workspace, complete: bool = True) -> Unsigned:
        """Return levels[k].suffix, looking it up the first time if counting did not leave it there.

        A suffix that is absent is an error. If not `complete`, it comes out as the type's largest value.
        """
        level = self.levels[k]
        if level.suffix is None and k == 1:
            level.suffix = level.word
        if level.suffix is None:
            found = work.empty(len(level), unsigned_for(len(self.levels[k - 1])))
            self.find_suffixes(k - 1, level, self.suffix(k - 1, work, complete), found, work)
            largest = work.each(lambda start, stop: int(found[start:stop].max()), len(found))
            if complete and max(largest, default=-1) >= len(self.levels[k - 1]):
                raise DataError(
                    f"a {k + 1}-gram lacks its suffix, so a model or a counts file is damaged; "
                    "`lmkit verify` tells which"
                )
            level.suffix = found
        return level.suffix

    def find_suffixes(self, k: int, level: Level, lower: Unsigned, out: Unsigned, work: Workspace) -> None:
        """Set `out` to the suffixes in levels[k] of a level's n-grams, given those of its contexts."""
        searched = self._arrays_up_to(k, work)
        spans = ranges(len(level), work.grain)
        for window in self._search_windows(k, work):
            shared = searched, Level(level.first_child, level.word), lower, window, out.dtype
            for span, (inside, found) in zip(spans, work.distribute(_suffixes, shared, spans), strict=True):
                out[slice(*span)][inside] = found

    def _arrays_up_to(self, k: int, work: Workspace) -> list[tuple[Unsigned, Ids, Ids]]:
        """Return what a TrieView of the first k + 1 levels is made of."""
        return [(level.first_child, level.word, level.build_skip(work)) for level in self.levels[: k + 1]]

    def _search_windows(self, k: int, work: Workspace) -> Iterator[tuple[int, int]]:
        """The first and the last window are open-ended, so that absent contexts are in one too."""
        level = self.levels[k]
        n_contexts = len(level.first_child) - 1
        for start, stop in level.windows(level.first_child.itemsize + 1, work) if n_contexts else [(0, 0)]:
            yield start or _EVERYWHERE[0], stop if stop < n_contexts else _EVERYWHERE[1]

    def match(self, ids: Ids, work: Workspace) -> Nodes:
        """As TrieView.match, within the workspace's memory."""
        if not work.spilling:
            return self.view.match(ids)
        view = TrieView(self._arrays_up_to(self.order - 1, work))
        nodes = np.full((self.order, len(ids)), -1)
        nodes[0] = np.where(ids < len(self.levels[0]), ids.astype(np.int64), -1)
        for k in range(1, self.order):
            for window in self._search_windows(k, work):
                inside, found = _find_within(view, k, window, nodes[k - 1, :-1], ids[1:])
                nodes[k, 1:][inside] = found
        return nodes

    def excerpt(self, ids: Ids, work: Workspace) -> tuple["Trie", list[Nodes]]:
        """Return the trie of all words and of the n-grams that `ids` has, and their indices here."""
        nodes = self.match(ids, work)
        levels, kept = self.levels[:1], [np.arange(self.sizes[0])]
        for k in range(1, self.order):
            found = np.flatnonzero(nodes[k] >= 0)
            distinct, first = np.unique(nodes[k, found], return_index=True)
            contexts = kept[-1].searchsorted(nodes[k - 1, found[first] - 1])
            levels.append(level_of(contexts, ids[found[first]], len(kept[-1])))
            kept.append(distinct)
        return Trie(levels), kept

    def rows(self, k: int, start: int = 0, stop: int | None = None) -> Ids:
        """Return rows[j, i]: word j of n-gram start + i of levels[k]."""
        level = self.levels[k]
        stop = len(level) if stop is None else stop
        rows = np.empty((k + 1, stop - start), np.uint32)
        rows[k] = level.word[start:stop]
        if k and stop > start:
            contexts = level.contexts(start, stop)
            first = int(contexts[0])
            if contexts[-1] - first > _SPARSE + len(contexts):
                middle = (start + stop) // 2
                return np.hstack([self.rows(k, start, middle), self.rows(k, middle, stop)])
            prefixes = self.rows(k - 1, first, int(contexts[-1]) + 1)
            offsets = (contexts - first).view(np.uint64)
            for j in range(k):
                gather(prefixes[j], 0, offsets, rows[j])
        return rows

    def locate(self, rows: Ids) -> Nodes:
        """Return the index of each n-gram of `rows`, laid out as Trie.rows gives them, or -1."""
        nodes = np.where(rows[0] < len(self.levels[0]), rows[0].astype(np.int64), -1)
        for k in range(1, len(rows)):
            nodes = self.view.find(k, nodes, np.ascontiguousarray(rows[k]))
        return nodes

    def starting_with(self, word: int) -> list[slice]:
        """Return, for each order, the range of the n-grams whose first word is `word`."""
        spans = [slice(word, word + 1)]
        for level in self.levels[1:]:
            spans.append(
                slice(int(level.first_child[spans[-1].start]), int(level.first_child[spans[-1].stop]))
            )
        return spans

    def select(self, keep: Sequence[Mask | None], work: Workspace) -> "Trie":
        """Return the trie of the n-grams in `keep`, where None keeps a whole order.

        The prefixes and suffixes of kept n-grams must be kept. The words that stay are numbered anew.
        """
        levels = [unigram_level(len(self.levels[0]) if keep[0] is None else int(keep[0].sum()))]
        has_gaps = keep[0] is not None and not keep[0][: len(levels[0])].all()
        for level, contexts, own in zip(self.levels[1:], keep, keep[1:], strict=False):
            first_child = level.first_child if own is None else ranks(own, level.first_child, work)
            word = compress(level.word, own, work)
            if has_gaps and keep[0] is not None:
                word = work.gather(keep[0].cumsum(dtype=np.uint32) - np.uint32(1), word)
            first_child = compress(first_child, contexts, work, dtype=unsigned_for(len(word)))
            levels.append(Level(first_child, word))
        return Trie(levels)


def _find_within(
    view: TrieView, k: int, window: tuple[int, int], contexts: Nodes, words: Ids
) -> tuple[Nodes | slice, Nodes]:
    """Look up the pairs whose contexts lie in the window. Return which those are, and the results."""
    if window == _EVERYWHERE:
        return slice(None), view.find(k, contexts, words)
    inside = np.flatnonzero((contexts >= window[0]) & (contexts < window[1]))
    return inside, view.find(k, contexts[inside], words[inside])


def _suffixes(
    shared: tuple[list[tuple[Unsigned, Ids, Ids]], Level, Unsigned, tuple[int, int], "np.dtype[Any]"],
    span: tuple[int, int],
    _: Workspace,
) -> tuple[Nodes | slice, Unsigned]:
    """The task of `Trie.find_suffixes`, for a range of n-grams."""
    searched, level, lower, window, dtype = shared
    contexts = lower[level.contexts(*span)].astype(np.int64)
    view = TrieView(searched)
    inside, found = _find_within(view, view.order - 1, window, contexts, level.word[slice(*span)])
    return inside, found.astype(dtype)
