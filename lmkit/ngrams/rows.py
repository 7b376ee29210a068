"""A trie from n-grams that are spelt out, in any order, as text counts and ARPA files have them."""

import numpy as np

from lmkit._core.arrays import Ids, Nodes
from lmkit._core.ngrams import add_up
from lmkit.ngrams.trie import Level, Trie, unigram_level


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
