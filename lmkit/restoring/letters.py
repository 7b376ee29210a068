"""How words differ in case and accents, and which parts of a text are no words at all."""

import re
import unicodedata
from enum import IntEnum

# Letters that Unicode does not take apart, with what people type for them.
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "œ": "oe", "æ": "ae"})
_ACCENT = re.compile("[\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u0655\u0670]")
_CURLY = "\u2019"

_TAG = r"<[/\w][^\s<>]{0,40}>|\[[\w-]{1,40}\]"  # such as <unk> and [noise]
_LINK = r"://|www\.|\w@\w|^@\w"
_FOLDERS = r"(?<![\w/<])/\w|\w/[\w.-]{1,80}/\w"
_CODE = r"[_\\=]|&#?\w{1,30};|(?<!\d)%[-.\d]{0,9}[A-Za-z(]|\{\w{0,40}\}"  # a name, an entity or a placeholder
_PATH = re.compile(f"{_LINK}|{_FOLDERS}|{_CODE}")
ADDRESS = re.compile(f"{_PATH.pattern}|{_TAG}")
# These too, unless they may be words that have run together: numbers, ids, files, hosts and switches.
_FIXED = re.compile(rf"{ADDRESS.pattern}|\d|/|\w\.\w\w|^[#$`]|^--?\w|\w[(\[]")
_RUN_TOGETHER = re.compile(r"[^\W\d]{9}")
_FILE_NAME = re.compile(r"\w\.[a-z]{2,4}\W*$")
_NUMBER_TAG_OR_LINK = re.compile(
    rf"\d+(?:,\d{{3}})*(?:[.:]\d+)*|{_TAG}|(?:https?://|ftp://|www\.)[!-\u0dff]*|(?<!\w)(?:/[\w.~-]+){{2,}}"
)
_MAIL = re.compile(r"[\w.+-]{1,40}@[\w.-]{1,60}", re.ASCII)
_SHORT_ADDRESS = 40  # characters
_LONG_ADDRESS = 2000
LONG_RUN = 25  # So many characters without a space are taken for several words.


class Shape(IntEnum):
    LOWER = 0
    TITLE = 1
    UPPER = 2
    MIXED = 3


def shape_of(word: str) -> Shape:
    if word == word.lower():
        return Shape.LOWER
    if word[1:] == word[1:].lower():
        return Shape.TITLE
    return Shape.UPPER if word.isupper() else Shape.MIXED


def is_fixed(word: str) -> bool:
    """Whether something between spaces is a number, an address or the like, which is never changed."""
    return _FIXED.search(word) is not None


def whole_spans(run: str, is_unspaced: bool) -> list[tuple[int, int]]:
    """Return the parts of something between spaces that no space may be put into.

    In text that has its spaces, an address or an id takes up all of it. In other text, only its own
    letters say where it lies.
    """
    if len(run) <= (_SHORT_ADDRESS if is_unspaced else _LONG_ADDRESS):
        is_id = (
            not is_unspaced and is_fixed(run) and (not _RUN_TOGETHER.search(run) or _FILE_NAME.search(run))
        )
        if is_id or _PATH.search(run):
            return [(0, len(run))]
    patterns = [_NUMBER_TAG_OR_LINK, _MAIL] if "@" in run else [_NUMBER_TAG_OR_LINK]
    return [found.span() for pattern in patterns for found in pattern.finditer(run)]


def is_spelt(word: str) -> bool:
    """Whether a word consists of letters, with their accents and any apostrophes between them."""
    return word.isalpha() or (
        word[:1].isalpha()
        and not word.endswith(("'", _CURLY))
        and all(letter in ("'", _CURLY) or unicodedata.category(letter)[0] in "LM" for letter in word)
    )


def key_of(text: str, accents: bool) -> str:
    """Return what all forms of a word share, whatever their case. With `accents`, those may differ too."""
    if text.isascii():
        return text.lower()
    key = unicodedata.normalize("NFD", text.casefold().replace(_CURLY, "'"))
    key = key.replace("i\u0307", "i").replace("\u0131", "i")  # Turkish pairs its i's differently.
    return _ACCENT.sub("", key).translate(_PLAIN_LETTERS) if accents else key


def _composed(word: str) -> str:
    return unicodedata.normalize("NFC", word).replace(_CURLY, "'")


def has_same_letters(first: str, second: str) -> bool:
    """Whether two words with the same key have the same accents, so that only their case can differ."""
    if first.isascii() and second.isascii():
        return True
    first, second = _composed(first), _composed(second)
    if first == second.upper():
        return True
    return len(first) == len(second) and all(
        a == b or (a.isupper() != b.isupper() and key_of(a, False) == key_of(b, False))
        for a, b in zip(first, second, strict=True)
    )


def keeps_accents(typed: str, form: str) -> bool:
    """Whether a word with the same key has every accent that was typed."""
    if typed.isascii():
        return True
    typed, form = _composed(typed).lower(), _composed(form).lower()
    return len(typed) == len(form) and all(
        a in (b, key_of(b, True)) for a, b in zip(typed, form, strict=True)
    )


def count_letters(word: str) -> int:
    return len(word if word.isascii() else _composed(word))


def capitalised(word: str) -> str:
    return word[:1].title() + word[1:]


def recased(form: str, typed: str) -> str:
    """Return a word in the case in which another was typed."""
    shape = shape_of(typed)
    if shape is Shape.LOWER:
        return form.replace("\u0130", "i").lower()
    if shape is Shape.UPPER:
        return form.upper()
    if shape is Shape.TITLE:
        return capitalised(form.lower() if shape_of(form) is not Shape.TITLE else form)
    letters = (a.upper() if b.isupper() else a.lower() for a, b in zip(form, typed, strict=False))
    return "".join(letters) + form[len(typed) :]


def in_style_of(form: str, typed: str) -> str:
    """Return a word with the apostrophe and the Unicode form that another was typed in."""
    if typed.isascii():
        return form.replace(_CURLY, "'")
    if _CURLY in typed or "'" in typed:
        form = form.replace("'", _CURLY) if _CURLY in typed else form.replace(_CURLY, "'")
    return unicodedata.normalize("NFC" if unicodedata.is_normalized("NFC", typed) else "NFD", form)
