"""Runs: the counts of a part of the input, in the final word ids, small enough to sort in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Ids, Unsigned
from lmkit._core.ngrams import add_up, label_children
from lmkit.corpus.tokens import TokenStore
from lmkit.counting.counts import NgramCounts
from lmkit.counting.sort import BYTES_A_TOKEN, BYTES_A_WEIGHT, MAX_TOKENS, count_ngrams
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace, ranges

_BYTES_A_WORD = 32  # of the vocabulary, in the tables of the sort; and 4 more a thread
_BYTES_AN_NGRAM = 64  # while a piece of a counts file is sorted again
_LARGEST_PIECE = 1 << 23  # n-grams, so that Ctrl-C is not kept waiting


@dataclass
class Run:
    """Orders 2 and up; the unigrams' counts are known from the vocabulary.

    The prefixes of an n-gram are in the run, if only with a count of 0. Its suffixes need not be; if they
    are, a level may have `suffix`, and merging keeps that.
    """

    levels: list[Level]
    columns: list[Unsigned]


def text_runs(store: TokenStore, n_words: int, order: int, work: Workspace) -> Iterator[Run]:
    """Cut the text anywhere, and count the n-grams that start in each part."""
    tables = min(n_words * (_BYTES_A_WORD + 4 * work.threads), work.capacity // 2)
    bytes_a_token = BYTES_A_TOKEN + store.has_weights * BYTES_A_WEIGHT
    largest = min((work.capacity - tables) // bytes_a_token, MAX_TOKENS - order)
    if store.size <= largest:
        ids, weights = store.take(0, store.size), store.take_weights(0, store.size)
        store.discard()
        trie, columns = count_ngrams(ids, n_words, order, work, weights=weights)
        del ids, weights
        yield Run(trie.levels[1:], columns[1:])
        return
    work.keep_on_disk()
    with progress("counting", store.size, "token") as bar:
        for start, stop in ranges(store.size, -(-store.size // -(-store.size // largest))):
            end = min(stop + order - 1, store.size)
            ids, weights = store.take(start, end), store.take_weights(start, end)
            trie, columns = count_ngrams(ids, n_words, order, work, end - stop, weights)
            del ids, weights
            yield Run(trie.levels[1:], columns[1:])
            del trie, columns
            bar.advance(stop - start)
    store.discard()


def _cut_before(trie: Trie, k: int, node: int) -> list[int]:
    """Return how many n-grams of each order come before one, when a prefix comes before its extensions."""
    cut = [node]
    for level in trie.levels[k:0:-1]:
        cut.insert(0, level.context_of(cut[0] - (len(cut) > 1)) + 1)
    for level in trie.levels[k + 1 :]:
        cut.append(int(level.first_child[cut[-1]]))
    return cut


def _cuts(trie: Trie, size: int, work: Workspace) -> list[list[int]]:
    """Cut the trie into pieces of at most about `size` n-grams, however skewed it is."""
    step = max(1, size // (2 * trie.order))
    places = [(k, node) for k, total in enumerate(trie.sizes) for node in range(step, total, step)]
    fine = sorted(work.map(lambda place: _cut_before(trie, *place), places), key=sum)
    cuts = [[0] * trie.order]
    for cut, following in pairwise([*fine, trie.sizes]):
        if sum(following) - sum(cuts[-1]) > size and cut != cuts[-1]:
            cuts.append(cut)
    return [*cuts, trie.sizes]


def _renumbered(
    counts: NgramCounts, low: list[int], high: list[int], new_ids: Ids, n_words: int, work: Workspace
) -> Run:
    """Return the n-grams between two cuts, sorted by their new ids. Several words may get the same id."""
    run, first = Run([], []), max(low[0] - 1, 0)
    labels, n_contexts = new_ids[first : high[0]], n_words
    for k, level in enumerate(counts.trie.levels[1:], 1):
        # The n-gram just before the piece is taken along, uncounted, since it may have children inside.
        bounds = level.first_child[first : high[k - 1] + 1].astype(np.int64)
        first = min(max(low[k] - 1, int(bounds[0])), high[k])
        contexts = np.empty(high[k] - first, np.uint32)
        label_children(bounds.clip(first, high[k]).view(np.uint64), labels, 0, contexts)
        values = counts.columns[k][first : high[k]].copy()
        values[: low[k] - first] = 0
        words = new_ids[level.word[first : high[k]]]
        first_child, word, sums, labels = add_up(contexts, words, values, n_contexts)
        run.levels.append(Level(work.stored(first_child), work.stored(word)))
        run.columns.append(work.stored(sums))
        n_contexts = len(word)
        work.release_if_full()
    return run


def file_runs(counts: NgramCounts, new_ids: Ids, n_words: int, work: Workspace) -> list[Run]:
    """Return counts that have another vocabulary as runs."""
    if len(new_ids) == n_words and np.array_equal(new_ids, np.arange(n_words)):
        return [Run(counts.trie.levels[1:], counts.columns[1:])]
    size = min(work.capacity // (_BYTES_AN_NGRAM * work.threads), _LARGEST_PIECE)
    pieces = pairwise(_cuts(counts.trie, size, work))
    return work.map(lambda piece: _renumbered(counts, *piece, new_ids, n_words, work), pieces)
