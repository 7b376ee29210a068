"""Recover the n-grams of a probing file, which holds only their 64-bit keys.

Every n-gram's prefix and suffix are in the file. So the n-grams `u x v` are among the pairs of an
(n-1)-gram `u x` and an (n-1)-gram `x v`, and the file marks which (n-1)-grams are a prefix or a suffix of a
longer one. The key of a pair is the xor of a left term, from u, and a right term, from the key of `x v`.
Each pair is tried against a Bloom filter of the table's keys, and the few that pass against the table.

For bigrams x is empty, so all pairs of words are tried. Higher orders have fewer pairs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids, Nodes
from lmkit._core.kenlm import KeyFinder, ProbingSearch, suffix_terms, word_terms
from lmkit.errors import DataError
from lmkit.formats.kenlm.layout import Layout, Table
from lmkit.ngrams.trie import Level, unigram_level
from lmkit.ngrams.union import MAX_NGRAMS, LevelSorter, Scattered
from lmkit.runtime.messages import log, progress
from lmkit.runtime.workspace import Workspace, ranges

Order = tuple[Level, list[Floats]]  # with its log probabilities, and below the top order its back-offs

_SIGN = np.uint32(1 << 31)
_FILTER_BITS = 16  # for each key, at least
_PAIRS_A_TASK = 1 << 27
_WORTH_SORTING = 1 << 18  # pairs in a group
# Measured on one core. They serve only to tell the user how long to wait.
_SECONDS_A_WORD_PAIR = 1.5e-9
_SECONDS_AN_NGRAM = 2e-6


@dataclass(frozen=True)
class _Found:
    """The n-grams of one order."""

    level: Level
    weights: list[Floats]  # with their flags
    keys: Array
    first_words: Ids  # as the file numbers them


@dataclass(frozen=True)
class _Side:
    """The (n-1)-grams that may be the left or the right part of an n-gram, in groups by the middle part."""

    starts: Ids
    nodes: Ids
    terms: Array

    def sort(self, group: int) -> None:
        span = slice(self.starts[group], self.starts[group + 1])
        order = np.argsort(self.terms[span])
        self.nodes[span], self.terms[span] = self.nodes[span][order], self.terms[span][order]


def _sides(lower: _Found, work: Workspace) -> tuple[_Side, _Side]:
    level, (probs, backoffs) = lower.level, (column.view(np.uint32) for column in lower.weights)
    suffixes = level.suffix
    assert suffixes is not None

    def left_groups(start: int, stop: int) -> Nodes:
        return np.where(backoffs[start:stop] != _SIGN, suffixes[start:stop].astype(np.int64), -1)

    def right_groups(start: int, stop: int) -> Nodes:
        return np.where(probs[start:stop] < _SIGN, level.contexts(start, stop), -1)

    def side(is_left: bool) -> _Side:
        sorter, groups = LevelSorter(len(level.first_child) - 1), left_groups if is_left else right_groups

        def scatter(start: int, stop: int) -> Scattered:
            return sorter.scatter(groups(start, stop), np.arange(start, stop, dtype=np.uint32)[None])

        grouped = sorter.sort(work.each(scatter, len(level)), 0, work).level
        sources = work.gather(lower.first_words if is_left else lower.keys, grouped.word)
        terms, terms_of = work.empty(len(grouped), np.uint64), word_terms if is_left else suffix_terms
        work.each(lambda start, stop: terms_of(sources[start:stop], terms[start:stop]), len(terms))
        return _Side(grouped.first_child.view(np.uint32), grouped.word, terms)

    return side(True), side(False)


def _tasks(left: _Side, right: _Side, work: Workspace) -> list[tuple[int, int, int]]:
    """Sort the large groups. Return ranges of the left terms, each with its number of pairs."""

    def plan(first: int, last: int) -> list[tuple[int, int, int]]:
        lefts, rights = (np.diff(side.starts[first : last + 1]).astype(np.int64) for side in (left, right))
        for group in (first + np.flatnonzero(lefts * rights >= _WORTH_SORTING)).tolist():
            left.sort(group)
            right.sort(group)
        before = np.append(0, np.repeat(rights, lefts).cumsum())  # the pairs before each left term
        cuts = np.unique([*before.searchsorted(np.arange(0, before[-1], _PAIRS_A_TASK)), len(before) - 1])
        bounds = (cuts + int(left.starts[first])).tolist()
        return list(zip(bounds, bounds[1:], np.diff(before[cuts]).tolist(), strict=False))

    return [task for part in work.each(plan, len(left.starts) - 1) for task in part]


def _column_at(data: Array, table: Table, offset: int, dtype: str, slots: Ids, work: Workspace) -> Array:
    stored, packed = table.column(data, offset, dtype), work.empty(table.size, dtype)
    work.each(lambda start, stop: np.copyto(packed[start:stop], stored[start:stop]), table.size)
    return work.gather(packed, slots)


def _next_order(
    name: str, data: Array, layout: Layout, search: ProbingSearch, k: int, lower: _Found, work: Workspace
) -> _Found:
    table, sorter = layout.tables[k - 1], LevelSorter(len(lower.level))
    filter_size = 2 << (_FILTER_BITS * layout.counts[k] // 128).bit_length()
    bloom = work.scratch(filter_size, np.uint64)
    bloom[:] = 0
    finder = KeyFinder(search, k, bloom)
    occupied = sum(finder.add(*span) for span in ranges(table.size, work.grain))
    left, right = _sides(lower, work)
    tasks = _tasks(left, right, work)

    def match(task: tuple[int, int, int]) -> tuple[Scattered, int, int]:
        start, stop, pairs = task
        first, last = left.starts.searchsorted(np.array([start, stop - 1], np.uint32), "right")
        groups = slice(first - 1, last + 1)
        found = finder.match(left.starts[groups], left.terms, right.starts[groups], right.terms, start, stop)
        prefixes, suffixes = left.nodes[found[0]], right.nodes[found[1]]
        columns = np.vstack([lower.level.word[suffixes], suffixes, found[2], lower.first_words[prefixes]])
        return sorter.scatter(prefixes.astype(np.int64), columns), len(prefixes), pairs

    pieces, matches = [], 0
    with progress(f"listing the {k + 1}-grams", sum(task[2] for task in tasks), "pair") as bar:
        for piece, size, pairs in work.stream(match, tasks):
            pieces.append(piece)
            matches += size
            bar.advance(pairs)
            if matches > 2 * occupied + 100:
                raise ValueError(f"many {k + 1}-grams share a key")
    result = sorter.sort(pieces, 3, work)
    level, (suffixes, slots, first_words) = result.level, result.columns
    level.suffix = suffixes
    hits = work.tally(slots, table.size)
    matched = sum(work.each(lambda start, stop: np.count_nonzero(hits[start:stop]), table.size))
    if matched < max(occupied, layout.counts[k]):
        lost = max(occupied, layout.counts[k]) - matched
        raise ValueError(f"{lost:,} of its {k + 1}-grams are not made of its shorter ones")
    if len(level) > matched:
        log.warning(
            "%s: %d more %d-grams are listed than were stored, since they have the keys of others; "
            "KenLM scores them as they are listed",
            *(name, len(level) - matched, k + 1),
        )
    if k + 1 == layout.order:
        return _Found(level, [_column_at(data, table, 8, "u4", slots, work).view(np.float32)], slots, slots)
    weights = [_column_at(data, table, at, "u4", slots, work).view(np.float32) for at in (8, 12)]
    return _Found(level, weights, _column_at(data, table, 0, "u8", slots, work), first_words)


def _duration(seconds: float) -> str:
    if seconds < 2:
        return "a moment"
    if seconds < 120:
        return f"about {seconds:.0f} seconds"
    return f"about {seconds / 60:.0f} minutes" if seconds < 7200 else f"about {seconds / 3600:.0f} hours"


def probing_orders(
    name: str,
    data: Array,
    layout: Layout,
    search: ProbingSearch,
    file_ids: Ids,
    unigrams: list[Floats],
    work: Workspace,
) -> Iterator[Order]:
    """Yield the orders from the bigrams up."""
    if max(table.size for table in layout.tables) > MAX_NGRAMS:
        raise DataError(f"{name}: a table has over {MAX_NGRAMS:,} slots, which is too many to list")
    seconds = _SECONDS_A_WORD_PAIR * len(file_ids) ** 2 + _SECONDS_AN_NGRAM * sum(layout.counts)
    log.info(
        "%s: a probing file holds only hashes; finding its n-grams among %s words will take %s",
        *(name, f"{len(file_ids):,}", _duration(seconds / work.threads)),
    )
    # A mark that the file lacks has the id of <unk>, and must not be found in <unk>'s n-grams.
    flags = [column.copy() for column in unigrams]
    for column in flags:
        column[1:][file_ids[1:] == 0] = -0.0
    found = _Found(unigram_level(len(file_ids)), flags, file_ids.astype(np.uint64), file_ids)
    for k in range(1, layout.order):
        found = _next_order(name, data, layout, search, k, found, work)
        yield found.level, found.weights
