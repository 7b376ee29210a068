"""Add up counts whose words have different ids."""

import numpy as np

from lmkit.counting.rows import distinct_pairs
from lmkit.counting.trie import Trie, unigram_level
from lmkit.runtime.arrays import Array, Ids, Nodes, Unsigned, unsigned_for


def sum_at(nodes: Nodes, counts: Array, size: int, dtype: type) -> Unsigned:
    out: Array = np.zeros(size, dtype)
    np.add.at(out, nodes, counts.astype(dtype, copy=False))
    return out


def merge_counts(parts: list[tuple[Trie, list[Unsigned], Ids]], n_words: int) -> tuple[Trie, list[Unsigned]]:
    """Add up (trie, counts, each word's new id) of one order. Several words may get the same id."""
    dtype = unsigned_for(sum(int(counts[0].sum(dtype=np.uint64)) for _, counts, _ in parts))
    levels, columns = [unigram_level(n_words)], []
    nodes = np.concatenate([new_ids for _, _, new_ids in parts]).astype(np.int64)
    for k in range(parts[0][0].order):
        if k:
            starts = np.cumsum([0, *(trie.sizes[k - 1] for trie, _, _ in parts)])
            contexts = [nodes[starts[i] + trie.levels[k].contexts()] for i, (trie, _, _) in enumerate(parts)]
            words = [new_ids[trie.levels[k].word] for trie, _, new_ids in parts]
            level, nodes = distinct_pairs(np.concatenate(contexts), np.concatenate(words), len(levels[-1]))
            levels.append(level)
        counts = np.concatenate([counts[k] for _, counts, _ in parts])
        columns.append(sum_at(nodes, counts, len(levels[k]), dtype))
    return Trie(levels), columns
