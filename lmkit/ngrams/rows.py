"""N-grams spelt out in any order, as in text counts and ARPA: make their trie, and find them in it."""

import os
from collections.abc import Callable

import numpy as np

from lmkit._core.arrays import Ids, Nodes
from lmkit._core.ngrams import KEY_BITS, HashedLevel, add_up
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.workspace import Workspace

_SLOT_BYTES = 16
_SLOTS_EACH = 1.4


def distinct_pairs(contexts: Nodes, words: Ids, n_contexts: int) -> tuple[Level, Nodes]:
    """Return the level of the distinct (context, word) pairs, and each pair's index in it."""
    no_counts = np.zeros(len(words), np.uint32)
    first_child, distinct, _, nodes = add_up(
        contexts.astype(np.uint32), np.ascontiguousarray(words, np.uint32), no_counts, n_contexts
    )
    return Level(first_child, distinct), nodes.astype(np.int64)


def trie_of_rows(rows: list[Ids], n_words: int) -> tuple[Trie, list[Nodes]]:
    """Return the trie of these n-grams with all their prefixes and suffixes, and each one's index in it.

    rows[k][j, i] is word j of (k + 1)-gram i. An n-gram may be given more than once.
    """
    given = [part.shape[1] for part in rows]
    rows, levels, nodes = list(rows), [unigram_level(n_words)], [rows[0][0].astype(np.int64)]
    while len(levels) < len(rows):
        k, lower = len(levels), Trie(list(levels))
        contexts = lower.locate(rows[k][:-1])
        missing = [rows[k][:-1, contexts < 0], rows[k][1:, lower.locate(rows[k][1:]) < 0]]
        if missing[0].size or missing[1].size:
            rows[k - 1] = np.concatenate([rows[k - 1], *missing], axis=1)
            del levels[-1], nodes[-1]
            continue
        level, found = distinct_pairs(contexts, rows[k][-1], len(levels[-1]))
        levels.append(level)
        nodes.append(found[: given[k]])
    return Trie(levels), nodes


def rows_at(trie: Trie, k: int, nodes: Nodes) -> Ids:
    """As Trie.rows, for any n-grams of levels[k]."""
    rows = np.empty((k + 1, len(nodes)), np.uint32)
    for j in range(k, -1, -1):
        level = trie.levels[j]
        rows[j] = level.word[nodes]
        nodes = level.first_child.searchsorted(nodes.astype(level.first_child.dtype), "right") - 1
    return rows


def hashed_locator(trie: Trie, lookups: int, work: Workspace) -> Callable[[Ids], Nodes] | None:
    """Return a faster Trie.locate for about so many n-grams of the top order, all of whose words are known.

    As many of their first words as fit a key are looked up in a table. Return None if that would not pay,
    or if memory is short.
    """
    bits = max(trie.sizes[0] - 1, 1).bit_length()
    hashed = min(trie.order, KEY_BITS // bits)
    size = trie.sizes[hashed - 1]
    slots = int(size * _SLOTS_EACH) + 1
    if hashed < 2 or 2 * lookups < size or 4 * slots * _SLOT_BYTES > work.capacity or work.spilling:
        return None
    memory = work.scratch(2 * slots, np.uint64)
    work.each(lambda start, stop: memory[start:stop].fill(0), len(memory))
    # The seed is random, so that no file can be built to make its n-grams collide.
    table = HashedLevel(memory, bits, int.from_bytes(os.urandom(8), "little"))
    work.each(lambda start, stop: table.add(trie.rows(hashed - 1, start, stop), start), size)

    def locate(rows: Ids) -> Nodes:
        nodes = table.find(rows[:hashed])
        for k in range(hashed, len(rows)):
            nodes = trie.view.find(k, nodes, np.ascontiguousarray(rows[k]))
        return nodes

    return locate
