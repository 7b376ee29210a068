"""The labels of an acoustic model: which is the blank, what the others spell, and where words end."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lmkit.errors import UsageError
from lmkit.text.sentences import encode_sentence, is_list

_BLANK = re.compile(r"[<\[](blank|blk|eps|epsilon|ctc_blank)[>\]]", re.I)
_PAD = re.compile(r"[<\[]pad[>\]]", re.I)
_SPECIAL = re.compile(r"[<\[].+[>\]]|▁?⁇▁?|#[0-9]+")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_SPACES = (" ", "<space>", "|")

# Byte-level BPE writes each byte as a printable character. The unprintable ones follow U+00FF in order.
_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(0x100 + i): byte for i, byte in enumerate(sorted(set(range(0x100)) - set(_PRINTABLE)))
}


@dataclass(frozen=True)
class Alphabet:
    names: list[str]  # as given, and the blank if it was left out
    spellings: list[bytes]  # a space ends a word; the blank and labels such as <unk> spell nothing
    blank: int
    are_pieces: bool

    @property
    def has_spaces(self) -> bool:
        return any(b" " in spelling for spelling in self.spellings)


def _names(labels: Iterable[str] | Mapping[str, int]) -> list[str]:
    if isinstance(labels, Mapping):
        if set(map(str, labels.values())) != set(map(str, range(len(labels)))):
            raise UsageError(f"the labels' numbers are not 0 to {len(labels) - 1}; give each column a label")
        labels = [name for _, name in sorted((int(number), name) for name, number in labels.items())]
    if not is_list(labels):
        raise UsageError(f"labels is a list with a string for each column, not {labels!r:.60}")
    names = list(labels)
    for name in names:
        if not isinstance(name, str):
            raise UsageError(f"a label is a string, not {name!r:.60}")
    for name, count in Counter(names).items():
        if count > 1:
            raise UsageError(f"the label {name!r} occurs {count} times; give each column its own label")
    return list(map(str, names))


def _blank(names: list[str]) -> int:
    """Return the blank's column. Labels without one leave out the last column, as NeMo's do."""
    for candidates in (
        [name for name in names if not name],
        list(filter(_BLANK.fullmatch, names)),
        list(filter(_PAD.fullmatch, names)),
        ["_"] if "_" in names and not any(name.startswith(("▁", "##")) for name in names) else [],
        ["-"] if names[:2] == ["-", "|"] else [],  # torchaudio's
    ):
        if candidates:
            return names.index(candidates[0])
    return len(names)


def read_alphabet(labels: Iterable[str] | Mapping[str, int]) -> Alphabet:
    """Understand characters, and the pieces of SentencePiece, WordPiece and byte-level BPE."""
    names = _names(labels)
    blank = _blank(names)
    if blank == len(names):
        names.append("")
    sentence_piece = any("▁" in name for name in names)
    word_piece = not sentence_piece and any(name.startswith("##") and name.strip("#") for name in names)
    byte_level = not sentence_piece and any(name.startswith("Ġ") and len(name) > 1 for name in names)
    are_pieces = sentence_piece or word_piece or byte_level
    space = None if are_pieces else next((name for name in _SPACES if name in names), None)

    def spelling(name: str) -> bytes:
        if name == space:
            return b" "
        if byte := _BYTE.fullmatch(name):
            return bytes.fromhex(byte[1])
        if name == names[blank] or _SPECIAL.fullmatch(name):
            return b""
        if byte_level and set(name) <= _BYTE_OF.keys():
            return bytes(map(_BYTE_OF.__getitem__, name))
        if word_piece:
            name = name[2:] if name.startswith("##") and len(name) > 2 else f" {name}"
        return encode_sentence(name.replace("▁", " "))

    spellings = [re.sub(rb"[\s\0]", b" ", spelling(name)) for name in names]
    if not any(map(bytes.strip, spellings)):
        raise UsageError("no label spells anything; give the acoustic model's characters or pieces")
    return Alphabet(
        names, spellings, blank, are_pieces or any(len(s.strip()) and b" " in s for s in spellings)
    )
