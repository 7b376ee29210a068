"""How shards reach their n-grams' suffixes, which lie in other shards.

The suffix of `u v w ...` starts with v, so its owner is the shard of v. Each shard groups its n-grams by
their second word, and sends every owner its share as a query. The owner looks the suffixes up, once. After
that it can count the words that precede its n-grams, and answer each query with any column's values.
Grouping is stable, so answers need no keys.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmkit._core import ngrams as kernels
from lmkit._core.arrays import Array, Nodes, Unsigned, unsigned_for
from lmkit.cluster.shards import Words, from_zero, join_columns
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.workspace import Workspace


@dataclass(frozen=True)
class Partition:
    """The owners of the suffixes of one level."""

    owners: Array  # a byte for each n-gram
    cursors: Nodes  # [range of the workspace, owner]: where its items start when grouped; the last row, end

    @classmethod
    def of(cls, owners: Array, n_owners: int, work: Workspace) -> "Partition":
        sizes = work.each(
            lambda start, stop: np.bincount(owners[start:stop], minlength=n_owners), len(owners)
        )
        cursors = np.cumsum([np.zeros(n_owners, np.int64), *sizes], axis=0)
        return cls(owners, cursors + cursors[-1].cumsum() - cursors[-1])

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Each owner's part of a column that has been grouped."""
        return list(pairwise([0, *self.cursors[-1].tolist()]))

    def group(self, column: Unsigned, work: Workspace) -> Array:
        out = work.empty(len(column), column.dtype)

        def task(start: int, stop: int) -> None:
            cursors = self.cursors[start // work.grain].copy()
            kernels.group(self.owners[start:stop], column[start:stop], cursors, out)

        work.each(task, len(column))
        return out

    def collect(self, answers: list[Array], work: Workspace) -> Array:
        """Return the owners' answers in the level's order."""
        grouped = join_columns(answers, work)
        out, bits = work.empty(len(grouped), grouped.dtype), f"u{grouped.itemsize}"

        def task(start: int, stop: int) -> None:
            cursors = self.cursors[start // work.grain].copy()
            kernels.collect(self.owners[start:stop], grouped.view(bits), cursors, out[start:stop].view(bits))

        work.each(task, len(out))
        return out


@dataclass(frozen=True)
class Query:
    """The n-grams of one shard whose second words lie in another's range."""

    roots: Unsigned  # the second word of each bigram
    levels: list[Level]  # from the trigrams up


def _inherited(level: Level, owners: Array, work: Workspace) -> Array:
    out = work.empty(len(level), np.uint8)
    work.each(lambda start, stop: np.take(owners, level.contexts(start, stop), out=out[start:stop]), len(out))
    return out


def _grouped_bounds(level: Level, contexts: Partition, work: Workspace) -> Unsigned:
    """Return first_child as it is when the contexts and their children have been grouped."""
    first_child = level.first_child
    lengths, out = (
        work.empty(len(first_child) - 1, first_child.dtype),
        work.zeros(len(first_child), first_child.dtype),
    )
    work.each(
        lambda a, b: np.subtract(first_child[a + 1 : b + 1], first_child[a:b], out=lengths[a:b]), len(lengths)
    )
    np.cumsum(contexts.group(lengths, work), dtype=out.dtype, out=out[1:])
    return out


def ask(levels: list[Level], ranges: list[Words], work: Workspace) -> tuple[list[Partition], list[Query]]:
    """Return the partition of each level from the bigrams up, and the query for each range."""
    owner_of = np.repeat(np.arange(len(ranges), dtype=np.uint8), [last - first for first, last in ranges])
    partitions = [Partition.of(owner_of[levels[0].word], len(ranges), work)]
    roots = partitions[0].group(levels[0].word, work)
    queries = [Query(roots[start:stop], []) for start, stop in partitions[0].spans]
    for level in levels[1:]:
        contexts = partitions[-1]
        partition = Partition.of(_inherited(level, contexts.owners, work), len(ranges), work)
        bounds, words = _grouped_bounds(level, contexts, work), partition.group(level.word, work)
        for query, (first, last), (start, stop) in zip(queries, contexts.spans, partition.spans, strict=True):
            query.levels.append(Level(from_zero(bounds[first : last + 1], work), words[start:stop]))
        partitions.append(partition)
    return partitions, queries


@dataclass(frozen=True)
class Links:
    """The suffixes, in this shard, of all shards' n-grams of one order."""

    nodes: Unsigned
    sizes: list[int]  # of each query

    def answers(self, column: Array, work: Workspace) -> list[Array]:
        values = work.gather(column, self.nodes)
        return [values[start:stop] for start, stop in pairwise(np.cumsum([0, *self.sizes]).tolist())]


def look_up(trie: Trie, queries: list[Query], work: Workspace) -> list[Links]:
    """Return the links of each order from the bigrams up."""
    roots = [query.roots for query in queries]
    links = [Links(join_columns(roots, work), list(map(len, roots)))]
    for k in range(1, trie.order - 1):
        levels = [query.levels[k - 1] for query in queries]
        sizes = list(map(len, levels))
        nodes, context, start = work.empty(sum(sizes), unsigned_for(trie.sizes[k])), 0, 0
        for level, n_contexts in zip(levels, links[-1].sizes, strict=True):
            contexts = links[-1].nodes[context : context + n_contexts]
            trie.find_suffixes(k, level, contexts, nodes[start : start + len(level)], work)
            context, start = context + n_contexts, start + len(level)
        links.append(Links(nodes, sizes))
    return links
