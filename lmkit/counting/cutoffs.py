"""Counts from which the rare n-grams were cut, as in nearly all published ones.

Each occurrence of an n-gram g is followed by a word and preceded by one, except at a sentence's ends. So

    following(g) = c(g) - sum_w c(gw)        preceding(g) = c(g) - sum_v c(vg)

are the occurrences of the longer n-grams that were cut. An estimator gives following(h) to the back-off
weight of h, and Kneser-Ney adds the cut n-grams before g to its count of different words before g.

If only the counts of 1 were cut, each such occurrence is an n-gram of its own, and nothing is lost: the
result is that of pruning the whole counts. Under a higher cut-off, the counts below it are taken to follow
a power law, which says how many different n-grams the occurrences stand for.
"""

from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Doubles, Unsigned
from lmkit.ngrams.columns import sum_at
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS

_EXPONENT = 2.5  # The number of n-grams with the count c falls about as c to the minus this.
_MOST_TERMS = 10_000


@dataclass(frozen=True)
class Cut:
    """What is missing from one order. Both columns run over the n-grams of the order below."""

    following: Unsigned  # occurrences of the cut n-grams that continue it
    preceding: Unsigned  # how many different cut n-grams end in it
    counts_of_counts: Doubles  # how many cut n-grams have the count 1, 2 and so on
    mean_count: float
    least_kept: int


def _unmatched(counts: Unsigned, shorter: Array, longer: Unsigned) -> Array:
    """Return counts less the sum of the longer n-grams' counts, each of which belongs to `shorter`."""
    return counts - np.minimum(counts, sum_at(shorter, longer, len(counts), counts.dtype.type))


def _lacks_occurrences(words: Unsigned, counts: Unsigned, longer: Unsigned, work: Workspace) -> bool:
    continued = work.each(lambda a, b: int(counts[a:b].sum(where=words[a:b] != EOS)), len(counts))
    return sum(continued) > sum(work.each(lambda a, b: int(longer[a:b].sum()), len(longer)))


def find_cut(trie: Trie, columns: list[Unsigned], k: int, work: Workspace) -> Cut | None:
    """Return what was cut from levels[k], or None if it is whole."""
    if k == 0 or not _lacks_occurrences(trie.levels[k - 1].word, columns[k - 1], columns[k], work):
        return None
    least_kept = int(columns[k].min()) if len(columns[k]) else 2
    if least_kept == 1 and not (columns[0][BOS] and columns[0][EOS]):
        return None  # Nothing was cut; only the marks are missing.
    following = _unmatched(columns[k - 1], trie.levels[k].contexts(), columns[k])
    following[trie.levels[k - 1].word == EOS] = 0
    preceding = _unmatched(columns[k - 1], trie.suffix(k, work), columns[k])
    preceding[trie.starting_with(BOS)[k - 1]] = 0

    c = np.arange(1.0, min(max(least_kept, 2), _MOST_TERMS))
    law = c**-_EXPONENT / (c**-_EXPONENT).sum()
    mean_count = float((law * c).sum())
    if mean_count > 1:
        fewest = np.ceil(preceding / (least_kept - 1))
        preceding = np.maximum(np.rint(preceding / mean_count), fewest).astype(preceding.dtype)
    # Contexts were cut too. All tokens start an n-gram of this order, but for the last k of each sentence.
    occurrences = int(columns[0].sum()) - k * int(columns[0][EOS]) - int(columns[k].sum())
    n_cut = max(occurrences, int(following.sum())) / mean_count
    return Cut(following, preceding, n_cut * law, mean_count, least_kept)
