"""SentencePiece models and Hugging Face tokenizers, behind one interface. The libraries do the work."""

import json
import re
from abc import ABC, abstractmethod
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any

from lmkit.runtime.extras import extra
from lmkit.text.special import MARKS

# A token cannot hold whitespace, so that is spelt with Unicode's pictures of control characters.
_PICTURES = {code: 0x2400 + code for code in b" \t\n\v\f\r\0"}
_ENDS = ("</s>", "<|endoftext|>", "<|end_of_text|>", "<eos>", "[SEP]", "[EOS]")
_ESCAPE = "\N{SYMBOL FOR ESCAPE}"  # stands before an ordinary token that is spelt like <s>, </s> or <unk>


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

    @abstractmethod
    def encode(self, lines: list[str]) -> list[str]:
        """Return each line's tokens, with spaces between them."""

    @abstractmethod
    def decode(self, tokens: list[str]) -> str:
        """Return the text that tokens stand for."""

    @cached_property
    def ids(self) -> dict[str, int]:
        return {piece: index for index, piece in enumerate(self.pieces)}

    def id_of(self, token: str) -> int | None:
        """Return the id of a token that is spelt as the library spells it."""
        return self.ids.get(spelling(token), self.ids.get(_ESCAPE + token))


class SentencePiece(Library):
    """It gets whole lines, since the rounding of a line's running score decides between near ties."""

    spaces = Spaces.UNKNOWN

    def __init__(self, source: bytes) -> None:
        module = extra("sentencepiece", "a SentencePiece model")
        self._model = model = module.SentencePieceProcessor()
        model.LoadFromSerializedProto(source)
        self._pieces: list[str] = model.id_to_piece(list(range(model.get_piece_size())))
        self.pieces = list(map(spelling, self._pieces))
        self.unk_id = model.unk_id()
        self.eos_id = model.eos_id() if model.eos_id() >= 0 else None

    def encode(self, lines: list[str]) -> list[str]:
        """Ids come faster than pieces, but only a piece has the characters that the library does not know."""
        piece = self.pieces.__getitem__
        return [
            self._with_unknown(line) if self.unk_id in ids else " ".join(map(piece, ids))
            for line, ids in zip(lines, self._model.encode(lines, num_threads=1), strict=True)
        ]

    def _with_unknown(self, line: str) -> str:
        pieces = self._model.encode(line, out_type=str)
        text = " ".join(pieces)
        is_plain = text.isprintable() and text.count(" ") < len(pieces)
        return text if is_plain else " ".join(map(spelling, pieces))

    def decode(self, tokens: list[str]) -> str:
        pieces = [self._pieces[self.ids[token]] if token in self.ids else token for token in tokens]
        return self._model.decode_pieces(pieces) if pieces else ""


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
