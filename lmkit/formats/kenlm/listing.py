"""All the n-grams of a KenLM file, in lmkit's trie. What makes no sense raises ValueError."""

from collections.abc import Iterator

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.kenlm import HashedLexicon, MirroredSearch, ProbingSearch, Search
from lmkit._core.memory import is_sorted_level
from lmkit.formats.kenlm.layout import Layout
from lmkit.formats.kenlm.list_probing import Order, probing_orders
from lmkit.models.backoff import check_logs
from lmkit.models.zeros import LOG_ZERO
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.ngrams.union import LevelSorter, Scattered
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import NO_WORD


def _mirrored_level(search: MirroredSearch, k: int, size: int, pointers: Array, work: Workspace) -> Level:
    """Return an order as the file has it: under each n-gram's suffix lies its first word."""
    words = work.empty(size, np.uint32)
    work.each(lambda start, stop: search.words(k, start, words[start:stop]), size)

    def ascends(start: int, stop: int) -> bool:
        part = pointers[start : stop + 1]
        return bool((part[:-1] <= part[1:]).all())

    def is_sorted(span: tuple[int, int]) -> bool:
        return is_sorted_level(pointers[span[0] : span[1] + 1], words, search.n_ids)

    level = Level(pointers, words)
    if (
        (pointers[0], pointers[-1]) != (0, size)
        or not all(work.each(ascends, len(pointers) - 1))
        or not all(work.stream(is_sorted, level.spans(4 * work.grain, work)))
    ):
        raise ValueError(f"the {k + 1}-grams are out of order")
    return level


def _pointers(search: MirroredSearch, k: int, size: int, work: Workspace) -> Array:
    pointers = work.empty(size + 1, np.uint64)
    work.each(lambda start, stop: search.pointers(k, start, pointers[start:stop]), size + 1)
    return pointers


def _trie_orders(
    data: Array, layout: Layout, search: MirroredSearch, file_ids: Ids, work: Workspace
) -> Iterator[Order]:
    own_ids = np.full(search.n_ids, NO_WORD, np.uint32)
    own_ids[file_ids] = np.arange(len(file_ids))
    own_ids[0] = 0  # A mark that the file lacks has the id of <unk>.
    mirror, trie = Trie([unigram_level(search.n_ids)]), Trie([unigram_level(len(file_ids))])
    pointers = layout.unigrams.column(data, 8, "u8")[: search.n_ids + 1].copy()

    def scatter(start: int, stop: int) -> Scattered:
        rows = own_ids[mirror.rows(trie.order, start, stop)[::-1]]
        if rows.max() == NO_WORD:
            raise ValueError(f"a {len(rows)}-gram has a copy of <s> or </s> that no search finds")
        contexts = trie.locate(rows[:-1])
        if contexts.min() < 0:
            raise ValueError(f"a {len(rows)}-gram lacks its prefix")
        weights = search.weights(trie.order, start, stop).view(np.uint32)
        bar.advance(stop - start)
        return sorter.scatter(contexts, np.vstack([rows[-1], weights]))

    with progress("listing the n-grams", sum(layout.counts[1:]), "n-gram") as bar:
        for k, size in enumerate(layout.counts[1:], 1):
            is_top = k + 1 == layout.order
            mirror = Trie([*mirror.levels, _mirrored_level(search, k, size, pointers, work)])
            sorter = LevelSorter(trie.sizes[-1])
            result = sorter.sort(work.each(scatter, size), 1 if is_top else 2, work)
            trie = Trie([*trie.levels, result.level])
            yield result.level, [column.view(np.float32) for column in result.columns]
            if not is_top:
                pointers = _pointers(search, k, size, work)


def _tidy(column: Floats, is_prob: bool, work: Workspace) -> Floats:
    """Undo KenLM's use of the sign as a flag, and spell zero as ARPA files do."""

    def task(start: int, stop: int) -> None:
        part = column[start:stop]
        with np.errstate(invalid="ignore"):
            if is_prob:
                np.copysign(part, -1, out=part)
            part += 0  # -0.0 becomes 0.0
        part[part == -np.inf] = LOG_ZERO

    work.each(task, len(column))
    return column


def listed(
    name: str, data: Array, layout: Layout, search: Search, words: HashedLexicon, work: Workspace
) -> tuple[Trie, list[Floats], list[Floats]]:
    """Return the trie, the log probabilities and the log back-offs."""
    file_ids = words.file_ids(len(words))
    unigrams = [layout.unigrams.column(data, offset, "f4")[file_ids] for offset in (0, 4)]
    if isinstance(search, ProbingSearch):
        longer = probing_orders(name, data, layout, search, file_ids, unigrams, work)
    else:
        assert isinstance(search, MirroredSearch)
        longer = _trie_orders(data, layout, search, file_ids, work)
    orders = [(unigram_level(len(file_ids)), unigrams), *longer]
    log_probs = [_tidy(weights[0], True, work) for _, weights in orders]
    log_backoffs = [_tidy(weights[1], False, work) for _, weights in orders[:-1]]
    check_logs([*log_probs, *log_backoffs], work)
    return Trie([level for level, _ in orders]), log_probs, log_backoffs
