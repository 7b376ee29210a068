"""The one text reader: sources in, batches of word ids out."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from lmkit._core.arrays import Ids, Mask, Nodes
from lmkit._core.survey import survey
from lmkit.corpus.blocks import BLOCK_BYTES, Block, check_encoding, kind_of, overlong_word, read_blocks
from lmkit.corpus.records import (
    NPY_MAGIC,
    PARQUET_MAGICS,
    KeyedLines,
    Marks,
    Records,
    Split,
    Strings,
    Text,
    is_prose,
)
from lmkit.corpus.shape import shape_warning
from lmkit.corpus.sources import Documents, IdDocuments, IdSentences, Input, Sentences, is_arrow
from lmkit.errors import DataError, UsageError
from lmkit.runtime.bounded import in_ordinary_memory
from lmkit.runtime.defaults import ID_TYPES
from lmkit.runtime.messages import log, plural, progress
from lmkit.runtime.workspace import Workspace
from lmkit.storage.foreign import refuse_foreign
from lmkit.storage.kinds import Kind
from lmkit.storage.streams import Stream, name_of, open_stream
from lmkit.text.sentences import encode_sentence
from lmkit.text.tokenizer import TextSplitter, Tokenizer

R = TypeVar("R")

_MANY_FILES = 20
_NOT_TEXT = {
    Kind.ARPA: "a model goes before the text, as in `lmkit eval MODEL TEXT`",
    Kind.LMKIT: "check the order of the arguments; `lmkit info` says what the file holds",
    Kind.KENLM: "give plain text, a sentence a line",
    Kind.ARCHIVE: "unpack it, or pipe its text in, as with `tar -xOf` or `unzip -p`",
    Kind.BINARY: "give plain text; UTF-16 needs --encoding utf-16-le, and token ids need --ids TYPE",
}
_JSON_START = re.compile(rb"\s*[{\[]")
_JSON_LATER = re.compile(rb'\n[ \t]*\{\s*"')
_FAULTS_SHOWN = 10
_ODDITIES = (  # in the order of survey()
    "bytes that are not UTF-8 are kept as they are",
    "no-break and other Unicode spaces do not split words; replace them with spaces if they should",
    "NUL bytes are read as spaces",
)


@dataclass(frozen=True)
class Batch:
    """The ids of one block. A sentence is <s>, its words, </s>."""

    block: Text
    ids: Ids
    ends: Nodes  # line i has ids[ends[i - 1]:ends[i]]; a blank line has none, or only its marks

    @property
    def lacks_text(self) -> bool:
        """Whether the tokens came as ids."""
        return len(self.ids) > 0 and not self.block.data

    @property
    def blank(self) -> Mask:
        """Which lines have no words."""
        blank = np.diff(self.ends, prepend=0) <= 2
        blank[:1] &= not self.block.open_start
        blank[-1:] &= not self.block.open_end
        return blank

    @property
    def ends_document(self) -> Mask:
        """Which lines end a document: a record's last one, or else a blank one. So does a file's end."""
        if self.block.stops is None or not self.block.documents:
            return self.blank
        is_last = np.zeros(len(self.ends) + 1, bool)
        is_last[self.block.stops] = True
        return is_last[1:]

    @property
    def record_ends(self) -> Nodes:
        """Where each record ends in `ids`."""
        return self.ends if self.block.stops is None else np.append(0, self.ends)[self.block.stops]

    @property
    def absent(self) -> Mask:
        """Which records have no sentence, since they are bad, or are blank lines between records."""
        if self.block.stops is None:
            return np.zeros(len(self.ends), bool)
        return np.diff(self.block.stops, prepend=0) == 0


def names_of(inputs: Iterable[Input]) -> str:
    names = [item.name if isinstance(item, Sentences) else name_of(item) for item in inputs]
    return ", ".join(names[:3]) + ", ..." * (len(names) > 3)


def no_text(inputs: Iterable[Input]) -> DataError:
    return DataError(f"{names_of(inputs)}: there is no text; give at least one sentence")


def text_blocks(
    stream: Stream, encoding: str | None, *, cut_lines: bool = False, any_word: bool = False
) -> Iterator[Block]:
    """Yield a stream's blocks with a progress bar, or refuse it if it is not text."""
    refuse_foreign(stream)
    kind = kind_of(stream, encoding)
    if kind is not Kind.TEXT:
        raise DataError(f"{stream.name}: this is {kind.value}, where text is expected; {_NOT_TEXT[kind]}")
    blocks = read_blocks(stream, encoding, cut_lines=cut_lines, any_word=any_word)
    if stream.eager:  # A bar would garble a filter's prompt and answers.
        yield from blocks
        return
    with progress(f"reading {stream.name}", stream.size, "B") as bar:
        for block in blocks:
            yield block
            bar.advance(len(block.data))


def _counted(inputs: list[Input]) -> Iterator[Input]:
    """Yield the inputs, with a bar if there are many, since each may be too short for its own."""
    if len(inputs) < _MANY_FILES:
        yield from inputs
        return
    with progress("reading", len(inputs), "file") as bar:
        for item in inputs:
            yield item
            bar.advance()


def _document_blocks(name: str, items: Iterable[Any], field: str | None) -> Iterator[Records]:
    texts: list[bytes | None] = []
    line, size = 1, 0
    for item in items:
        if isinstance(item, Mapping):
            if field is None:
                raise UsageError(
                    f"a sentence is a string or a list of words, not {item!r:.60}; for records, give field="
                )
            for key in [field] if field in item else field.split("."):
                item = item.get(key) if isinstance(item, Mapping) else None
        is_missing = item is None or (isinstance(item, float) and item != item)  # pandas writes NaN.
        texts.append(None if is_missing else encode_sentence(item))
        size += len(texts[-1] or b"") + 1
        if size >= BLOCK_BYTES:
            yield Strings(name, b"", line, texts=texts)
            texts, line, size = [], line + len(texts), 0
    if texts:
        yield Strings(name, b"", line, texts=texts)


def in_utf8(block: Block) -> Block:
    """Refuse a block of a file that has some other encoding, unless the user has said which it has."""
    if block.is_assumed and (offset := survey(block.data)[0]) >= 0:
        raise DataError(
            f"{block.place(offset)}: the bytes are not UTF-8; give --encoding with the file's own, such as "
            "cp1252, or --encoding utf-8 to keep stray bytes as they are"
        )
    return block


@dataclass(frozen=True)
class _Findings:
    """What one block gives cause to warn of."""

    oddities: dict[str, str]  # each with its place
    stray_marks: int
    stray_place: str
    faults: list[str]


class _Warnings:
    def __init__(self, quiet_marks: bool) -> None:
        self._quiet_marks = quiet_marks
        self._warned: set[str] = set()
        self._stray_marks = self._faults = 0
        self._first_stray = ""

    def add(self, found: _Findings) -> None:
        for oddity, place in found.oddities.items():
            if oddity not in self._warned:
                log.warning("%s: %s", place, oddity)
                self._warned.add(oddity)
        if found.stray_marks and not self._stray_marks:
            self._first_stray = found.stray_place
        self._stray_marks += found.stray_marks
        for fault in found.faults[: max(0, _FAULTS_SHOWN - self._faults)]:
            log.warning("%s", fault)
        self._faults += len(found.faults)

    def finish(self) -> None:
        if self._stray_marks and not self._quiet_marks:
            log.warning(
                "%s: dropped %s (<s> or </s>) inside lines, the first here; give a sentence a line",
                self._first_stray,
                plural(self._stray_marks, "sentence mark"),
            )
        if self._faults:
            shown = f"; the first {_FAULTS_SHOWN} are named above" * (self._faults > _FAULTS_SHOWN)
            log.warning("skipped %s%s", plural(self._faults, "bad record"), shown)


@dataclass(frozen=True)
class Reader:
    """How text is read. What a model must remember of that is in its vocabulary's Tokenizer."""

    encoding: str | None = None
    keep_empty: bool = False
    bos: bool = True
    eos: bool = True
    eager: bool = False  # answer the lines of a pipe as they arrive
    tables: bool = False  # lines of words and a number are expected
    field: str | None = None  # this and the next four are the options of those names
    skip_id: bool = False
    skip_bad: bool = False
    ids: str | None = None
    eos_id: int | None = None
    plain_too: bool = False  # a file without such records is plain text, as held-out text may be
    writes: bool = False  # the records will be written out: read all columns, and blocks without text too
    new_keys: tuple[str, ...] = ()  # those that the records will gain
    whole_records: bool = False  # this and the next come from the tokenizer; see `suited_to`
    whole_lines: bool = False

    def __post_init__(self) -> None:
        check_encoding(self.encoding)
        if self.field is not None and not isinstance(self.field, str):
            raise UsageError(f"field is the name of a key or a column, as a string, not {self.field!r}")
        if self.ids not in (None, *ID_TYPES):
            raise UsageError(f"the type of the ids is {', '.join(ID_TYPES)} or none, not {self.ids!r}")
        if (self.field is not None) + bool(self.skip_id) + (self.ids is not None) > 1:
            raise UsageError("--field, --skip-id and --ids are for different formats; give one of them")

    def suited_to(self, tokenizer: Tokenizer) -> "Reader":
        eos_id = tokenizer.end_id if self.eos_id is None else self.eos_id
        return replace(
            self, eos_id=eos_id, whole_records=tokenizer.whole_records, whole_lines=tokenizer.rewrites
        )

    def blocks(
        self,
        inputs: Iterable[Input],
        long_words: bool,
        cut_lines: bool = False,
        divert: Callable[[Stream], bool] = lambda _: False,
    ) -> Iterator[Records]:
        """Yield the inputs' blocks, but for the streams that `divert` takes."""
        for item in _counted(list(inputs)):
            if isinstance(item, Sentences):
                yield from in_ordinary_memory(self._list_blocks(item, cut_lines))
                continue
            with open_stream(item, self.eager) as stream:
                if not divert(stream):
                    yield from self._stream_blocks(stream, long_words, cut_lines)

    def _list_blocks(self, item: Sentences, cut_lines: bool) -> Iterator[Records]:
        if isinstance(item, IdSentences):
            from lmkit.corpus.token_ids import python_id_blocks

            blocks = python_id_blocks(item.name, item.items, self.eos_id, cut_lines)
            return (replace(block, documents=isinstance(item, IdDocuments)) for block in blocks)
        if is_arrow(item.items):
            from lmkit.corpus.arrow import arrow_blocks

            return arrow_blocks(item.name, item.items, self.field)
        if isinstance(item, Documents):
            return _document_blocks(item.name, item.items, self.field)
        return self._line_records(item.blocks(b"\r" if self.whole_records else b" "))

    def _stream_blocks(self, stream: Stream, long_words: bool, cut_lines: bool) -> Iterator[Records]:
        head = b"" if stream.plain_text else stream.head()
        if head.startswith(NPY_MAGIC) or (self.ids is not None and not (self.plain_too and is_prose(head))):
            from lmkit.corpus.token_ids import file_id_blocks

            return file_id_blocks(stream, self.ids, self.eos_id, cut_lines)
        if head.startswith(PARQUET_MAGICS):
            from lmkit.corpus.arrow import parquet_blocks

            return parquet_blocks(stream, self.field, self.writes, self.new_keys)
        plain = self.field is None and not self.skip_id
        cut_lines &= plain and not self.whole_lines
        return self._line_records(
            text_blocks(stream, self.encoding, cut_lines=cut_lines, any_word=long_words or not plain)
        )

    def _line_records(self, blocks: Iterator[Block]) -> Iterator[Records]:
        """With a field, the first block tells JSON Lines from a table."""
        if self.field is None:
            yield from ((KeyedLines if self.skip_id else Records)(**vars(block)) for block in blocks)
            return
        from lmkit.corpus.json_lines import JsonLines
        from lmkit.corpus.tables import find_header, no_column, table_blocks

        for first in blocks:
            if _JSON_START.match(first.data) or first.data.isspace():
                is_json = True
            elif (header := find_header(first, self.field)) is not None:
                header.check_new(first.name, self.new_keys)
                yield from table_blocks(in_utf8(first), map(in_utf8, blocks), header)
                return
            else:
                is_json = bool(_JSON_LATER.search(first.data, 0, 1 << 16))
            if not is_json and not self.plain_too:
                raise no_column(first, self.field)
            for block in chain([first], blocks):
                own = vars(block)
                yield (
                    JsonLines(**own, field=self.field, new_keys=self.new_keys) if is_json else Records(**own)
                )

    def split(self, text: Text, splitter: TextSplitter) -> Split:
        return text.split(splitter, Marks(self.bos, self.eos, self.keep_empty))

    def _oddities(self, text: Text, tokenizer: Tokenizer) -> dict[str, str]:
        """A tokenizer's library has its own rules for odd spaces."""
        *offsets, _ = survey(text.data)
        found = {odd: text.place(at) for odd, at in zip(_ODDITIES, offsets, strict=True) if at >= 0}
        if tokenizer.rewrites:
            found = {_ODDITIES[0]: found[_ODDITIES[0]]} if _ODDITIES[0] in found else {}
        if text.starts_file and not self.tables and text.stops is None and not self.skip_id:
            shape = shape_warning(text, tokenizer.chars)
            if shape and not (tokenizer.rewrites and "--tokenizer" in shape):
                found[shape] = text.name
        return found

    def map(
        self,
        blocks: Iterable[Block],
        splitter: Callable[[], TextSplitter],
        task: Callable[[Batch], R],
        work: Workspace,
    ) -> Iterator[R]:
        """Split blocks on the threads, run `task` on each batch there, and yield the results in order."""

        def run(block: Block) -> tuple[list[R], _Findings]:
            own = splitter()
            text = Records.of(block).unpack(own.tokenizer.whole_records)
            faults = [f"{text.records.line_place(index)}: {cause}" for index, cause in text.faults.items()]
            if faults and not self.skip_bad:
                raise DataError(f"{faults[0]}; --skip-bad goes on past such records")
            split = self.split(text, own)
            if split.long_line >= 0:
                raise overlong_word(text.line_place(split.long_line))
            place = text.line_place(split.stray_line) if split.stray_marks else ""
            found = _Findings(self._oddities(text, own.tokenizer), split.stray_marks, place, faults)
            if _ODDITIES[0] in found.oddities:
                in_utf8(block)
            return [task(Batch(text, split.ids, split.ends))] if len(split.ends) or self.writes else [], found

        warnings = _Warnings(quiet_marks=self.tables)
        for results, found in work.stream(run, blocks, pause=lambda block: block.idle):
            warnings.add(found)
            yield from results
        warnings.finish()
