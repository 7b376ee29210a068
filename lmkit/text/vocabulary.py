"""Vocabularies: the three marks, then words by falling frequency, with ties in byte order."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmkit._core.arrays import Array, Ids, Mask
from lmkit._core.lexicon import Lexicon
from lmkit._core.tokenizer import Tokenizer
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_WORD_BYTES
from lmkit.text.decoding import SPACES
from lmkit.text.sources import encode_sentence

UNK, BOS, EOS = 0, 1, 2  # as in _core/types.pxd
NO_WORD = 0xFFFFFFFF
MARKS = (b"<unk>", b"<s>", b"</s>")
SPACE_TOKEN = b"<space>"
_OVERREAD = 16  # as in _core/lexicon.pxd


def is_character(token: bytes) -> bool:
    """A byte that is not UTF-8 counts as one, as it does for the tokenizer."""
    return len(token.decode("utf-8", "surrogateescape")) == 1


def lexicon_of(words: Iterable[bytes], growing: bool = False) -> Lexicon:
    words = list(words)
    offsets = np.cumsum([0, *map(len, words)]).astype(np.uint32)
    text = np.frombuffer(bytearray(b"".join(words) + bytes(_OVERREAD)), np.uint8)
    return Lexicon(text, offsets, growing=growing)


def growing_lexicon() -> Lexicon:
    return lexicon_of(MARKS, growing=True)


@dataclass(frozen=True)
class TextSettings:
    """What a model remembers of how its text was read."""

    chars: bool = False
    unk: str = "<unk>"  # a second spelling of the unknown word in text, and its spelling in output

    def __post_init__(self) -> None:
        unk = encode_sentence(self.unk) if isinstance(self.unk, str) else b""
        if not 0 < len(unk) <= MAX_WORD_BYTES or set(unk) & set(SPACES) or unk in (*MARKS[1:], SPACE_TOKEN):
            raise UsageError(f"unk must be one word other than <s>, </s> and <space>, not {self.unk!r}")
        if self.chars and len(self.unk) == 1:
            raise UsageError(f"with chars, {self.unk!r} is a token itself; give unk a longer spelling")

    def tokenizer(self, lexicon: Lexicon) -> Tokenizer:
        return Tokenizer(lexicon, self.chars, encode_sentence(self.unk))


@dataclass(frozen=True)
class Vocabulary:
    lexicon: Lexicon  # word 0 is always spelt <unk> here
    settings: TextSettings

    def __len__(self) -> int:
        return len(self.lexicon)

    def __reduce__(self) -> tuple[type, tuple[Lexicon, TextSettings]]:
        return Vocabulary, (self.lexicon, self.settings)

    @cached_property
    def tokenizer(self) -> Tokenizer:
        return self.settings.tokenizer(self.lexicon)

    @cached_property
    def for_output(self) -> Lexicon:
        """The words, with the unknown one as the user spells it."""
        unk = encode_sentence(self.settings.unk)
        if unk == MARKS[UNK]:
            return self.lexicon
        result = lexicon_of([unk], growing=True)
        result.translate(self.lexicon.select(np.arange(1, len(self), dtype=np.uint32)), UNK)
        return result

    def word(self, index: int) -> str:
        if index == UNK:
            return self.settings.unk
        return self.lexicon.word(index).decode("utf-8", "surrogateescape")

    def index(self, word: str | bytes) -> int:
        """Return a token's id; UNK if it is unknown."""
        spelling = encode_sentence(word)
        return max(
            UNK, self.lexicon.find(SPACE_TOKEN if self.settings.chars and spelling == b" " else spelling)
        )


@dataclass(frozen=True)
class VocabularyLimits:
    """Which words keep their identity. The others become <unk>."""

    listed: Lexicon | None = None
    min_count: int = 1
    max_vocab: int | None = None

    def __post_init__(self) -> None:
        check_integer("min_count", self.min_count, 1)
        if self.max_vocab is not None:
            check_integer("max_vocab", self.max_vocab, 1)


def _rank(lexicon: Lexicon, words: Ids, frequencies: Array) -> Ids:
    """Sort words by falling frequency, then by bytes: a radix sort, four bytes a round, of the ties."""
    words = words.copy()
    tied = np.arange(len(words))  # the places in `words` that are not settled
    values = np.unique(frequencies)
    groups = (len(values) - np.searchsorted(values, frequencies)).astype(np.uint64)
    for start in range(0, MAX_WORD_BYTES + 1, 4):
        if not len(tied):
            break
        keys = groups << np.uint64(32) | lexicon.slices(words[tied], start)
        order = np.argsort(keys)
        keys = keys[order]
        words[tied] = words[tied][order]
        differs = np.concatenate(([True], keys[1:] != keys[:-1], [True]))
        again = ~(differs[:-1] & differs[1:])
        tied, groups = tied[again], np.cumsum(differs[:-1], dtype=np.uint64)[again]
    return words


def choose_words(seen: Lexicon, frequencies: Array, limits: VocabularyLimits) -> tuple[Lexicon, Ids]:
    """Return the final lexicon, and the id in it of each word of `seen`, which must be growing."""
    allowed: Mask
    if limits.listed is None:
        allowed = np.ones(len(seen), bool)
    else:
        listed = seen.translate(limits.listed, UNK)
        frequencies = np.pad(frequencies, (0, len(seen) - len(frequencies)))
        allowed = np.zeros(len(seen), bool)
        allowed[listed] = True
    if limits.min_count > 1:
        allowed &= frequencies >= limits.min_count
    allowed[: len(MARKS)] = False
    candidates = np.flatnonzero(allowed).astype(np.uint32)
    ranked = _rank(seen, candidates, frequencies[candidates])[: limits.max_vocab]
    kept = np.concatenate((np.arange(len(MARKS), dtype=np.uint32), ranked))
    new_ids = np.full(len(seen), UNK, np.uint32)
    new_ids[kept] = np.arange(len(kept))
    return seen.select(kept), new_ids
