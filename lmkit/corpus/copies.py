"""Find the copies in a text. Whatever holds out a part of a text removes them first.

Some sentences recur by nature, and will recur in new text too: greetings, formulae, popular queries. Those
must keep their frequency. So a text counts as repeated only if a good share of it has one of two signs that
chance does not give: long passages that come again, or too many sentences that come just k times.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Ids, Mask, Nodes
from lmkit._core.text import find_originals
from lmkit.corpus.tokens import Corpus, document_starts
from lmkit.runtime.memory import require_memory
from lmkit.runtime.messages import log, plural
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS

NATURAL_SHARE = 0.05  # of a text may be copies. New text from the same source has about as many.
_PASSAGE = 10  # windows
_LONGEST_WINDOW = 64  # tokens
_FORMULA = 8  # A sentence that comes more often than this is taken to recur by nature.


def copied_counts(n: Array) -> Mask:
    """Return the counts that copying has made common, given that n[k] items occur k times.

    If items recur independently, at whatever rates, then k! n[k] is log-convex (Good 1953):

        k n[k]^2 <= (k + 1) n[k - 1] n[k + 1]

    Copying moves the items that occurred once to some k, which breaks this. Each n gets the benefit of its
    sampling error.
    """
    n = np.append(n, 0).astype(np.float64)
    k = np.arange(2, len(n) - 1)
    low, high = np.maximum(n - 2 * np.sqrt(n), 0), n + 2 * np.sqrt(n) + 3
    copied = np.zeros(len(n) - 1, bool)
    copied[k] = k * low[k] ** 2 > 2 * (k + 1) * high[k - 1] * high[k + 1]
    return copied


def _window(ids: Ids, work: Workspace) -> int:
    """Return how many tokens in a row seldom recur by chance: about five words, or thirty characters.

    Among N places, that takes 2 log2(N) bits. A token whose unigram entropy is H carries about H^2 / 12 bits
    in its context, since the smaller the tokens are, the better they predict each other.
    """
    counts = work.tally(ids, int(ids.max()) + 1)
    shares = counts[counts > 0] / len(ids)
    entropy = -float((shares * np.log2(shares)).sum())
    return min(max(4, round(2 * math.log2(len(ids)) / (entropy**2 / 12))), _LONGEST_WINDOW)


@dataclass(frozen=True)
class _Families:
    """A family is a sentence with its copies and near copies. Each array has an item for each sentence."""

    lengths: Nodes
    originals: Nodes  # the first sentence of its family
    sizes: Nodes  # of its family
    window: int

    @classmethod
    def of(cls, ids: Ids, work: Workspace) -> "_Families":
        slots = len(ids) + len(ids) // 4 + 1
        require_memory(8 * slots, "looking for copies", "raise --memory, or use less text", reserve=False)
        bounds, window = np.append(np.flatnonzero(ids == BOS), len(ids)), _window(ids, work)
        table = work.scratch(slots, np.uint64)
        table[:] = 0
        originals = find_originals(ids, bounds, window, table)
        return cls(np.diff(bounds), originals, np.bincount(originals)[originals], window)

    def of_copied_size(self) -> Mask:
        """Return which sentences are in a family of a size that copying has made common."""
        return copied_counts(np.bincount(np.bincount(self.originals), minlength=2))[self.sizes]

    def in_passages(self) -> Mask:
        """Return which sentences are in a long run whose originals follow each other too."""
        runs = np.cumsum(np.diff(self.originals, prepend=-2) != 1)
        return np.bincount(runs, self.lengths)[runs] >= _PASSAGE * self.window

    def ranks(self) -> Nodes:
        """Return how many sentences of its family come before each sentence."""
        order, ranks = np.argsort(self.originals, kind="stable"), np.empty_like(self.originals)
        ranks[order] = np.arange(len(order)) - self.originals[order].searchsorted(self.originals[order])
        return ranks


def copied_sentences(ids: Ids, work: Workspace) -> Mask:
    """Return which sentences to leave out as copies of earlier ones; none unless the text is repeated.

    A formula keeps the same share of its occurrences as the rest of the text does.
    """
    families = _Families.of(ids, work)
    lengths, ranks, of_copied_size = families.lengths, families.ranks(), families.of_copied_size()
    is_formula = (families.sizes > _FORMULA) & ~of_copied_size
    copies = (ranks > 0) & ~is_formula
    if lengths[copies & (of_copied_size | families.in_passages())].sum() <= NATURAL_SHARE * len(ids):
        return np.zeros(len(lengths), bool)
    kept_share = 1 - lengths[copies].sum() / lengths[~is_formula].sum()
    copies |= is_formula & (ranks >= kept_share * families.sizes)
    log.warning(
        "the text is repeated: %s of its %s are copies, which are left out",
        f"{np.count_nonzero(copies):,}",
        plural(len(copies), "sentence"),
    )
    return copies


def without_sentences(corpus: Corpus, dropped: Mask) -> Corpus:
    """Return the other sentences, in the documents that they were in."""
    starts = np.flatnonzero(corpus.ids == BOS)
    lengths = np.diff(starts, append=len(corpus.ids))
    new_starts = np.append(0, np.cumsum(lengths * ~dropped))
    ids = corpus.ids[np.repeat(~dropped, lengths)]
    documents = document_starts([new_starts[starts.searchsorted(corpus.documents)]], len(ids))
    return Corpus(corpus.vocabulary, ids, documents)
