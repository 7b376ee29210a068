"""SentencePiece models and Hugging Face tokenizers, behind one interface. The libraries do the work."""

import json
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.unigram import Unigram
from lmkit._core.word_cache import WordCache
from lmkit.runtime.extras import extra

# A token cannot hold whitespace, so that is spelt with Unicode's pictures of control characters.
_PICTURES = {code: 0x2400 + code for code in b" \t\n\v\f\r\0"}
_CONTROL = re.compile(r"[\t\v\f\r\0]")
_ENDS = ("</s>", "<|endoftext|>", "<|end_of_text|>", "<eos>", "[SEP]", "[EOS]")
_LARGEST_TRIE = 1 << 22  # bytes of pieces
_UNKNOWN_PENALTY = 10  # SentencePiece's, below its least likely piece


class Spaces(Enum):
    """What the space before a word does to the tokens. In all but the last case, words can be remembered."""

    VANISH = "each word gives the same tokens as if it stood alone"
    SEPARATE = "any run of whitespace separates, but the first word of a line may differ"
    ATTACH = "the run of whitespace belongs to the word after it"
    UNKNOWN = "a token may depend on anything in its line"


def spelling(piece: str) -> str:
    return piece.translate(_PICTURES)


class Library(ABC):
    """A tokenizer's file, opened. Threads can share it."""

    pieces: list[str]  # by id, as a model spells them; empty where an id is not in use
    eos_id: int | None
    unk_id: int | None
    spaces: Spaces
    unsafe = "\n"  # A word with this character is not remembered.
    has_plain_words = False  # whether the word cache can tokenize most words by itself

    @abstractmethod
    def encode(self, lines: list[str]) -> list[str]:
        """Return each line's tokens, with spaces between them."""

    @abstractmethod
    def decode(self, tokens: list[str]) -> str:
        """Return the text that tokens stand for."""

    def word_cache(self) -> WordCache:
        return WordCache()

    @cached_property
    def ids(self) -> dict[str, int]:
        return {piece: index for index, piece in enumerate(self.pieces)}


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while data[at] & 128:
        value, shift, at = value | (data[at] & 127) << shift, shift + 7, at + 1
    return value | data[at] << shift, at + 1


def _fields(message: bytes) -> Iterator[tuple[int, Any]]:
    """Yield the numbers and values of a protocol buffer's fields. The library does not give its settings."""
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        size = {1: 8, 5: 4}.get(key & 7)
        if size is None:
            size, at = _varint(message, at)
            if key & 7 == 0:
                yield key >> 3, size
                continue
        yield key >> 3, message[at : at + size]
        at += size


class SentencePiece(Library):
    unsafe = "\u2581"  # Its own sign for a space is dropped at the end of a line.

    def __init__(self, source: bytes) -> None:
        module = extra("sentencepiece", "a SentencePiece model")
        self._model = model = module.SentencePieceProcessor()
        model.LoadFromSerializedProto(source)
        self._every = list(range(model.get_piece_size()))
        self._pieces: list[str] = model.id_to_piece(self._every)
        self.pieces = list(map(spelling, self._pieces))
        self.unk_id = model.unk_id()
        self.eos_id = model.eos_id() if model.eos_id() >= 0 else None
        # Earlier releases round in another way, so they get the lines in which that matters.
        self._breaks_ties = [*map(int, re.findall(r"\d+", module.__version__))] >= [0, 2, 3]
        self._source, self._is_unigram = source, False
        try:
            self.spaces = self._read_settings()
        except (LookupError, TypeError):
            self.spaces = Spaces.UNKNOWN
        self.has_plain_words = self._is_unigram and self._breaks_ties and self.spaces is Spaces.VANISH

    def _read_settings(self) -> Spaces:
        """The numbers are those of sentencepiece_model.proto."""
        model = dict(_fields(self._source))
        trainer, normalizer = dict(_fields(model[2])), dict(_fields(model[3]))
        self._is_unigram = trainer.get(3, 1) == 1
        adds_prefix, collapses, escapes = (normalizer.get(number, 1) for number in (3, 4, 5))
        crosses = any("\u2581" in piece.lstrip("\u2581") for piece in self._pieces)
        own_rules = normalizer.get(1) not in (b"nmt_nfkc", b"nfkc", b"nmt_nfkc_cf", b"nfkc_cf", b"identity")
        if crosses or own_rules or trainer.get(24) or trainer.get(3, 1) > 2 or not escapes:
            return Spaces.UNKNOWN
        if self._is_unigram and len("".join(self.pieces).encode()) >= _LARGEST_TRIE:
            return Spaces.UNKNOWN
        if "\u2581" not in self._pieces:  # Unknown characters on both sides of a space would be one piece.
            return Spaces.UNKNOWN
        if collapses:
            return Spaces.VANISH if adds_prefix else Spaces.UNKNOWN
        return Spaces.ATTACH if normalizer[1] == b"identity" else Spaces.UNKNOWN

    def encode(self, lines: list[str]) -> list[str]:
        encoded = list(map(" ".join, self._model.encode(lines, out_type=str, num_threads=1)))
        if _CONTROL.search("".join(encoded)):
            return [_CONTROL.sub(lambda match: spelling(match[0]), tokens) for tokens in encoded]
        return encoded

    def decode(self, tokens: list[str]) -> str:
        pieces = [self._pieces[self.ids[token]] if token in self.ids else token for token in tokens]
        return self._model.decode_pieces(pieces) if pieces else ""

    @cached_property
    def _unigram(self) -> tuple[Any, ...]:
        """The pieces that the search may use. The score of a user's own symbol is not known."""
        entries = (entry for number, entry in _fields(self._source) if number == 1)
        # The type is the last field of an entry, and is left out for a normal piece.
        types = np.array([1 if entry[-5] == 0x15 else dict(_fields(entry)).get(3, 1) for entry in entries])
        scores = np.array(self._model.get_score(self._every), np.float32)
        unknown = scores[types == 1].min(initial=0) - np.float32(_UNKNOWN_PENALTY)
        scores[types == 4] = np.nan
        used = np.flatnonzero((types == 1) | (types == 4))
        pieces = [self.pieces[index] for index in used.tolist()]
        return list(map(str.encode, pieces)), scores[used], unknown, self._plain_characters(pieces)

    def _plain_characters(self, pieces: list[str]) -> Array:
        """Mark the characters that are pieces, and that the library's normaliser never changes.

        Marks and Hangul's letters may join the character before them.
        """
        plain = np.zeros(1 << 16, np.uint8)
        for piece in pieces if self.has_plain_words else ():
            if len(piece) == 1 and piece < "\uffff" and unicodedata.category(piece)[0] in "LNPS":
                is_stable = self._model.normalize(piece) == f"\u2581{piece}" and piece != "\u2581"
                plain[ord(piece)] = is_stable and not "\u1100" <= piece <= "\u11ff"
        return plain

    def word_cache(self) -> WordCache:
        return WordCache(Unigram(*self._unigram) if self._is_unigram else None, self._breaks_ties)


def _steps(component: Any, key: str) -> list[Any]:
    if not component:
        return []
    if component.get("type") == "Sequence":
        return [step for inner in component[key] for step in _steps(inner, key)]
    return [component]


def _spaces_of(spec: dict[str, Any]) -> Spaces:
    """Recognise the pipelines that cut text at whitespace before their model sees it."""
    normalizers = {step.get("type") for step in _steps(spec.get("normalizer"), "normalizers")}
    first: dict[str, Any] = [*_steps(spec.get("pre_tokenizer"), "pretokenizers"), {}][0]
    added = spec.get("added_tokens") or []
    if spec.get("piece_normalizer") or any(re.search(r"\s", token["content"]) for token in added):
        return Spaces.UNKNOWN
    local = {"BertNormalizer", "Lowercase", "StripAccents", "NFC", "NFD", "NFKC", "NFKD"}
    if first.get("type") in ("BertPreTokenizer", "Whitespace", "WhitespaceSplit") and normalizers <= local:
        return Spaces.SEPARATE
    if first.get("type") == "ByteLevel" and first.get("use_regex", True) and normalizers <= {"NFC"}:
        return Spaces.UNKNOWN if any(token.get("rstrip") for token in added) else Spaces.ATTACH
    return Spaces.UNKNOWN


class HuggingFace(Library):
    def __init__(self, source: bytes) -> None:
        module = extra("tokenizers", "a tokenizer.json")
        spec = json.loads(source)
        if "model" not in spec:
            raise ValueError("it has no key 'model'")
        if spec.get("truncation") or spec.get("padding") or spec["model"].get("dropout"):
            spec |= {"truncation": None, "padding": None, "model": spec["model"] | {"dropout": None}}
            source = json.dumps(spec).encode()
        model = module.Tokenizer.from_str(source.decode("utf-8-sig"))
        self._model = model.compile() if hasattr(model, "compile") else model  # from tokenizers 1.0 on
        ids = self._model.get_vocab()
        self.pieces = [""] * (max(ids.values()) + 1)
        for piece, index in ids.items():
            self.pieces[index] = spelling(piece)
        self.eos_id = next((ids[end] for end in _ENDS if end in ids), None)
        self.unk_id = spec["model"].get("unk_id", ids.get(spec["model"].get("unk_token")))
        self.spaces = _spaces_of(spec)

    def encode(self, lines: list[str]) -> list[str]:
        encode, piece = self._model.encode, self.pieces.__getitem__
        return [" ".join(map(piece, encode(line, add_special_tokens=False).ids)) for line in lines]

    def decode(self, tokens: list[str]) -> str:
        ids = [self.ids.get(token, self.unk_id) for token in tokens]
        return self._model.decode([index for index in ids if index is not None], skip_special_tokens=False)


LIBRARIES: dict[str, type[SentencePiece | HuggingFace]] = {
    "sentencepiece": SentencePiece,
    "tokenizers": HuggingFace,
}


def library_name(source: bytes) -> str:
    return "tokenizers" if re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', source) else "sentencepiece"


@lru_cache(4)
def open_library(source: bytes) -> Library:
    return LIBRARIES[library_name(source)](source)
