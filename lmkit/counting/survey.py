"""The first pass over the inputs: their words, from which the vocabulary and the order follow."""

from dataclasses import dataclass, field, replace

import numpy as np

from lmkit._core.arrays import Array, Unsigned, unsigned_for
from lmkit._core.lexicon import Lexicon
from lmkit.counting.counts import NgramCounts
from lmkit.counting.runs import Run
from lmkit.errors import DataError
from lmkit.ngrams.columns import sum_at
from lmkit.ngrams.trie import Trie, unigram_level
from lmkit.runtime.messages import log
from lmkit.text.special import MARKS, UNK
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import Vocabulary, VocabularyLimits, choose_words, growing_lexicon


@dataclass(frozen=True)
class CountsFile:
    name: str
    order: int
    tokenizer: Tokenizer

    def require_order(self, order: int) -> None:
        if self.order < order:
            raise DataError(
                f"{self.name}: the counts are of order {self.order}, too low for order {order}; "
                f"count again with -n {order}, or give -n {self.order}"
            )

    def require_settings(self, tokenizer: Tokenizer) -> None:
        if not self.tokenizer.splits_like(tokenizer) and self.tokenizer.chars == tokenizer.chars:
            raise DataError(
                f"{self.name}: these are counts of {self.tokenizer.flags()}; use the same for every input"
            )
        if (self.tokenizer.chars, self.tokenizer.unk) != (tokenizer.chars, tokenizer.unk):
            flags = (
                f"{'with' if self.tokenizer.chars else 'without'} --chars and with --unk {self.tokenizer.unk}"
            )
            raise DataError(f"{self.name}: these counts were made {flags}; use the same for every input")


@dataclass(frozen=True)
class Plan:
    """What every part of the counting must agree on."""

    vocabulary: Vocabulary
    unigrams: Unsigned  # Their type is that of all counts.
    order: int
    left_out: Lexicon | None = None  # see NgramCounts
    from_files: bool = False
    is_closed: bool = False

    def counts(self, run: Run) -> NgramCounts:
        """Complete the run of all inputs."""
        trie = Trie([unigram_level(len(self.vocabulary)), *run.levels])
        return NgramCounts(
            self.vocabulary,
            trie,
            [self.unigrams, *run.columns],
            self.left_out,
            self.from_files,
            self.is_closed,
        )


def _warn_of_losses(words: int, lost: int, limits: VocabularyLimits) -> None:
    if 2 * lost > words:
        remedy = "give more text, or loosen any --min-count and --max-vocab"
        if limits.listed is not None:
            remedy = "check that --vocab lists a token a line, in the case and tokenisation of the text"
        log.warning(
            "%.0f%% of the text is outside the vocabulary and becomes <unk>; %s", 100 * lost / words, remedy
        )


@dataclass
class Survey:
    words: Lexicon  # growing
    frequencies: Array = field(default_factory=lambda: np.zeros(0, np.uint64))
    files: list[CountsFile] = field(default_factory=list)
    has_text: bool = False
    listed: Lexicon | None = None  # the words of the counts files that were made with --vocab

    def close_to(self, words: Lexicon) -> None:
        if self.listed is None:
            self.listed = growing_lexicon()
        self.listed.translate(words, UNK)

    def add_words(self, words: Lexicon, frequencies: Array) -> None:
        ids = self.words.translate(words, UNK)
        self.frequencies = np.pad(self.frequencies, (0, len(self.words) - len(self.frequencies)))
        self.frequencies[ids] += frequencies

    def add(self, other: "Survey") -> None:
        self.add_words(other.words, np.pad(other.frequencies, (0, len(other.words) - len(other.frequencies))))
        self.files += other.files
        self.has_text |= other.has_text
        if other.listed is not None:
            self.close_to(other.listed)

    def plan(self, order: int, tokenizer: Tokenizer, limits: VocabularyLimits) -> Plan:
        """Counts files remember their tokenizer, so it need be given again only if there is text too.

        They also remember their --vocab, which holds for all the inputs unless another is given.
        """
        if limits.listed is None:
            limits = replace(limits, listed=self.listed)
        if self.files and not self.has_text and tokenizer == Tokenizer():
            tokenizer = self.files[0].tokenizer
        for file in self.files:
            file.require_order(order)
            file.require_settings(tokenizer)
        lexicon, new_ids = choose_words(self.words, self.frequencies, limits)
        dtype = unsigned_for(int(self.frequencies.sum()))
        unigrams = sum_at(new_ids[: len(self.frequencies)], self.frequencies, len(lexicon), dtype)
        words = int(self.frequencies[len(MARKS) :].sum())
        _warn_of_losses(words, int(unigrams[UNK]) - int(self.frequencies[UNK]), limits)
        left_out = None
        if limits.list_left_out:
            may_show = self.frequencies >= limits.min_count  # Rarer words may have been cut as secrets.
            cut = np.flatnonzero((new_ids[: len(may_show)] == UNK) & may_show)
            left_out = self.words.select(cut[cut != UNK].astype(np.uint32))
        vocabulary, is_closed = Vocabulary(lexicon, tokenizer), limits.listed is not None
        return Plan(vocabulary, unigrams, int(order), left_out, bool(self.files), is_closed)
