"""Warnings about the shape of a text: signs that its lines are not the plain sentences they are taken for.

Each test sees a bounded sample, and returns the likely cause with its remedy. The sample is taken after a
record's field or an utterance id has been dealt with, so applying the remedy ends the warning.
"""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from lmkit.corpus.blocks import Block
from lmkit.errors import DataError

_SAMPLE_BYTES = 1 << 15
_SAMPLE_LINES = 50
_FEWEST_LINES = 3  # Fewer lines can look like a table by chance.
_WRAPPING_WIDTHS = range(50, 101)

# Patterns are compiled when they are first needed, which keeps the start of a command short.
_JSON_OBJECT = r'\s*\{\s*"[^"]*"\s*:'
_CONLL = r"[0-9][-.0-9]*(\t[^\t]+){9}$"
_ID = r"[-\w./:#]*[0-9][-\w./:#]*"
_TITLE = r'"?[^\W\d][\w.-]*"?|'
_CHINESE_AND_JAPANESE = ("\u3040", "\u9fff")
_THAI_AND_LAO = ("\u0e00", "\u0eff")


class Expected(NamedTuple):
    """What is no cause for a warning."""

    prose: bool
    unspaced: bool  # a script without spaces


def _most(test: Callable[[str], object], lines: list[str]) -> bool:
    """Whether nine lines in ten pass. Ordinary text is ruled out after a few."""
    allowed = len(lines) // 10
    for line in lines:
        allowed -= not test(line)
        if allowed < 0:
            return False
    return bool(lines)


def _json(lines: list[str]) -> str | None:
    if not re.match(r"\s*\[?" + _JSON_OBJECT, " ".join(lines[:3])):
        return None
    return (
        "this looks like JSON, whose keys are read as words; write a record a line, "
        "as `jq -c '.[]'` does, and name the text with --field KEY"
    )


def _conll(lines: list[str]) -> str | None:
    rows = [line for line in lines if not line.startswith("#")]
    if rows and "\t" in rows[0] and _most(re.compile(_CONLL).match, rows):
        return (
            "this looks like CoNLL-U, whose annotations are read as words; --field does not join its rows, "
            """so convert it with awk -F'\\t' '$1 ~ /^[0-9]+$/ {printf "%s ", $2} !NF {print ""}'"""
        )
    return None


def _text_counts(lines: list[str]) -> str | None:
    if len(lines) < _FEWEST_LINES or not all(line.partition("\t")[2].isdecimal() for line in lines):
        return None
    return (
        "the lines end in a tab and a number, which is read as a word; `count` and the trainers read text "
        "counts with --counts, and --field COLUMN takes one column of a table"
    )


def _line_counts(lines: list[str]) -> str | None:
    if len(lines) < _FEWEST_LINES or not all(re.match(r" +[0-9]+( |$)", line) for line in lines):
        return None
    return (
        "each line starts with a number, as `uniq -c` writes it, which is read as a word; give --line-counts"
    )


def _are_ids(words: list[str]) -> bool:
    return len(set(words)) == len(words) and _most(
        lambda word: not word.isalpha() and re.fullmatch(_ID, word), words
    )


def _ids(lines: list[str]) -> str | None:
    rows = [line.split() for line in lines]
    if len(lines) < _FEWEST_LINES or not _are_ids([row[0] for row in rows]):
        return None
    others = [word for row in rows for word in row[1:]]
    numbered = sum(bool(re.fullmatch(_ID, word)) for word in others)
    if 2 * numbered >= len(others) or not _most(lambda line: line.count("\t") < 2, lines):
        return None
    return "each line starts with an id, as in Kaldi's `text`, which is read as a word; give --skip-id"


def _table(lines: list[str]) -> str | None:
    for separator in "\t,;|" if len(lines) >= _FEWEST_LINES else "":
        if separator in lines[0] and _has_columns(lines, separator):
            name = "TSV" if separator == "\t" else "CSV"
            return (
                f"this looks like a {name} table, all of whose columns are read as words; "
                "name the text with --field COLUMN, or cut that column out"
            )
    return None


def _has_columns(lines: list[str], separator: str) -> bool:
    """Prose has commas too, but not equally many on each line, and with a space after them."""
    import csv

    titled = all(re.fullmatch(_TITLE, title) for title in lines[0].split(separator))
    keyed = re.compile(rf"[^\s{separator}]*[{separator}]\S").match
    if separator != "\t" and not titled and not _most(keyed, lines[1:]):
        return False
    with suppress(csv.Error):
        rows = csv.reader(lines, delimiter=separator, quotechar=None if separator == "\t" else '"')
        widths = list(map(len, rows))
        return len(widths) > 1 and widths[0] > 1 and widths.count(widths[0]) >= 0.9 * len(widths)
    return False


def _marks(lines: list[str]) -> str | None:
    marked = [line.strip() for line in lines if "<" in line]
    if 2 * sum(bool(re.search(r"^<s>\S|\S</s>$", line)) for line in marked) > len(lines):
        return "<s> or </s> is glued to a word, and is read as part of it; put a space between, or remove it"
    if 2 * sum(line.startswith("<S>") or line.endswith("</S>") for line in marked) > len(lines):
        return "<S> and </S> are read as words; write the sentence marks in lower case, or remove them"
    return None


def _already_split(lines: list[str]) -> str | None:
    tokens = " ".join(lines).split()
    if ("<space>" in tokens or len(tokens) >= 50) and _most(lambda t: len(t) == 1 or t == "<space>", tokens):
        return (
            "the text is already split into characters, and --chars splits it again; "
            "give it unsplit, or train without --chars"
        )
    return None


def _unsegmented(lines: list[str]) -> str | None:
    text = " ".join(lines)[:1000]
    if text.isascii() or max(text) < _THAI_AND_LAO[0]:
        return None
    letters, n_words = Counter(text), len(text.split())
    for (first, last), usual_length in ((_CHINESE_AND_JAPANESE, 4), (_THAI_AND_LAO, 10)):
        n_letters = sum(count for letter, count in letters.items() if first <= letter <= last)
        if n_letters >= 16 and 2 * n_letters > len(text) and n_letters > usual_length * n_words:
            return (
                "this script has no spaces between its words, so whole phrases are read as words; "
                "segment the text, or train with --chars or --tokenizer"
            )
    return None


def _wrapped(lines: list[str]) -> str | None:
    width = max(map(len, lines))
    if width not in _WRAPPING_WIDTHS or len(lines) < 2 * _FEWEST_LINES:
        return None
    cut = [line for line in lines if len(line) > width - 15 and line.rstrip()[-1] not in ".?!\"'"]
    if 2 * len(cut) < len(lines) or sum(bool(re.search(r"\w\w[.?!] +\w", line)) for line in cut) < 2:
        return None
    return "this looks like wrapped prose, each of whose lines is read as a sentence; give --split-sentences"


def _first_lines(block: Block) -> list[str]:
    lines = block.data[:_SAMPLE_BYTES].decode("utf-8-sig", "replace").split("\n", _SAMPLE_LINES)
    if len(lines) > _SAMPLE_LINES or (len(lines) > 1 and len(block.data) > _SAMPLE_BYTES):
        lines.pop()  # It is not one whole line.
    return [line.removesuffix("\r") for line in lines if line.strip()]


def has_ids(block: Block) -> bool:
    """Whether the first lines each start with a different word that has a digit, as utterance ids do."""
    return _are_ids([line.split()[0] for line in _first_lines(block)])


def shape_warning(block: Block, chars: bool, expected: Expected) -> str | None:
    """Return what is odd about a file that starts with this block. `chars`: tokens are characters."""
    if not (lines := _first_lines(block)):
        return None
    if _text_counts(lines) and re.search(rb"(?m)^</?s>\t", block.data[:_SAMPLE_BYTES]):
        raise DataError(
            f"{block.name}: these are text counts, where text is expected; "
            "`count` and the trainers read text counts with --counts"
        )
    tests = [_json, _conll, _text_counts, _line_counts, _ids, _table, _marks]
    if chars or not expected.unspaced:
        tests.append(_already_split if chars else _unsegmented)
    if not expected.prose:
        tests.append(_wrapped)
    return next(filter(None, (test(lines) for test in tests)), None)
