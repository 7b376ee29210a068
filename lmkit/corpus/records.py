"""Records: the units of an input that get a score, pass a filter, and are written out again.

A block of any format is a `Records`. On a thread it is unpacked into a `Text`, a sentence a line, which is
all that counting and scoring see. The same block writes its records back, with scores or without some.
"""

import json
import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field
from itertools import pairwise
from typing import Any, ClassVar, Protocol

import numpy as np

from lmkit._core.arrays import Array, Ids, Mask, Nodes
from lmkit._core.text import count_line_feeds, kept_lines, sentences_of
from lmkit.corpus.blocks import Block
from lmkit.corpus.writing import Piece
from lmkit.errors import UsageError
from lmkit.runtime.immutable import immutable
from lmkit.text.tokenizer import TextSplitter

SCORE_KEYS = ("log10_prob", "perplexity", "tokens", "oovs")  # as score_lines writes them


class Scores(Protocol):
    """The scores of a block's records, in the forms that the formats need."""

    json: bool  # as the user asked
    words: bool
    into: str | None
    absent: Mask  # the records that get none

    def lines(self, json: bool) -> bytes:
        """Return a line of TSV or JSON for each record."""

    def columns(self) -> list[Array]:
        """Return the values of SCORE_KEYS."""


@immutable
class Marks:
    """Which sentence marks are supplied, and whether a line without words is a sentence."""

    bos: bool
    eos: bool
    keep_empty: bool


@immutable
class Split:
    ids: Ids
    ends: Nodes
    stray_marks: int = 0
    stray_line: int = -1  # the first line with such a mark
    long_line: int = -1  # the first line with a word that is too long to be learnt


def value_at(record: Mapping[str, Any], path: str, missing: Any = None) -> Any:
    """Return a record's value under a key, or else under a dotted path of keys and list indices."""
    value: Any = record
    for key in [path] if path in record else path.split("."):
        if isinstance(value, Mapping):
            value = value.get(key, missing)
        elif isinstance(value, (list, tuple)) and re.fullmatch("[0-9]{1,9}", key) and int(key) < len(value):
            value = value[int(key)]
        else:
            return missing
    return value


def joined_lines(lines: Iterable[bytes]) -> bytes:
    return b"\n".join([*lines, b""])


def lines_of(data: bytes) -> list[bytes]:
    return data.removesuffix(b"\n").split(b"\n") if data else []


@immutable
class Records(Block):
    """A block as it was read. In this base class, each line is a record and a sentence."""

    form: ClassVar[str] = "text"  # for messages

    @staticmethod
    def of(block: Block) -> "Records":
        return block if isinstance(block, Records) else Records(**vars(block))

    @property
    def count(self) -> int:
        return count_line_feeds(self.data) + (self.data[-1:] not in b"\n")

    def unpack(self, whole: bool) -> "Text":
        """With `whole`, a record is one sentence, even if it has several lines."""
        return self._text(self.data)

    def kept(self, mask: Mask) -> Piece:
        """Return some of the records, unchanged, with one blank line between those of different documents."""
        body, gap_before, gap_after = kept_lines(self.data, mask.view(np.uint8), self.form == Records.form)
        return Piece(self.name, self.form, body, gap_before=gap_before, gap_after=gap_after)

    def scored(self, scores: Scores) -> Piece:
        return Piece(self.name, "text", scores.lines(scores.json))

    def rewritten(self, old: list[bytes], new: list[bytes]) -> Piece:
        """Return the records with other texts in the place of their own, and otherwise unchanged."""
        is_ended = self.data.endswith(b"\n")
        return Piece(self.name, self.form, b"\n".join(new) + b"\n" * is_ended, gap_after=not is_ended)

    def laid_out(self, tokens: bytes, text: "Text") -> bytes:
        """Return the lines of `text`'s tokens as plain text that keeps the documents."""
        if text.stops is None or not text.documents or text.whole:
            return tokens
        lines = lines_of(tokens)
        spans = pairwise([0, *text.stops.tolist()])
        return b"".join(b"\n".join([*lines[start:stop], b"\n"]) for start, stop in spans if start < stop)

    def _piece(self, body: bytes) -> Piece:
        return Piece(self.name, self.form, body)

    def _text(self, data: bytes, **settings: Any) -> "Text":
        return Text(self.name, data, self.line, self.open_start, self.open_end, self.idle, self, **settings)

    def _documents(
        self,
        texts: Array | bytes,
        offsets: Nodes,
        faults: dict[int, str],
        whole: bool,
        blank: Iterable[int] = (),
    ) -> "Text":
        """Make each record a document, from their texts end to end."""
        absent = np.zeros(len(offsets) - 1, np.uint8)
        absent[[*faults, *blank]] = 1
        data, stops = sentences_of(texts, offsets, absent, whole)
        return self._text(
            data, stops=stops, documents=True, whole=whole, faults=faults, sources=(texts, offsets)
        )


def end_to_end(texts: Sequence[bytes]) -> tuple[bytes, Nodes]:
    return b"".join(texts), np.append(0, np.fromiter(map(len, texts), np.int64, len(texts)).cumsum())


@immutable
class Text(Block):
    """The sentences of some records, a line each."""

    records: Records = field(default=Records("", b"", 1))
    # How many sentences there are up to each record's end; None if each has one. A record without any is
    # a blank line of the input, or is bad.
    stops: Nodes | None = None
    documents: bool = False  # each record is one
    whole: bool = False  # each record is one sentence
    faults: dict[int, str] = field(default_factory=dict)  # the cause and the remedy for each bad record
    weights: Array | None = None  # how often each line occurs, if not once
    sources: tuple[Array | bytes, Nodes] | None = None  # the documents' own texts, end to end

    def record_texts(self) -> list[bytes]:
        """Return the text of each record as it was."""
        if self.sources is None:
            return lines_of(self.data)
        texts, offsets = self.sources
        return [bytes(texts[start:stop]) for start, stop in pairwise(offsets.tolist())]

    def with_texts(self, texts: list[bytes]) -> "Text":
        """Return the same documents with other texts, whose lines are their sentences."""
        assert self.stops is not None
        absent = np.flatnonzero(np.diff(self.stops, prepend=0) == 0).tolist()
        return self.records._documents(*end_to_end(texts), self.faults, False, absent)

    def line_place(self, index: int) -> str:
        return self.records.line_place(index if self.stops is None else bisect_right(self.stops, index))

    def split(self, splitter: TextSplitter, marks: Marks) -> Split:
        ended = self.data if self.data[-1:] in b"\n" else self.data + b"\n"  # It may be rewritten to nothing.
        prepared = splitter.tokenizer.prepare(ended)
        return Split(
            *splitter.split(prepared, **vars(marks), open_start=self.open_start, open_end=self.open_end)
        )


@immutable
class Strings(Records):
    """Documents from Python."""

    texts: list[bytes | None] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.texts)

    def unpack(self, whole: bool) -> Text:
        faults = {index: "the text is missing" for index, text in enumerate(self.texts) if text is None}
        return self._documents(*end_to_end([text or b"" for text in self.texts]), faults, whole)

    def kept(self, mask: Mask) -> Piece:
        raise UsageError("documents from Python have no format to be written in; leave out the output")

    def rewritten(self, old: list[bytes], new: list[bytes]) -> Piece:
        raise UsageError(
            "documents from Python have no format to be written in; pass their texts to `restore`"
        )


@immutable
class KeyedLines(Records):
    """Lines that start with an utterance id, as in Kaldi's `text`."""

    def _part(self, index: int) -> list[bytes]:
        lines = lines_of(self.data.replace(b"\n\xef\xbb\xbf", b"\n"))
        return [[*line.split(None, 1), b"", b""][index] for line in lines]

    def unpack(self, whole: bool) -> Text:
        return self._text(joined_lines(self._part(1)))

    def rewritten(self, old: list[bytes], new: list[bytes]) -> Piece:
        lines = zip(lines_of(self.data), old, new, strict=True)
        return super().rewritten(old, [line.removesuffix(before) + after for line, before, after in lines])

    def laid_out(self, tokens: bytes, text: Text) -> bytes:
        pairs = zip(self._part(0), lines_of(tokens), strict=True)
        return b"".join(b" ".join(pair).rstrip(b" ") + b"\n" for pair in pairs)

    def scored(self, scores: Scores) -> Piece:
        pairs = zip(self._part(0), lines_of(scores.lines(scores.json)), strict=True)
        if not scores.json:
            return self._piece(b"".join(b"%s\t%s\n" % pair for pair in pairs))
        quoted = ((json.dumps(key.decode("utf-8", "replace")).encode(), line[1:]) for key, line in pairs)
        return self._piece(b"".join(b'{"id": %s, %s\n' % pair for pair in quoted))
