"""Tokenizers: how a model turns text into tokens, and tokens back into text.

Every path from text to ids takes the same two steps. `prepare` normalises and tokenizes bytes, and keeps
the lines. The compiled splitter then cuts each line at whitespace, and looks the tokens up. Text that is
token ids already goes through a table instead. A model stores its tokenizer.
"""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import count
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from lmkit._core.arrays import Array, Ids
from lmkit._core.lexicon import Lexicon, Splitter
from lmkit.errors import DataError, Error, UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import DEFAULT_UNK
from lmkit.runtime.limits import MAX_TOKEN_IDS, MAX_WORD_BYTES
from lmkit.storage.container import Container
from lmkit.text.sentences import SPACES, Sentence, encode_sentence, is_ids, is_list, without_boms
from lmkit.text.special import BOS, EOS, MARKS, NO_WORD, SPACE_TOKEN, UNK, lexicon_of

if TYPE_CHECKING:  # These are imported only for the models that need them.
    from lmkit.text.rewriter import Rewriter
    from lmkit.text.subwords import Library

_NUMERAL = re.compile(rb"0|[1-9][0-9]{0,7}")

NORMALIZE_VERSION = 2  # of what the steps do; see normalizers.py
_PRIVATE_USE = 0xE000
# Models and counts that differ only in these settings can be used together.
_MINOR = dict.fromkeys(("unk", "eos_id", "normalize_version"))


def is_character(token: bytes) -> bool:
    """A byte that is not UTF-8 counts as one character, as it does for the splitter."""
    return len(token.decode("utf-8", "surrogateescape")) == 1


@dataclass(frozen=True)
class Tokenizer:
    """Tokens are the words between ASCII whitespace. Other tokenizers derive from this one."""

    unk: str = DEFAULT_UNK  # a second spelling of the unknown word in text, and its spelling in output
    normalize: tuple[str, ...] = ()  # the steps that come before the splitting
    eos_id: int | None = None  # the token id that ends a sentence, if the user named one
    normalize_version: int = field(default=NORMALIZE_VERSION, kw_only=True)

    units: ClassVar[str] = "words"  # for messages
    chars: ClassVar[bool] = False  # the splitter cuts words into characters
    space: ClassVar[bytes | None] = None  # the token that stands for a space

    def __post_init__(self) -> None:
        unk = encode_sentence(self.unk) if isinstance(self.unk, str) else b""
        if not 0 < len(unk) <= MAX_WORD_BYTES or set(unk) & set(SPACES) or unk in (*MARKS[1:], SPACE_TOKEN):
            raise UsageError(f"unk must be one word other than <s>, </s> and <space>, not {self.unk!r}")
        if self.eos_id is not None:
            check_integer("eos_id", self.eos_id, 0, MAX_TOKEN_IDS - 1)

    @property
    def rewrites(self) -> bool:
        """Whether `prepare` does more than remove byte-order marks. It then needs whole lines."""
        return bool(self.normalize)

    @property
    def long_words(self) -> bool:
        """Whether text may run on for any length without whitespace."""
        return self.chars or self.rewrites

    @property
    def whole_records(self) -> bool:
        """Whether a record is one sentence, however many lines it has."""
        if not self.normalize:
            return False
        from lmkit.text.normalizers import WHOLE_RECORD

        return not WHOLE_RECORD.isdisjoint(self.normalize)

    @property
    def line_break(self) -> bytes:
        """What stands for a line feed inside a sentence."""
        return b"\r" if self.whole_records else b" "

    @property
    def library(self) -> "Library | None":
        return None

    def prepare(self, text: bytes) -> bytes:
        """Rewrite lines for the splitter, one for one."""
        return _rewriter(self)(text) if self.rewrites else without_boms(text)

    def normalized_start(self, start: bytes) -> bytes:
        """Normalise the first letters of a word. Those of <s>, </s> and <unk> stay as they are."""
        if not self.normalize or any(mark.startswith(start) for mark in MARKS):
            return start
        from lmkit.text.normalizers import TAG_START, normalized

        typed = start.decode("utf-8", "surrogateescape")
        if "speech" in self.normalize and TAG_START.fullmatch(typed):
            return start
        # The added letter stands for the rest of the word, which decides about an apostrophe or a sigma.
        text = normalized(typed + "a", self.normalize, (), self.normalize_version)[:-1].strip()
        return encode_sentence(text) or start

    def splitter(self, lexicon: Lexicon) -> "TextSplitter":
        return TextSplitter(lexicon, self)

    def flags(self) -> str:
        """Describe the tokens, for messages."""
        steps = f"normalised by {','.join(self.normalize)}" if self.normalize else "not normalised"
        return f"{self.units}, {steps}"

    def splits_like(self, other: "Tokenizer") -> bool:
        """Whether both give the same tokens, whatever they call the unknown word."""
        return self.header() | _MINOR == other.header() | _MINOR

    def are_tokens(self, items: list[bytes]) -> bool:
        """Whether a list from Python holds tokens, and not words that are yet to be split."""
        return not self.rewrites

    def as_text(self, sentence: Sentence, lexicon: Lexicon) -> Sentence:
        """Return a sentence in a form that gives its tokens once its items are joined by spaces."""
        return sentence

    def join(self, prefix: bytes, tokens: Iterable[str]) -> str:
        """Return the text that starts as `prefix` was typed, and goes on with the tokens."""
        return " ".join([*_typed_words(prefix), *tokens])

    def as_typed(self, tokens: list[str], is_first: bool) -> list[str]:
        """Return the text that each token would add. `is_first`: it would start the sentence."""
        return tokens

    def for_training(self) -> "Tokenizer":
        """Take a library's token for unknown text, such as [UNK], as the unknown word, unless unk is set."""
        library = self.library
        if library is None or library.unk_id in (None, self.end_id) or self.unk != DEFAULT_UNK:
            return self
        return replace(self, unk=library.pieces[library.unk_id or 0] or self.unk)

    def word_starts(self, tokens: list[str]) -> list[bool] | None:
        """Return which tokens start a word wherever they stand, or None if every token is a word."""
        return None if self.space is None else [token == self.space.decode() for token in tokens]

    @property
    def id_limit(self) -> int:
        return MAX_TOKEN_IDS

    @property
    def end_id(self) -> int | None:
        """The token id that stands for </s>."""
        return self.eos_id

    def spell_ids(self, ids: Array) -> list[bytes]:
        """Return the tokens that ids stand for. Without a library, an id's token is its number."""
        if ids.max(initial=0) >= self.id_limit:
            raise DataError(f"the id {ids.max()} is not below {self.id_limit:,}; check the tokenizer")
        library, end = self.library, self.end_id
        return [
            MARKS[EOS]
            if i == end
            else b"%d" % i
            if library is None
            else library.pieces[i].encode() or MARKS[UNK]
            for i in ids.tolist()
        ]

    def lines_of_ids(self, ids: Array) -> bytes:
        """Return the tokens of ids, with a line for each sentence. An end right after another ends none."""
        if self.end_id is None or self.end_id not in ids[:-1]:
            return b" ".join(self.spell_ids(ids))
        parts = np.split(ids, np.flatnonzero(ids == self.end_id) + 1)
        sentences = [part for part in parts if (part != self.end_id).any()] or parts[:1]
        return b"\n".join(b" ".join(self.spell_ids(sentence)) for sentence in sentences)

    def words_by_id(self, lexicon: Lexicon) -> Ids | None:
        """Return the word that each id stands for, if the tokenizer has ids of its own."""
        return None

    def header(self) -> dict[str, Any]:
        """Return what a file's header holds under "text"."""
        header: dict[str, Any] = {"chars": self.chars, "unk": self.unk}
        if self.normalize:
            header["normalize"] = list(self.normalize)
            if self.normalize_version > 1:
                header["normalize_version"] = self.normalize_version
        if self.eos_id is not None:
            header["eos_id"] = int(self.eos_id)
        return header

    def arrays(self) -> dict[str, Array]:
        """Return what a file holds of the tokenizer beside that."""
        return {}


class Characters(Tokenizer):
    """Tokens are characters, and a run of whitespace is the token <space>."""

    units = "characters"
    chars = True
    space = SPACE_TOKEN

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.unk) == 1:
            raise UsageError(f"with chars, {self.unk!r} is a token itself; give unk a longer spelling")

    def are_tokens(self, items: list[bytes]) -> bool:
        named = (*MARKS, SPACE_TOKEN, encode_sentence(self.unk))
        return all(item in named or is_character(item) for item in items)

    def as_text(self, sentence: Sentence, lexicon: Lexicon) -> Sentence:
        if not is_list(sentence) or is_ids(sentence):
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


class TokenIds(Tokenizer):
    """Tokens are the ids of a tokenizer that the model does not have. In text they are numbers."""

    units = "token ids"

    def words_by_id(self, lexicon: Lexicon) -> Ids:
        spellings = enumerate(map(lexicon.word, range(len(lexicon))))
        known = {int(token): word for word, token in spellings if _NUMERAL.fullmatch(token)}
        known = {number: word for number, word in known.items() if number < MAX_TOKEN_IDS}
        words = np.full(1 + max([self.eos_id or 0, *known]), UNK, np.uint32)
        words[list(known)] = list(known.values())
        return words

    def header(self) -> dict[str, Any]:
        return super().header() | {"ids": True}


@dataclass(frozen=True)
class Subwords(Tokenizer):
    """Tokens are the pieces of a SentencePiece model or of a Hugging Face tokenizer."""

    source: bytes = field(default=b"", repr=False)  # its file
    name: str = field(default="the model's tokenizer", compare=False)

    units = "subwords"

    @property
    def rewrites(self) -> bool:
        return True

    @property
    def library(self) -> "Library":
        from lmkit.text.subwords import open_library

        try:
            return open_library(self.source)
        except DataError as error:
            raise DataError(f"{self.name}: {error.for_command()}") from None
        except (Error, MemoryError):
            raise
        except Exception as error:  # Each library has error classes of its own.
            raise DataError(
                f"{self.name}: this is no SentencePiece model or tokenizer.json "
                f"({' '.join(str(error).split()):.100}); give the file that ends in .model or .json"
            ) from None

    def flags(self) -> str:
        return f"{super().flags()}, from the tokenizer whose CRC-32 is {zlib.crc32(self.source):08x}"

    def join(self, prefix: bytes, tokens: Iterable[str]) -> str:
        before = (
            self.prepare(prefix.replace(b"\n", self.line_break)).decode().split(" ") if prefix.strip() else []
        )
        start, whole = (self.library.decode(own) for own in (before, [*before, *tokens]))
        text = (
            prefix.decode("utf-8", "surrogateescape") + whole[len(start) :]
            if whole.startswith(start)
            else whole
        )
        return text.replace("\n", " ")

    def as_typed(self, tokens: list[str], is_first: bool) -> list[str]:
        """A token that is only part of a character keeps its spelling."""
        library = self.library
        before = [] if is_first else library.encode(["a"])[0].split()
        start = len(library.decode(before))
        texts = (library.decode([*before, token])[start:] for token in tokens)
        return [
            text if text and "\ufffd" not in text else token
            for token, text in zip(tokens, texts, strict=True)
        ]

    def word_starts(self, tokens: list[str]) -> list[bool]:
        library = self.library
        before = library.encode(["a"])[0].split()
        start = len(library.decode(before))
        return [library.decode([*before, token])[start : start + 1].isspace() for token in tokens]

    @property
    def id_limit(self) -> int:
        return len(self.library.pieces)

    @property
    def end_id(self) -> int | None:
        return self.library.eos_id if self.eos_id is None else self.eos_id

    def words_by_id(self, lexicon: Lexicon) -> Ids:
        return lexicon.translate(lexicon_of(map(encode_sentence, self.library.pieces)), UNK)

    def header(self) -> dict[str, Any]:
        from lmkit.text.subwords import library_name

        stored = {"library": library_name(self.source), "crc32": zlib.crc32(self.source)}
        return super().header() | {"tokenizer": stored}

    def arrays(self) -> dict[str, Array]:
        return {"tokenizer": np.frombuffer(self.source, np.uint8)}


@lru_cache(4)
def _rewriter(tokenizer: Tokenizer) -> "Rewriter":
    """Equal tokenizers share what they have learnt of words."""
    from lmkit.text.rewriter import Rewriter

    library = tokenizer.library
    spared = (*map(bytes.decode, MARKS), tokenizer.unk) if library is None else ()
    return Rewriter(tokenizer.normalize, tokenizer.normalize_version, spared, library)


class TextSplitter(Splitter):
    """A tokenizer's way to the words of one lexicon."""

    def __init__(self, lexicon: Lexicon, tokenizer: Tokenizer) -> None:
        super().__init__(lexicon, tokenizer.chars, encode_sentence(tokenizer.unk))
        self.tokenizer = tokenizer
        self._words = np.zeros(0, np.uint32)  # for each token id; NO_WORD until it is first met

    def words_of(self, ids: Array) -> Ids:
        """Return the word for each token id. Threads that race here write the same values."""
        table, size = self._words, int(ids.max(initial=0)) + 1
        if size > len(table):
            self._words = table = np.pad(table, (0, size - len(table)), constant_values=NO_WORD)
        words = table.take(ids)
        if words.max(initial=0) != NO_WORD:
            return words
        new = np.unique(ids[words == NO_WORD])
        table[new] = self.lexicon.translate(lexicon_of(self.tokenizer.spell_ids(new)), UNK)
        return table.take(ids)


def _typed_words(text: bytes) -> list[str]:
    words = without_boms(text).replace(b"\0", b" ").split()
    return [word.decode("utf-8", "surrogateescape") for word in words if word not in MARKS[BOS:]]


def tokenizer_of(chars: bool, unk: str = DEFAULT_UNK) -> Tokenizer:
    return Characters(unk) if chars else Tokenizer(unk)


def read_tokenizer(container: Container) -> Tokenizer:
    """Return a file's tokenizer. A setting that this release does not know would change scores: refuse it."""
    stored = container.header["text"]
    tokenizer = tokenizer_of(stored["chars"] is True, stored["unk"])
    if not stored.keys() <= {"chars", "unk"}:
        tokenizer = _with_stored_settings(tokenizer, stored, container)
    container.require_known(stored, tokenizer.header())
    return tokenizer


def _with_stored_settings(plain: Tokenizer, stored: dict[str, Any], container: Container) -> Tokenizer:
    from lmkit.text.normalizers import STEPS

    steps = tuple(stored.get("normalize", ()))
    container.require_known(steps, STEPS)
    version = int(stored.get("normalize_version", 1 if steps else NORMALIZE_VERSION))
    if not 0 < version <= NORMALIZE_VERSION:
        container.require_known([f"normalize_version {version}"], [])
    settings: dict[str, Any] = vars(plain) | {
        "normalize": steps,
        "eos_id": stored.get("eos_id"),
        "normalize_version": version,
    }
    if "tokenizer" not in stored:
        return (TokenIds if stored.get("ids") is True else type(plain))(**settings)
    source = container.array("tokenizer", "u1").tobytes()
    tokenizer = Subwords(**settings, source=source, name=f"{container.name}: its tokenizer")
    found = tokenizer.header()["tokenizer"]
    if found["crc32"] != stored["tokenizer"]["crc32"]:
        raise ValueError("its tokenizer fails its checksum")
    container.require_known(
        [*stored["tokenizer"], stored["tokenizer"]["library"]], [*found, found["library"]]
    )
    return tokenizer
