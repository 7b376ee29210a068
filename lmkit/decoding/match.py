"""Labels and known words as the search takes them. matching.py makes them for each kind of model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np

from lmkit._core.arrays import Doubles, Ids, Mask
from lmkit._core.decoding import Labels, SpellingTree
from lmkit.decoding.labels import Alphabet
from lmkit.decoding.phrases import PUNCTUATION, Weights
from lmkit.errors import UsageError
from lmkit.runtime.messages import log, plural, shown
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import UNK
from lmkit.text.vocabulary import Vocabulary


def decoded(text: bytes) -> str:
    return text.decode("utf-8", "surrogateescape")


def spellable(words: Iterable[bytes], letters: bytes) -> Mask:
    return np.array([not word.translate(None, letters) for word in words], bool)


@dataclass(frozen=True)
class Match:
    """Labels as the search takes them, and the words that it knows."""

    alphabet: Alphabet  # in the model's case
    labels: Labels
    vocabulary: Vocabulary | None = None
    closed: bool = False
    of_words: bool = False  # the model's tokens are words that the labels spell
    joiner: str = " "  # what stands between words in a transcript
    glues: bool = False  # but nothing does where no label ended the word
    recase: Callable[[str], str] = str  # what was done to the labels
    spellings: list[bytes] = field(default_factory=list)  # of the known words
    written: list[str] | None = None  # those words, where the labels are not their letters
    tokens: Ids = field(default_factory=lambda: np.zeros(0, np.uint32))  # their ids in the model
    # The natural-log unigram probability of each id; 0 unless `of_words`. That of <unk> is one word's share.
    log_probs: Doubles = field(default_factory=lambda: np.zeros(1))
    log_unknown_share: float = 0.0  # as the model gives it, in log10
    _trees: dict[float, SpellingTree] = field(default_factory=dict)

    @property
    def log_unknown(self) -> float:
        return float(self.log_probs[UNK])

    def tree(self, alpha: float) -> SpellingTree:
        """Return the tree of the known words. That of the last weight is kept."""
        if (tree := self._trees.get(alpha)) is None:
            tree = SpellingTree(
                self.spellings, self.tokens, (alpha * self.log_probs[self.tokens]).astype("f4")
            )
            self._trees.clear()
            self._trees[alpha] = tree
        return tree

    def text_of(self, spelling: bytes, entry: int) -> str:
        """Return a word as a transcript has it. An unfinished pronunciation has no text."""
        if self.written is None:
            return spelling.decode("utf-8", "replace")
        return self.written[entry] if entry >= 0 else ""

    @cached_property
    def _letters(self) -> bytes:
        return bytes(set(b"".join(self.alphabet.spellings)))

    def _as_labels_write(self, text: str) -> str:
        """Put text in the labels' case, if they have only one, and drop the punctuation that they lack."""
        own = decoded(b" ".join(self.alphabet.spellings))
        text = text.lower() if own == own.lower() else text.upper() if own == own.upper() else text
        lacking = dict.fromkeys(set(PUNCTUATION + "\t\r") - set(own), " ")
        return text.translate(str.maketrans(lacking | ({} if "\u2019" in own else {"\u2019": "'"})))

    def spelt_phrases(self, hotwords: Weights) -> tuple[Weights, list[bytes], Ids, Doubles]:
        """Return the hot words that can be spelt, and their unknown words with ids and estimates."""
        if hotwords and self.written is not None:
            raise UsageError("hot words need labels that spell letters, and this lexicon has pronunciations")
        text = "\n".join(phrase.replace("\n", " ") for phrase in hotwords)
        texts = encode_sentence(self._as_labels_write(text)).split(b"\n") if hotwords else []
        fits = spellable(texts, self._letters + b" ").tolist()
        if not all(fits):
            first = shown(encode_sentence(list(hotwords)[fits.index(False)]))
            log.warning(
                "skipped %s that the labels cannot spell, such as %s",
                plural(fits.count(False), "hot word"),
                first,
            )
        weights = dict(compress(hotwords.items(), fits))
        words = []
        if self.closed or self.of_words:
            words = list(dict.fromkeys(b" ".join(compress(texts, fits)).split()))
        ids = np.full(len(words), UNK)
        if self.vocabulary and self.of_words:
            ids = np.maximum(UNK, np.fromiter(map(self.vocabulary.finder.find, words), np.int64))
        is_new = (ids == UNK) | self.closed
        tokens = ids[is_new].astype(np.uint32)
        return weights, list(compress(words, is_new.tolist())), tokens, self.log_probs[tokens]
