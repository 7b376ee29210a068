"""The steps of --normalize. Each rewrites text and keeps its lines.

A step may look only as far as the nearest space, since the word cache shows it single words.

A model must read text as it did in training, so a change to what a step does raises the tokenizer's
NORMALIZE_VERSION, and stored models keep the steps of their version. Version 2 lowers the Turkish capital I
to a plain i, keeps tags under `speech`, and splits words at Unicode's spaces.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import groupby
from typing import Literal

from lmkit.errors import UsageError

TAG_START = re.compile(r"[\[<][\w-]*")

_TAG = re.compile(r"(\[(?<!\w\[)[^\W\d][\w-]*\]|<(?<!\w<)[^\W\d][\w-]*>)(?!\w)")  # [noise] or <UNK>
_UNICODE_SPACE = re.compile(r"[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_UNSEEN = re.compile(r"[\s\ufeff]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f][^\x00-\x7f]*")
_MANY_SIGNS = re.compile(r"[^\w\x00-\x7f]{64,}")
_DIGIT = re.compile(r"\d")
# A pattern that starts with one character, and not with a repeat, is searched for several times faster.
_NUMBER = re.compile(r"\d\d*(?:[.,\u060c\u066b\u2396-\u2398]\d+)?")
_ZERO_DIGITS = str.maketrans("123456789", "0" * 9)
_ZEROED_NUMBER = re.compile(_NUMBER.pattern.replace(r"\d", "0"))
# An apostrophe inside a word, and a point or a comma inside a number, belong to it.
_SIGN = re.compile(r"[^\w\s.,'\u2019]|_|(?<!\d)[.,]|[.,](?!\d)|(?<![^\W_])['\u2019]|['\u2019](?![^\W_])")
_SPACES = re.compile(r"[^\S\n]+")
# What cc_net writes, and for which characters. Its table takes the full-width digit one for a quotation mark.
_CCNET_PUNCTUATION = {
    '"': "\u201e\u201d\u201c\u00ab\u00bb\uff11\u300d\u300c\u300a\u300b",
    "'": "\u00b4\u2019",
    ",": "\uff0c\u3001",
    ".": "\u3002",
    ". ": "\uff0e",
    "...": "\u2026",
    ":": "\u2236\uff1a",
    ";": "\uff1b",
    "?": "\uff1f",
    "!": "\uff01",
    "(": "\uff08",
    ")": "\uff09",
    "[": "\u3010",
    "]": "\u3011",
    "<": "\u3008",
    ">": "\u3009",
    "-": "\u2013\u2501\u25ba",
    " - ": "\u2014",
    "~": "\uff5e",
    "%": "\uff05",
    "": "".join(map(chr, [*range(10), *range(11, 32), *range(127, 160)])),
}
_CCNET_TABLE = {old: new for new, olds in _CCNET_PUNCTUATION.items() for old in olds}
_ASCII_CONTROLS = _CCNET_PUNCTUATION[""].encode("ascii", "ignore")
_CCNET_SIGN = re.compile(f"[{''.join(_CCNET_TABLE)}]")


def _in_canonical_order(run: re.Match[str]) -> str:
    parts = "".join(unicodedata.normalize("NFD", character) for character in run[0])
    groups = groupby(parts, lambda character: unicodedata.combining(character) > 0)
    return "".join("".join(sorted(group, key=unicodedata.combining)) for _, group in groups)


def _normal_form(form: Literal["NFC", "NFD", "NFKC"], text: str) -> str:
    """Python puts combining marks in order in quadratic time, so long runs are sorted first."""
    return text if text.isascii() else unicodedata.normalize(form, _MANY_SIGNS.sub(_in_canonical_order, text))


class _WithoutMarks(dict[int, int | None]):
    """A table for str.translate that deletes non-spacing marks. It fills itself."""

    def __missing__(self, code: int) -> int | None:
        self[code] = None if unicodedata.category(chr(code)) == "Mn" else code
        return self[code]


_WITHOUT_MARKS = _WithoutMarks()


def _without_accents(text: str) -> str:
    """Return the text in NFD, without its marks."""
    if text.isascii():
        return text
    return _NOT_ASCII.sub(lambda run: run[0].translate(_WITHOUT_MARKS), _normal_form("NFD", text))


def _replace_punctuation(form: str, text: str) -> str:
    def replacement(match: re.Match[str]) -> str:
        return form.format(match[0]) if unicodedata.category(match[0])[0] in "PS" else match[0]

    return _SIGN.sub(replacement, text)


def _lower(text: str) -> str:
    """Python leaves the dot of a Turkish capital I behind, as a combining mark on the i."""
    return text.lower().replace("i\u0307", "i")


def _spoken(text: str) -> str:
    return _replace_punctuation(" ", text.replace("\u2019", "'"))


def _speech(text: str) -> str:
    parts = _TAG.split(_normal_form("NFKC", text))
    parts[::2] = (_spoken(_lower(part)) for part in parts[::2])
    return " ".join(parts)


def _stripped(text: str) -> str:
    return "\n".join(map(str.strip, text.split("\n")))


def _plain_punctuation(text: str) -> str:
    if text.isascii():
        return text.encode().translate(None, _ASCII_CONTROLS).decode()
    return _CCNET_SIGN.sub(lambda match: _CCNET_TABLE[match[0]], text)


def _ccnet(text: str) -> str:
    return _plain_punctuation(_DIGIT.sub("0", _without_accents(_stripped(text).lower())))


def _datatrove(text: str) -> str:
    text = text.lower()
    text = _ZEROED_NUMBER.sub("0", text.translate(_ZERO_DIGITS)) if text.isascii() else _NUMBER.sub("0", text)
    return _plain_punctuation(_stripped(_without_accents(text)))


STEPS: dict[str, Callable[[str], str]] = {
    "lower": _lower,
    "upper": str.upper,
    "nfc": partial(_normal_form, "NFC"),
    "nfkc": partial(_normal_form, "NFKC"),
    "strip-accents": lambda text: _normal_form("NFC", _without_accents(text)),
    "zero-digits": partial(_DIGIT.sub, "0"),
    "split-punctuation": partial(_replace_punctuation, " {} "),
    "drop-punctuation": partial(_replace_punctuation, " "),
    "speech": _speech,
    "ccnet": _ccnet,
    "datatrove": _datatrove,
}
_FIRST_STEPS = STEPS | {
    "lower": str.lower,
    "speech": lambda text: _spoken(_normal_form("NFKC", text).lower()),
}
WHOLE_RECORD = frozenset({"ccnet", "datatrove"})  # These delete line breaks, and strip what is left.
_ADD_SPACES = frozenset({"split-punctuation", "drop-punctuation", "speech"})


def with_plain_spaces(text: str) -> str:
    """Replace the no-break space and Unicode's other spaces, at which the splitter does not cut."""
    return text if text.isascii() else _UNICODE_SPACE.sub(" ", text)


def split_at_signs(word: str) -> list[str]:
    """Cut a word, which has no NUL, where `split-punctuation` would. Unicode's spaces are pieces too."""
    marked = _UNSEEN.sub("\0\\g<0>\0", _replace_punctuation("\0{}\0", word))
    return list(filter(None, marked.split("\0")))


def parse_steps(steps: str | Iterable[str] | None) -> tuple[str, ...]:
    if steps is None:
        return ()
    if not isinstance(steps, Iterable):
        raise UsageError(f"normalize is a list of steps, such as 'nfkc,lower', not {steps!r}")
    names = tuple(map(str.strip, steps.split(",")) if isinstance(steps, str) else map(str, steps))
    for name in names:
        if name not in STEPS:
            raise UsageError(f"there is no normalisation {name!r}; choose from {', '.join(STEPS)}")
    return names


@cache
def _whole_words(words: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile(rf"(?<![^ \t-\r])({'|'.join(map(re.escape, words))})(?![^ \t-\r])")


def normalized(
    text: str, steps: tuple[str, ...], spared: tuple[str, ...] = (), version: int | None = None
) -> str:
    """Apply the steps in turn. The words `spared` stay as they are, except under another tool's preset.

    `version` is that of a stored model; by default the steps are today's.
    """
    parts = [text]
    if WHOLE_RECORD.isdisjoint(steps) and any(word in text for word in spared):
        parts = _whole_words(spared).split(text)
    for step in steps:
        parts[::2] = map((_FIRST_STEPS if version == 1 else STEPS)[step], parts[::2])
    text = "".join(parts)
    return text if _ADD_SPACES.isdisjoint(steps) else _stripped(_SPACES.sub(" ", text))
