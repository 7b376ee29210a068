"""Raw n-gram counts."""

from dataclasses import dataclass, replace

import numpy as np

from lmkit._core.arrays import Array, Ids, Unsigned
from lmkit._core.lexicon import Lexicon
from lmkit.counting.cutoffs import Cut, find_cut
from lmkit.counting.sort import count_ngrams
from lmkit.errors import DataError
from lmkit.ngrams.trie import Trie, level_of
from lmkit.runtime.limits import MAX_TOTAL_COUNT
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS
from lmkit.text.vocabulary import Vocabulary


def check_total(name: str, *columns: Array) -> None:
    if sum(column.sum(dtype=np.float64) for column in columns) > MAX_TOTAL_COUNT:
        raise DataError(f"{name}: the counts add up to more than the limit of 10^18; scale them down")


@dataclass(frozen=True)
class NgramCounts:
    """How often each n-gram of each order occurs. <s> and </s> occur once a sentence."""

    vocabulary: Vocabulary
    trie: Trie
    columns: list[Unsigned]
    left_out: Lexicon | None = None  # the words that became <unk> and reach --min-count, if they are wanted
    from_files: bool = False  # Some came as counts, and so may have been cut.
    is_closed: bool = False  # The vocabulary was given as a list, so further text must not add to it.
    cuts: tuple[Cut | None, ...] = ()  # for each order, once `with_cuts` has looked

    def with_cuts(self, work: Workspace) -> "NgramCounts":
        """Return the counts as an estimator needs them: with what is missing from each order."""
        if not self.from_files:
            return self
        return replace(
            self, cuts=tuple(find_cut(self.trie, self.columns, k, work) for k in range(self.trie.order))
        )

    def cut(self, k: int) -> Cut | None:
        """Return what is missing from levels[k]; None if nothing is."""
        return self.cuts[k] if k < len(self.cuts) else None

    @property
    def totals(self) -> dict[str, int]:
        unigrams = self.columns[0]
        marks = int(unigrams[BOS]) + int(unigrams[EOS])
        return {"sentences": int(unigrams[EOS]), "words": int(unigrams.sum(dtype=np.uint64)) - marks}

    def truncated(self, order: int) -> "NgramCounts":
        return NgramCounts(self.vocabulary, Trie(self.trie.levels[:order]), self.columns[:order])

    def extended(self, order: int) -> "NgramCounts":
        """Add empty orders up to `order`, if the longest n-grams are all whole sentences."""
        levels, columns = list(self.trie.levels), list(self.columns)
        if len(levels) >= order:
            return self
        top, first = levels[-1], self.trie.starting_with(BOS)[-1]
        if 0 < len(top) == first.stop - first.start and (top.word == EOS).all():
            while len(levels) < order:
                levels.append(level_of(np.zeros(0, np.int64), top.word[:0], len(levels[-1])))
                columns.append(columns[0][:0])
        return NgramCounts(self.vocabulary, Trie(levels), columns)

    def predicted(self, k: int) -> Unsigned:
        """Return the raw counts of levels[k], but 0 for the unigram <s>, which is never predicted."""
        if k:
            return self.columns[k]
        unigrams = self.columns[0].copy()
        unigrams[BOS] = 0
        return unigrams

    def adjusted(self, k: int, work: Workspace) -> Unsigned:
        """Return Kneser-Ney's counts of levels[k]: how many different words precede each n-gram.

        The top order, and the n-grams that start with <s>, keep their raw counts.
        """
        if k == self.trie.order - 1:
            return self.predicted(k)
        raw = self.columns[k]
        counts = work.converted(work.tally(self.trie.suffix(k + 1, work), len(raw)), raw.dtype)
        if (cut := self.cut(k + 1)) is not None:
            counts += cut.preceding
        span = self.trie.starting_with(BOS)[k]
        source, target = self.predicted(k)[span], counts[span]
        work.each(lambda start, stop: np.copyto(target[start:stop], source[start:stop]), len(source))
        return counts


def counts_of(ids: Ids, vocabulary: Vocabulary, order: int, work: Workspace) -> NgramCounts:
    """Count a text that is in memory."""
    return NgramCounts(vocabulary, *count_ngrams(ids, len(vocabulary), order, work))
