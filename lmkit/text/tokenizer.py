"""Tokenizers: how a model turns text into tokens, and tokens back into text.

Every path from text to ids takes the same two steps. `prepare` rewrites bytes and keeps the lines. The
compiled splitter then cuts each line into tokens, and looks them up. A model stores its tokenizer.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from typing import Any, ClassVar

from lmkit._core.arrays import Array
from lmkit._core.lexicon import Lexicon
from lmkit._core.splitter import Splitter
from lmkit.errors import UsageError
from lmkit.runtime.limits import MAX_WORD_BYTES
from lmkit.storage.container import Container
from lmkit.text.decoding import SPACES, without_boms
from lmkit.text.sources import Sentence, encode_sentence, is_list
from lmkit.text.special import BOS, MARKS, SPACE_TOKEN, UNK

_PRIVATE_USE = 0xE000


def is_character(token: bytes) -> bool:
    """A byte that is not UTF-8 counts as one character, as it does for the splitter."""
    return len(token.decode("utf-8", "surrogateescape")) == 1


@dataclass(frozen=True)
class Tokenizer:
    """Tokens are the words between ASCII whitespace. Other tokenizers derive from this one."""

    unk: str = "<unk>"  # a second spelling of the unknown word in text, and its spelling in output

    units: ClassVar[str] = "words"  # for messages
    chars: ClassVar[bool] = False  # the splitter cuts words into characters
    long_words: ClassVar[bool] = False  # text may run on for any length without whitespace
    rewrites: ClassVar[bool] = False  # `prepare` does more than remove byte-order marks
    space: ClassVar[bytes | None] = None  # the token that stands for a space

    def __post_init__(self) -> None:
        unk = encode_sentence(self.unk) if isinstance(self.unk, str) else b""
        if not 0 < len(unk) <= MAX_WORD_BYTES or set(unk) & set(SPACES) or unk in (*MARKS[1:], SPACE_TOKEN):
            raise UsageError(f"unk must be one word other than <s>, </s> and <space>, not {self.unk!r}")

    def prepare(self, text: bytes) -> bytes:
        """Rewrite lines for the splitter, one for one."""
        return without_boms(text)

    def splitter(self, lexicon: Lexicon) -> Splitter:
        return Splitter(lexicon, self.chars, encode_sentence(self.unk))

    def splits_like(self, other: "Tokenizer") -> bool:
        """Whether both give the same tokens, whatever they call the unknown word."""
        return {**self.header(), "unk": None} == {**other.header(), "unk": None}

    def are_tokens(self, items: list[bytes]) -> bool:
        """Whether a list from Python holds tokens, and not words that are yet to be split."""
        return True

    def as_text(self, sentence: Sentence, lexicon: Lexicon) -> Sentence:
        """Return a sentence in a form that gives its tokens once its items are joined by spaces."""
        return sentence

    def join(self, prefix: bytes, tokens: Iterable[str]) -> str:
        """Return the text that starts as `prefix` was typed, and goes on with the tokens."""
        return " ".join([*_typed_words(prefix), *tokens])

    def header(self) -> dict[str, Any]:
        """Return what a file's header holds under "text"."""
        return {"chars": self.chars, "unk": self.unk}

    def arrays(self) -> dict[str, Array]:
        """Return what a file holds of the tokenizer beside that."""
        return {}


@dataclass(frozen=True)
class Characters(Tokenizer):
    """Tokens are characters, and a run of whitespace is the token <space>."""

    units = "characters"
    chars = True
    long_words = True
    space = SPACE_TOKEN

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.unk) == 1:
            raise UsageError(f"with chars, {self.unk!r} is a token itself; give unk a longer spelling")

    def are_tokens(self, items: list[bytes]) -> bool:
        named = (*MARKS, SPACE_TOKEN, encode_sentence(self.unk))
        return all(item in named or is_character(item) for item in items)

    def as_text(self, sentence: Sentence, lexicon: Lexicon) -> Sentence:
        if not is_list(sentence):
            return sentence
        items = [encode_sentence(item) for item in sentence]  # type: ignore[arg-type]
        if not self.are_tokens(items):
            return b" ".join(items)
        spellings = {SPACE_TOKEN: b" ", **{mark: b" %s " % mark for mark in MARKS[BOS:]}}
        if unknown := {MARKS[UNK], encode_sentence(self.unk)}.intersection(items):
            # Inside a word, only a character that the model lacks is read as unknown.
            candidates = (chr(code).encode() for code in count(_PRIVATE_USE))
            spellings |= dict.fromkeys(unknown, next(c for c in candidates if lexicon.find(c) < 0))
        return b"".join(spellings.get(item, item) for item in items)

    def join(self, prefix: bytes, tokens: Iterable[str]) -> str:
        words = _typed_words(prefix)
        if without_boms(prefix).replace(b"\0", b" ")[-1:].isspace():
            words.append("")
        return " ".join(words) + "".join(" " if token == SPACE_TOKEN.decode() else token for token in tokens)


def _typed_words(text: bytes) -> list[str]:
    words = without_boms(text).replace(b"\0", b" ").split()
    return [word.decode("utf-8", "surrogateescape") for word in words if word not in MARKS[BOS:]]


def tokenizer_of(chars: bool, unk: str = "<unk>") -> Tokenizer:
    return Characters(unk) if chars else Tokenizer(unk)


def read_tokenizer(container: Container) -> Tokenizer:
    """Return a file's tokenizer. A setting that this release does not know would change scores: refuse it."""
    stored = container.header["text"]
    tokenizer = tokenizer_of(stored["chars"] is True, stored["unk"])
    container.require_known(stored, tokenizer.header())
    return tokenizer
