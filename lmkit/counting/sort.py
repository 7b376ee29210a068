"""Count the n-grams of text in memory, by a radix sort that never compares two of them.

Take the occurrences of all (k-1)-grams, in the trie's order. Extend each by the word before it, and
scatter them stably by that word: they are now the occurrences of all k-grams, again in the trie's
order. Each still carries the (k-1)-gram that it came from, which is the new n-gram's suffix. So a new
n-gram starts wherever the first word or the suffix changes. The work is the same for any text, and
splits evenly between threads however skewed the words are.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Array, Ids, Unsigned
from lmkit._core.memory import tally
from lmkit._core.ngrams import (
    count_continued,
    count_nodes,
    extend,
    link_children,
    mark_first,
    number_nodes,
    place_words,
    read_previous,
    weigh_nodes,
)
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace

MAX_TOKENS = 2**31 - 1  # an occurrence has 31 bits for its position
BYTES_A_TOKEN = 28  # the text, two columns of occurrences, the previous words, and a window of a column
BYTES_A_WEIGHT = 16  # more for each token, if tokens have weights
_LONGEST_TASK = 1 << 25  # tokens, so that Ctrl-C is not kept waiting


def _scatter(
    size: int,
    n_words: int,
    count: Callable[[Ids, int, int], None],
    place: Callable[[Ids, int, int], None],
    work: Workspace,
) -> Ids:
    """Run a stable counting sort on threads, and return each word's total.

    count(histogram, start, stop) counts the words of a range; place(cursors, start, stop) moves it.
    """
    parts = max(1, min(work.threads, size // max(n_words, work.grain)), -(-size // _LONGEST_TASK))
    bounds = [size * part // parts for part in range(parts + 1)]
    table = np.zeros((parts, n_words), np.uint32)
    work.map(lambda part: count(table[part], bounds[part], bounds[part + 1]), range(parts))
    totals = table.sum(axis=0, dtype=np.uint32)
    ends = np.cumsum(totals, dtype=np.uint32)
    for row in table[::-1]:
        ends -= row
        row[:] = ends
    work.map(lambda part: place(table[part], bounds[part], bounds[part + 1]), range(parts))
    return totals


def _extend(text: Ids, occurrences: Array, previous: Ids, out: Array, n_words: int, work: Workspace) -> Array:
    """Return the occurrences of the next order, in the memory of `out`."""
    totals = _scatter(
        len(occurrences),
        n_words,
        partial(read_previous, text, occurrences, previous),
        lambda cursors, start, stop: extend(occurrences, previous, cursors, out, start, stop),
        work,
    )
    ends = np.cumsum(totals, dtype=np.uint32)
    mark_first(out, (ends - totals)[totals > 0])
    return out[: ends[-1]]


def _number(occurrences: Array, work: Workspace) -> tuple[Ids, Ids]:
    """Give each run of equal occurrences a node; return the nodes' suffixes and counts."""
    found = [part for part in work.each(partial(count_nodes, occurrences), len(occurrences)) if part[1]]
    firsts = np.cumsum([0, *(nodes for _, nodes in found)])
    suffix, counts = work.empty(firsts[-1], np.uint32), work.empty(firsts[-1], np.uint32)
    spans = list(pairwise([*(start for start, _ in found), len(occurrences)]))
    work.map(lambda i: number_nodes(occurrences, suffix, counts, firsts[i], *spans[i]), range(len(spans)))
    return suffix, counts


def _weighed(occurrences: Array, weights: Array, size: int, work: Workspace) -> Unsigned:
    """Return the sum of the weights of each node's occurrences."""
    sums = work.zeros(size, np.uint64)
    for node, rest in work.each(partial(weigh_nodes, occurrences, weights, sums), len(occurrences)):
        sums[node] += np.uint64(rest)
    return sums


def _link(contexts: Level, counts: Ids, occurrences: Array, size: int, work: Workspace) -> Ids:
    """Return first_child. A context's occurrences, unless it ends in </s>, are those of its children."""
    offsets = np.cumsum([0, *work.each(partial(count_continued, contexts.word, counts), len(contexts))])
    first_child = work.empty(len(contexts) + 1, np.uint32)
    link = partial(link_children, contexts.word, counts, occurrences, first_child, size)
    work.each(lambda start, stop: link(offsets[start // work.grain], start, stop), len(contexts))
    first_child[-1] = size
    return first_child


def _prefixes(levels: list[Level], words: Ids) -> list[int]:
    """Return the index of each prefix of `words`, as far as they are in the trie."""
    nodes = [0]
    for level, word in zip(levels, words, strict=False):
        children = level.children(nodes[-1])
        node = children.start + int(level.word[children].searchsorted(word))
        if node == children.stop or level.word[node] != word:
            break
        nodes.append(node)
    return nodes[1:]


def count_ngrams(
    text: Ids, n_words: int, order: int, work: Workspace, overlap: int = 0, weights: Array | None = None
) -> tuple[Trie, list[Unsigned]]:
    """Return the trie and the counts of at most MAX_TOKENS ids, which may start or end inside a sentence.

    Occurrences that start in the last `overlap` ids are in the trie, but are left to the next run to count.
    `weights` says how often each token's sentence occurs.
    """
    occurrences, spare = work.scratch(len(text), np.uint64), work.scratch(len(text), np.uint64)
    previous = work.scratch(len(text), np.uint32)
    with progress("sorting", order, "order") as bar:
        counts = [
            _scatter(
                len(text),
                n_words,
                lambda histogram, start, stop: tally(histogram, 0, text[start:stop], False),
                lambda cursors, start, stop: place_words(text, cursors, occurrences, start, stop),
                work,
            )
        ]
        levels = [unigram_level(n_words)]
        weighed = [] if weights is None else [_weighed(occurrences, weights, n_words, work)]
        for k in range(1, order):
            bar.advance()
            occurrences, spare = _extend(text, occurrences, previous, spare, n_words, work), occurrences
            if k == order - 1:
                del spare, previous
            suffix, count = _number(occurrences, work)
            word = suffix if k == 1 else work.gather(levels[-1].word, suffix)
            last = _prefixes(levels, text[-k:])[k - 1 :]  # Nothing follows this occurrence.
            counts[-1][last] -= 1
            levels.append(Level(_link(levels[-1], counts[-1], occurrences, len(word), work), word, suffix))
            counts[-1][last] += 1
            counts.append(count)
            if weights is not None:
                weighed.append(_weighed(occurrences, weights, len(count), work))
                counts[-2] = counts[-2][:0].copy()  # It has served for linking.
    columns: list[Unsigned] = [*(weighed or counts)]
    for start in range(len(text) - overlap, len(text)):
        for column, node in zip(columns, _prefixes(levels, text[start:]), strict=False):
            column[node] -= 1 if weights is None else weights[start]
        work.release_if_full()
    return Trie(levels), columns
