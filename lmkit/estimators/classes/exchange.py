"""Word classes by the exchange algorithm, which cython_ext/estimators/exchange.pxi describes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lmkit._core.arrays import Floats, Ids, Mask, Nodes
from lmkit._core.estimators import Exchange, proposals_a_word
from lmkit.counting.counts import NgramCounts
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.text.special import MARKS, UNK

_FIRST = len(MARKS)  # the first word, and the first class, that is not a special token
_BLOCK_SHARE = 8  # A block has an eighth as many words as come before it, so frequent words move singly.
_LARGEST_BLOCK = 1024
_TASK = 64  # words that a thread takes at a time

Side = tuple[Nodes, Ids, Floats]  # where each word's neighbours start, the neighbours, and their counts


@dataclass(frozen=True)
class Neighbours:
    """The followers and the predecessors of each word."""

    sides: tuple[Side, Side]

    @classmethod
    def of(cls, counts: NgramCounts, skips: bool = False) -> "Neighbours":
        """With `skips`, the first and the last word of a trigram are neighbours too."""
        levels, n_words = counts.trie.levels, len(counts.vocabulary)
        pairs, weights = levels[1].contexts() << 32 | levels[1].word, counts.columns[1].astype(np.float32)
        if skips and len(levels) > 2:
            skipping = (pairs >> 32 << 32)[levels[2].contexts()] | levels[2].word
            pairs, places = np.unique(np.concatenate([pairs, skipping]), return_inverse=True)
            weights = np.bincount(places, np.concatenate([weights, counts.columns[2]])).astype(np.float32)
        pairs, weights = pairs[weights > 0], weights[weights > 0]
        left, right = (pairs >> 32).astype(np.uint32), pairs.astype(np.uint32)

        def starts(words: Ids) -> Nodes:
            return np.append(0, np.bincount(words, minlength=n_words).cumsum())

        by_right = np.argsort(right, kind="stable")
        return cls(((starts(left), right, weights), (starts(right), left[by_right], weights[by_right])))

    @property
    def seen(self) -> Mask:
        return (np.diff(self.sides[0][0]) + np.diff(self.sides[1][0])) > 0


def first_classes(n_words: int, n_classes: int, seed: list[int]) -> Ids:
    """Give each of the most frequent words a class of its own, and each other word a random one."""
    classes = np.random.RandomState(seed).randint(_FIRST, _FIRST + n_classes, n_words).astype(np.uint32)
    own = min(n_words, _FIRST + n_classes)
    classes[:own] = np.arange(own)
    return classes


def exchange(neighbours: Neighbours, start: Ids, passes: int, work: Workspace) -> Ids:
    """Return better classes, numbered without gaps. Words that were never seen join <unk>."""
    classes = np.where(start == UNK, start.max(), start)
    classes[_FIRST:][~neighbours.seen[_FIRST:]] = UNK
    classes[UNK] = UNK
    state = Exchange(neighbours.sides, classes, int(classes.max()) + 1)
    proposals = np.empty((_LARGEST_BLOCK, proposals_a_word), np.uint32)

    def propose(first: int, span: tuple[int, int]) -> None:
        state.propose(first + span[0], proposals[span[0] : span[1]])

    for _ in range(passes):
        word, moved = _FIRST, 0
        while word < len(classes):
            size = min(1 + word // _BLOCK_SHARE, _LARGEST_BLOCK, len(classes) - word)
            work.map(partial(propose, word), ranges(size, min(_TASK, -(-size // 2) if size > 8 else size)))
            moved += state.move(word, proposals[:size])
            word += size
        if not moved:
            break
    return renumbered(classes)


def renumbered(classes: Ids) -> Ids:
    """Number the classes in the order of their most frequent words."""
    _, first, inverse = np.unique(classes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.uint32)[inverse]
