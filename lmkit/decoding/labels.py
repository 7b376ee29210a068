"""The labels of an acoustic model: which is the blank, what the others spell, and where words end."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral

from lmkit.errors import UsageError
from lmkit.text.sentences import encode_sentence, is_list

Names = Iterable[str] | Mapping[str, int]

_BLANK = re.compile(r"([<\[](blank|blk|eps|epsilon|ctc|ctc_blank)[>\]])?", re.I)
_PAD = re.compile(r"[<\[]pad[>\]]", re.I)
_SPECIAL = re.compile(r"[<\[].+[>\]]|▁?⁇▁?|#[0-9]+")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_SPACES = (" ", "<space>", "<SPACE>", "SPACE", "<sp>", "|")

# Byte-level BPE writes each byte as a printable character. The unprintable ones follow U+00FF in order.
_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(0x100 + i): byte for i, byte in enumerate(sorted(set(range(0x100)) - set(_PRINTABLE)))
}


@dataclass(frozen=True)
class Alphabet:
    """All labels that spell nothing count as the blank, so it need not be told from <pad> or <unk>."""

    names: list[str]  # as given
    spellings: list[bytes]  # a space ends a word
    are_pieces: bool
    likely_blank: int | None  # the label that looks most like a blank
    given_blank: int | str | None  # the column or the label that the user named

    @property
    def has_spaces(self) -> bool:
        return any(b" " in spelling for spelling in self.spellings)

    @property
    def is_blank_certain(self) -> bool:
        is_named = self.likely_blank is not None and _BLANK.fullmatch(self.names[self.likely_blank])
        return self.given_blank is not None or bool(is_named)


def _in_order(columns: Mapping[str, int]) -> list[str]:
    """Numbers that start at 1 leave column 0 to the blank, as in Kaldi and ESPnet."""
    numbers = set(map(str, columns.values()))
    if numbers == set(map(str, range(1, len(columns) + 1))) and not any(
        map(_BLANK.fullmatch, map(str, columns))
    ):
        return _in_order({"": 0, **columns})
    if numbers != set(map(str, range(len(columns)))):
        raise UsageError(f"the labels' numbers are not 0 to {len(columns) - 1}; give each column a label")
    return sorted(columns, key=lambda name: int(columns[name]))


def _names(labels: Names) -> list[str]:
    if isinstance(labels, Mapping):
        labels = _in_order(labels)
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


def _piece_reader(names: list[str]) -> Callable[[str], bytes] | None:
    """Return what spells a label, if the labels are subword pieces with one of the usual marks."""

    def has(pattern: str) -> bool:
        return any(map(re.compile(pattern).fullmatch, names))

    def byte_level(name: str) -> bytes:
        return (
            bytes(map(_BYTE_OF.__getitem__, name)) if set(name) <= _BYTE_OF.keys() else encode_sentence(name)
        )

    if has("Ġ.+"):
        return byte_level
    if has(".*▁.*"):
        return lambda name: encode_sentence(name.replace("▁", " "))
    if has("##.*[^#].*"):
        return lambda name: encode_sentence(name[2:] if name.startswith("##") and name[2:] else f" {name}")
    if has(".+@@"):
        return lambda name: encode_sentence(name[:-2] if name.endswith("@@") else f"{name} ")
    if has(".+</w>"):
        return lambda name: encode_sentence(name.replace("</w>", " "))
    if has(r"_[^\W_]+"):
        return lambda name: encode_sentence(re.sub("^_", " ", name))
    return None


def spellings_of(names: list[str]) -> tuple[list[bytes], bool]:
    """Return the text of each character or piece, and whether they are pieces. <unk> has no text."""
    piece = _piece_reader(names)
    space = None if piece else next((name for name in _SPACES if name in names), None)

    def spelling(name: str) -> bytes:
        if name == space or (piece and name == "</w>"):
            return b" "
        if byte := _BYTE.fullmatch(name):
            return bytes.fromhex(byte[1])
        if not name or (_SPECIAL.fullmatch(name) and not name.endswith("</w>")):
            return b""
        return (piece or encode_sentence)(name)

    spellings = [re.sub(rb"[\s\0]", b" ", spelling(name)) for name in names]
    return spellings, piece is not None or any(text.strip() and b" " in text for text in spellings)


def _likely_blank(names: list[str], are_pieces: bool) -> int | None:
    for candidates in (
        list(filter(_BLANK.fullmatch, names)),
        list(filter(_PAD.fullmatch, names)),
        ["_"] if "_" in names and not are_pieces else [],
        ["-"] if names[:2] == ["-", "|"] else [],  # torchaudio's
    ):
        if candidates:
            return names.index(candidates[0])
    return None


def read_alphabet(labels: Names, blank: int | str | None = None) -> Alphabet:
    names = _names(labels)
    spellings, are_pieces = spellings_of(names)
    likely = _likely_blank(names, are_pieces)
    if isinstance(blank, str):
        if blank not in names:
            raise UsageError(f"--blank names {blank!r:.60}, which is no label; give a label or a column")
        likely = names.index(blank)
    elif blank is not None:
        if isinstance(blank, bool) or not isinstance(blank, Integral) or not -1 <= blank <= len(names):
            raise UsageError(f"--blank is a label, or a column from 0 to {len(names)}, not {blank!r:.60}")
        if likely is not None and spellings[likely] and likely != blank:  # "_" or "-" is then a character.
            likely = None
    if likely is not None:
        spellings[likely] = b""
    if not any(map(bytes.strip, spellings)):
        raise UsageError("no label spells anything; give the acoustic model's characters or pieces")
    return Alphabet(names, spellings, are_pieces, likely, blank)
