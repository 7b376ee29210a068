"""SentencePiece models and Hugging Face tokenizers, behind one interface. The libraries do the work."""

import json
import re
import unicodedata
from abc import ABC, abstractmethod
from enum import Enum
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.text import Unigram, WordCache
from lmkit.errors import DataError
from lmkit.runtime.extras import extra
from lmkit.runtime.limits import MAX_TOKEN_IDS
from lmkit.text.special import MARKS

# A token cannot hold whitespace, so that is spelt with Unicode's pictures of control characters.
_PICTURES = {code: 0x2400 + code for code in b" \t\n\v\f\r\0"}
_ENDS = ("</s>", "<|endoftext|>", "<|end_of_text|>", "<eos>", "[SEP]", "[EOS]")
_ESCAPE = "\N{SYMBOL FOR ESCAPE}"  # stands before an ordinary token that is spelt like <s>, </s> or <unk>

_SPACE_SIGN = "\u2581"  # SentencePiece's
_SAME_ARITHMETIC = [0, 2, 3]  # Earlier releases of SentencePiece break ties in another way than Unigram does.
_KNOWN_RULES = re.compile(rb"\n.(identity|(?:nmt_)?nfkc(?:_cf)?)\x12", re.DOTALL)  # None spans a space.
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

    def id_of(self, token: str) -> int | None:
        """Return the id of a token that is spelt as the library spells it."""
        return self.ids.get(spelling(token), self.ids.get(_ESCAPE + token))


class SentencePiece(Library):
    unsafe = _SPACE_SIGN  # It is dropped at the end of a line.

    def __init__(self, source: bytes) -> None:
        self._module = extra("sentencepiece", "a SentencePiece model")
        self._model = model = self._module.SentencePieceProcessor()
        model.LoadFromSerializedProto(source)
        self._every = list(range(model.get_piece_size()))
        self._pieces: list[str] = model.id_to_piece(self._every)
        self.pieces = list(map(spelling, self._pieces))
        self.unk_id = model.unk_id()
        self.eos_id = model.eos_id() if model.eos_id() >= 0 else None
        self.spaces = self._spaces(source)
        self.has_plain_words = self.spaces is Spaces.VANISH and self._is_unigram

    @cached_property
    def _is_unigram(self) -> bool:
        """Only that kind of model can list other segmentations."""
        try:
            self._model.nbest_encode("a", nbest_size=2)
        except RuntimeError:
            return False
        return True

    def _spaces(self, source: bytes) -> Spaces:
        """Ask the library whether words are tokenized apart. In any doubt, it gets whole lines."""
        model, pieces = self._model, self._pieces
        if [*map(int, re.findall(r"\d+", self._module.__version__))] < _SAME_ARITHMETIC:
            return Spaces.UNKNOWN
        rules = _KNOWN_RULES.match(
            self._module.SentencePieceNormalizer(model_proto=source).serialized_normalizer_spec()
        )
        crosses = any(" " in piece or _SPACE_SIGN in piece.lstrip(_SPACE_SIGN) for piece in pieces)
        if rules is None or crosses or any(model.is_unused(self._every)):
            return Spaces.UNKNOWN
        if _SPACE_SIGN not in pieces:  # Unknown characters on both sides of a space would be one piece.
            return Spaces.UNKNOWN
        if self._is_unigram and len("".join(self.pieces).encode()) >= _LARGEST_TRIE:
            return Spaces.UNKNOWN
        spaced = model.normalize("a  b").replace(" ", "?").replace(_SPACE_SIGN, " ")
        if spaced == " a b":
            return Spaces.VANISH
        return Spaces.ATTACH if spaced in (" a  b", "a  b") and rules[1] == b"identity" else Spaces.UNKNOWN

    def encode(self, lines: list[str]) -> list[str]:
        """Ids come faster than pieces, but only a piece has the characters that the library does not know."""
        piece = self.pieces.__getitem__
        return [
            self._with_unknown(line) if self.unk_id in ids else " ".join(map(piece, ids))
            for line, ids in zip(lines, self._model.encode(lines, num_threads=1), strict=True)
        ]

    def _with_unknown(self, line: str) -> str:
        return " ".join(map(spelling, self._model.encode(line, out_type=str)))

    def decode(self, tokens: list[str]) -> str:
        pieces = [self._pieces[self.ids[token]] if token in self.ids else token for token in tokens]
        return self._model.decode_pieces(pieces) if pieces else ""

    @cached_property
    def _unigram(self) -> tuple[Any, ...]:
        """The pieces that the search may use. It cannot price a user's own symbol, whose score is 0."""
        model, every = self._model, self._every
        is_special = np.array([model.is_control(every), model.is_unknown(every), model.is_byte(every)])
        used = np.flatnonzero(~is_special.any(axis=0))
        scores = np.array(model.get_score(every), np.float32)[used]
        unknown = scores.min(initial=0) - np.float32(_UNKNOWN_PENALTY)
        scores[scores >= 0] = np.nan
        pieces = [self.pieces[index] for index in used.tolist()]
        return list(map(str.encode, pieces)), scores, unknown, self._plain_characters(pieces)

    def _plain_characters(self, pieces: list[str]) -> Array:
        """Mark the characters that are pieces, and that the library's normaliser never changes.

        Marks and Hangul's letters may join the character before them.
        """
        plain = np.zeros(1 << 16, np.uint8)
        for piece in pieces if self.has_plain_words else ():
            if len(piece) == 1 and piece < "\uffff" and unicodedata.category(piece)[0] in "LNPS":
                is_stable = self._model.normalize(piece) == _SPACE_SIGN + piece and piece != _SPACE_SIGN
                plain[ord(piece)] = is_stable and not "\u1100" <= piece <= "\u11ff"
        return plain

    def word_cache(self) -> WordCache:
        return WordCache(Unigram(*self._unigram) if self._is_unigram else None)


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
        if not isinstance(spec.get("model"), dict):
            raise ValueError("it is a vocabulary or other JSON, without the rules of a tokenizer")
        vocab = spec["model"].get("vocab")
        added = (token["id"] for token in spec.get("added_tokens") or [])
        if max(chain(vocab.values() if isinstance(vocab, dict) else (), added), default=0) >= MAX_TOKEN_IDS:
            raise ValueError(f"its ids are not all below {MAX_TOKEN_IDS:,}")
        if spec.get("truncation") or spec.get("padding") or spec["model"].get("dropout"):
            spec |= {"truncation": None, "padding": None, "model": spec["model"] | {"dropout": None}}
            source = json.dumps(spec).encode()
        try:
            model = module.Tokenizer.from_str(source.decode("utf-8-sig"))
        except Exception as error:  # The library raises nothing more specific.
            cause = " ".join(str(error).split())
            raise DataError(
                f"tokenizers {module.__version__} cannot read this tokenizer ({cause:.100}); "
                "if a later release saved it, upgrade tokenizers or use the original tokenizer.json"
            ) from None
        self._model = model.compile() if hasattr(model, "compile") else model  # from tokenizers 1.0 on
        ids = self._model.get_vocab()
        self.pieces = [""] * (max(ids.values()) + 1)
        for piece, index in ids.items():
            self.pieces[index] = spelling(piece)
        self.unk_id = spec["model"].get("unk_id", ids.get(spec["model"].get("unk_token")))
        # In a file that marks no token as special, only the spelling tells.
        special = {token["content"] for token in spec.get("added_tokens") or [] if token.get("special")}
        self.eos_id = next((ids[end] for end in _ENDS if end in (special or ids)), None)
        for mark in map(bytes.decode, MARKS):
            if special and mark in ids and mark not in special and ids[mark] != self.unk_id:
                self.pieces[ids[mark]] = _ESCAPE + mark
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
