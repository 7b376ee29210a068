"""Prose: paragraphs between blank lines, which may be wrapped. The library sentencex finds their sentences.

Long paragraphs are taken in parts. Where a part ends depends only on the text, and not on how it arrived.
"""

import re
from collections.abc import Iterator
from dataclasses import field, replace
from itertools import pairwise

from lmkit._core.text import count_line_feeds
from lmkit.corpus.blocks import Block, in_utf8
from lmkit.corpus.records import Records, joined_lines
from lmkit.runtime.extras import extra
from lmkit.runtime.immutable import immutable

_LONG_PARAGRAPH = 1 << 18  # bytes
# The library keeps a quotation in one piece. It sees only so many characters at a time, so that a stray
# quote cannot join pages, and its time stays linear.
_WINDOW = 4000
_OVERLAP = 100

_BLANK_LINE = re.compile(rb"\n[ \t\r\f\v]*\n")
_LIKELY_END = re.compile(rb"[.?!\n][ \t\r\f\v]*\n")
_LINE_END = re.compile(rb"\n")
_UNSPACED = "\u0e00-\u0eff\u3001-\u9fff\uff01-\uff65"  # Thai, Lao, Chinese and Japanese
# A line break after a word's hyphen, before its dash, or in a script without spaces stands for no space.
_SEAM = re.compile(
    rf"(?:(?<=\w-)|(?<=\w--))\r?\n(?=\w)|(?<=\w)\r?\n(?=--\w)|(?<=[{_UNSPACED}])\r?\n(?=[{_UNSPACED}])"
)
_SURROGATE = re.compile("[\ud800-\udfff]")
_SPACE_OF = bytes.maketrans(b"\r\n", b"  ")


def _paragraph_ends(data: bytes) -> Iterator[int]:
    """Yield the end of each paragraph that is complete."""
    start = 0
    while found := (
        _BLANK_LINE.search(data, start, start + _LONG_PARAGRAPH)
        or _LIKELY_END.search(data, start + _LONG_PARAGRAPH, start + 2 * _LONG_PARAGRAPH)
        or _LINE_END.search(data, start + 2 * _LONG_PARAGRAPH)
    ):
        start = found.end()
        yield start


def _paragraphs(data: bytes) -> Iterator[bytes]:
    return (data[start:stop] for start, stop in pairwise([0, *_paragraph_ends(data), len(data)]))


def _sentence_starts(text: str, language: str) -> list[int]:
    boundaries = extra("sentencex", "--split-sentences").get_sentence_boundaries
    if not text.isascii():
        text = _SURROGATE.sub("\ufffd", text)
    starts, start = [0], 0
    while True:
        found = [
            start + one["start_index"] for one in boundaries(language, text[start : start + _WINDOW])[1:]
        ]
        starts += found
        if start + _WINDOW >= len(text):
            return starts
        start = max(found[-1], start + 1) if found else start + _WINDOW - _OVERLAP


def _sentences(paragraph: bytes, language: str) -> list[bytes]:
    text = " ".join(_SEAM.sub("", paragraph.decode("utf-8", "surrogateescape")).split())
    spans = pairwise([*_sentence_starts(text, language), len(text)])
    sentences = (text[start:stop].strip() for start, stop in spans)
    return [sentence.encode("utf-8", "surrogateescape") for sentence in sentences if sentence]


def as_sentences(text: bytes, language: str) -> bytes:
    """Return prose with a sentence on each line."""
    return b"\n".join(one for paragraph in _paragraphs(text) for one in _sentences(paragraph, language))


def rewrapped(text: bytes, language: str) -> bytes:
    """As `as_sentences`, but every word keeps its offset: only line feeds and spaces trade places."""
    parts = []
    for paragraph in _paragraphs(text):
        flat = paragraph.translate(_SPACE_OF).decode("utf-8", "surrogateescape")
        for start, stop in pairwise([*_sentence_starts(flat, language), len(flat)]):
            parts.append(
                flat[start : stop - 1] + "\n" if flat.endswith(" ", start, stop) else flat[start:stop]
            )
    return "".join(parts).encode("utf-8", "surrogateescape")


def whole_paragraphs(blocks: Iterator[Block]) -> Iterator[Block]:
    """Yield the lines of some blocks in blocks that end where paragraphs do."""
    held: Block | None = None
    for block in map(in_utf8, blocks):
        if held is not None:
            block = replace(block, data=held.data + block.data, line=held.line)
        end = max(_paragraph_ends(block.data), default=0)
        if end:
            yield replace(block, data=block.data[:end])
        held = replace(block, data=block.data[end:], line=block.line + count_line_feeds(block.data[:end]))
    if held is not None and held.data:
        yield held


@immutable
class Prose(Records):
    """The sentences of some paragraphs. Each is a record, whose place is the first line of its paragraph."""

    starts: list[int] = field(default_factory=list)

    def line_number(self, index: int) -> int:
        return self.starts[index] if index < len(self.starts) else self.line


def prose_blocks(blocks: Iterator[Block], language: str) -> Iterator[Prose]:
    is_first = True
    for block in whole_paragraphs(blocks):
        sentences: list[bytes] = []
        starts: list[int] = []
        line = block.line
        for paragraph in _paragraphs(block.data):
            sentences += _sentences(paragraph, language)
            starts += [line] * (len(sentences) - len(starts))
            line += count_line_feeds(paragraph)
        if sentences:
            first_line = 1 if is_first else block.line
            yield Prose(block.name, joined_lines(sentences), first_line, idle=block.idle, starts=starts)
            is_first = False
