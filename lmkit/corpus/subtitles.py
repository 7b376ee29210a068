"""Subtitles in the formats SRT and WebVTT. A cue is an optional id, a line of times, and lines of text."""

import re
from collections.abc import Iterator
from dataclasses import replace

from lmkit.corpus.blocks import Block

_TIMES = rb"[0-9:.,]+[ \t]+-->[ \t].*"
_START = re.compile(rb"\s*(?:WEBVTT\b|(?:[0-9]+[ \t\r]*\n)?%s)" % _TIMES)
_CUE_TEXT = re.compile(rb"^%s\n((?:(?!\r?\n).*\n)*)" % _TIMES, re.MULTILINE)

# A cue's times and its number, which can be told even in a part of a file.
CUE_HEAD = re.compile(rb"^(?:[0-9]+[ \t\r]*\n)?%s" % _TIMES, re.MULTILINE)


def are_subtitles(text: bytes) -> bool:
    return _START.match(text) is not None


def cue_texts(text: bytes) -> Iterator[slice]:
    """Yield the places of what is shown. All else is the header, a style, a note, an id or times."""
    return (slice(*cue.span(1)) for cue in _CUE_TEXT.finditer(text))


def as_one_block(blocks: Iterator[Block]) -> Block:
    """Subtitles are taken whole, since only their start says what they are."""
    parts = list(blocks)
    return replace(parts[0], data=b"".join(part.data for part in parts))
