"""The one text reader: sources in, batches of word ids out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from lmkit._core.arrays import Array, Ids, Mask, Nodes
from lmkit.corpus.blocks import BLOCK_BYTES, Block, in_utf8, overlong_word, text_blocks
from lmkit.corpus.findings import Findings, Warnings, oddities
from lmkit.corpus.line_counts import CountedLines, has_line_counts, repeated_blocks
from lmkit.corpus.options import TextOptions
from lmkit.corpus.records import KeyedLines, Marks, Records, Split, Strings, Text, value_at
from lmkit.corpus.shape import Expected, has_ids
from lmkit.corpus.signatures import (
    ARROW_MAGICS,
    NPY_MAGIC,
    TABLE_SUFFIXES,
    has_json_lines,
    is_json_lines,
    is_prose,
    refuse_records,
    starts_as_json,
)
from lmkit.corpus.sources import Documents, IdDocuments, IdSentences, Input, Sentences, is_arrow
from lmkit.corpus.subtitles import are_subtitles, as_one_block
from lmkit.errors import DataError, UsageError
from lmkit.runtime.bounded import in_ordinary_memory
from lmkit.runtime.immutable import immutable
from lmkit.runtime.messages import log, progress
from lmkit.runtime.workspace import Workspace
from lmkit.storage.compression import plain_suffix
from lmkit.storage.streams import Stream, open_stream
from lmkit.text.sentences import encode_sentence
from lmkit.text.tokenizer import TextSplitter, Tokenizer

R = TypeVar("R")

_MANY_FILES = 20


@immutable
class Weights:
    """How often each line of a batch occurs."""

    of_lines: Array
    ends: Nodes

    def of_tokens(self) -> Array:
        return np.repeat(self.of_lines, np.diff(self.ends, prepend=0))

    def without_zeros(self, ids: Ids) -> tuple[Ids, "Weights"]:
        """Drop the tokens of the lines that never occur. With `keep_empty`, those have sentence marks."""
        if self.of_lines.all():
            return ids, self
        lengths = np.diff(self.ends, prepend=0) * (self.of_lines > 0)
        return ids[self.of_tokens() > 0], Weights(self.of_lines, np.cumsum(lengths))


@immutable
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
    def document_breaks(self) -> Nodes:
        """The offsets in `ids` that start a document."""
        breaks = self.ends[self.ends_document]
        return np.append(0, breaks) if self.block.starts_file else breaks

    @property
    def weights(self) -> Weights | None:
        return None if self.block.weights is None else Weights(self.block.weights, self.ends)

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
            item = value_at(item, field)
        # pandas writes NaN or NA for a missing value.
        is_missing = (
            item is None or (isinstance(item, float) and item != item) or type(item).__name__ == "NAType"
        )
        texts.append(None if is_missing else encode_sentence(item))
        size += len(texts[-1] or b"") + 1
        if size >= BLOCK_BYTES:
            yield Strings(name, b"", line, texts=texts)
            texts, line, size = [], line + len(texts), 0
    if texts:
        yield Strings(name, b"", line, texts=texts)


@immutable
class Reader:
    """Reads text as the user's options say, for a tokenizer. The other fields are the caller's needs."""

    options: TextOptions = TextOptions()
    tokenizer: Tokenizer = Tokenizer()
    _: KW_ONLY
    bos: bool = True
    eos: bool = True
    eager: bool = False  # Answer the lines of a pipe as they arrive.
    is_list: bool = False  # The lines are a list of words, perhaps with numbers, and not sentences.
    is_aside: bool = False  # The options describe another input, and this one may be plain text.
    writes: bool = False  # The records will be written out: read all columns, and blocks without text too.
    new_keys: tuple[str, ...] = ()  # those that the records will gain
    weighs: bool = False  # The caller multiplies by `Text.weights`, so counted lines need not be repeated.
    restores: bool = False  # The text will be mended: prose keeps its lines, and spaces may be missing.

    def with_blank_lines(self) -> "Reader":
        """Return a reader to which every line is a sentence."""
        return replace(self, options=replace(self.options, keep_empty=True))

    @property
    def _eos_id(self) -> int | None:
        return self.tokenizer.end_id if self.options.eos_id is None else self.options.eos_id

    def blocks(
        self,
        inputs: Iterable[Input],
        *,
        long_words: bool = True,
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
        if isinstance(item, Documents) and self.options.line_counts and not self.is_aside:
            raise UsageError("--line-counts is for plain lines, and these are documents; leave it out")
        if isinstance(item, IdSentences):
            from lmkit.corpus.token_ids import python_id_blocks

            blocks = python_id_blocks(item.name, item.items, self._eos_id, cut_lines)
            return (replace(block, documents=isinstance(item, IdDocuments)) for block in blocks)
        if is_arrow(item.items):
            from lmkit.corpus.arrow import arrow_blocks

            return arrow_blocks(item.name, item.items, self.options.field)
        if isinstance(item, Documents):
            return _document_blocks(item.name, item.items, self.options.field)
        if self.options.split_sentences:  # An item may be a line with its end, or many paragraphs.
            lines = Sentences(encode_sentence(one).removesuffix(b"\n") for one in item.items)
            return self._line_records(lines.blocks(b"\n"), is_file=False)
        return self._line_records(item.blocks(self.tokenizer.line_break), is_file=False)

    def _stream_blocks(self, stream: Stream, long_words: bool, cut_lines: bool) -> Iterator[Records]:
        options, head = self.options, stream.head() if stream.has_signature else b""
        if head.startswith(NPY_MAGIC) or (options.ids is not None and not (self.is_aside and is_prose(head))):
            from lmkit.corpus.token_ids import file_id_blocks

            return file_id_blocks(stream, options.ids, self._eos_id, cut_lines)
        if head.startswith(ARROW_MAGICS):
            from lmkit.corpus.arrow_files import file_blocks

            return file_blocks(stream, options.field, self.writes, self.new_keys)
        is_plain = options.field is None and not options.skip_id
        cut_lines &= is_plain and not (
            self.tokenizer.rewrites or options.split_sentences or options.line_counts
        )
        blocks = text_blocks(
            stream, options.encoding, cut_lines=cut_lines, any_word=long_words or not is_plain
        )
        if stream.offset:  # A part of a file is plain text or JSON Lines.
            return self._lines(blocks) if options.field is None else map(self._json, blocks)
        return self._line_records(blocks, is_file=not stream.plain_text)

    def _lines(self, blocks: Iterator[Block]) -> Iterator[Records]:
        """Read lines that start with an id or a count, if the options say so."""
        if self.options.skip_id:
            return (KeyedLines(**vars(block)) for block in blocks)
        if not self.options.line_counts:
            return self._whole_lines(blocks)
        return (CountedLines(**vars(block)) for block in blocks) if self.weighs else repeated_blocks(blocks)

    def _whole_lines(self, blocks: Iterator[Block]) -> Iterator[Records]:
        """Read lines that have nothing but text."""
        if (language := self.options.prose_language) is None:
            return map(Records.of, blocks)
        from lmkit.corpus.prose import prose_blocks, whole_paragraphs

        return map(Records.of, whole_paragraphs(blocks)) if self.restores else prose_blocks(blocks, language)

    def _json(self, block: Block) -> Records:
        from lmkit.corpus.json_lines import JsonLines

        return JsonLines(**vars(block), field=self.options.field or "", new_keys=self.new_keys)

    def _line_records(self, blocks: Iterator[Block], is_file: bool) -> Iterator[Records]:
        """The options and the first block say what the lines are."""
        if (first := next(blocks, None)) is None:
            return
        options, blocks = self.options, chain([first], blocks)
        if options.field is None:
            if is_file and not (options.lines or options.skip_id or options.line_counts or self.is_list):
                refuse_records(first)
            if self.restores and not (options.skip_id or options.line_counts) and are_subtitles(first.data):
                yield Records.of(as_one_block(blocks))
                return
            has_prefixes = has_ids if options.skip_id else has_line_counts
            is_whole = self.is_aside and (options.skip_id or options.line_counts) and not has_prefixes(first)
            yield from self._whole_lines(blocks) if is_whole else self._lines(blocks)
            return
        from lmkit.corpus.rows import find_header, no_column
        from lmkit.corpus.tables import table_blocks

        if starts_as_json(first) and (not self.is_aside or is_json_lines(first)):
            yield from map(self._json, blocks)
        elif (header := find_header(first, options, self.is_aside)) is not None:
            if self.is_aside and not header.lines:
                log.info("%s: reading column %d of this table", first.name, header.column + 1)
            header.check_new(first.name, self.new_keys)
            yield from table_blocks(map(in_utf8, blocks), header)
        elif has_json_lines(first):
            yield from map(self._json, blocks)
        elif self.is_aside and plain_suffix(first.name) not in TABLE_SUFFIXES:
            yield from self._whole_lines(blocks)
        else:
            raise no_column(first, options.field)

    def _unpacked(self, block: Block, whole: bool) -> Text:
        text, language = Records.of(block).unpack(whole), self.options.prose_language
        if language is None or text.sources is None or self.restores:
            return text
        from lmkit.corpus.prose import as_sentences

        return text.with_texts([as_sentences(one, language) for one in text.record_texts()])

    def split(self, text: Text, splitter: TextSplitter) -> Split:
        return text.split(splitter, Marks(self.bos, self.eos, self.options.keep_empty))

    def map(
        self,
        blocks: Iterable[Block],
        splitter: Callable[[], TextSplitter],
        task: Callable[[Batch], R],
        work: Workspace,
        warns: bool = True,
    ) -> Iterator[R]:
        """Split blocks on the threads, run `task` on each batch there, and yield the results in order."""
        check_shape = not (self.is_list or self.options.skip_id or self.options.lines)
        expected = Expected(self.options.split_sentences, self.restores) if check_shape else None

        def run(block: Block) -> tuple[list[R], Findings]:
            chosen = splitter()
            text = self._unpacked(block, chosen.tokenizer.whole_records)
            faults = [f"{text.records.line_place(index)}: {cause}" for index, cause in text.faults.items()]
            if faults and not self.options.skip_bad:
                raise DataError(f"{faults[0]}; --skip-bad goes on past such records")
            split = self.split(text, chosen)
            if split.long_line >= 0:
                raise overlong_word(text.line_place(split.long_line))
            place = text.line_place(split.stray_line) if split.stray_marks else ""
            found = Findings(oddities(text, chosen.tokenizer, expected), split.stray_marks, place, faults)
            return [task(Batch(text, split.ids, split.ends))] if len(split.ends) or self.writes else [], found

        warnings = Warnings(quiet_marks=self.is_list)
        for results, found in work.stream(run, blocks, pause=lambda block: block.idle):
            if warns:
                warnings.add(found)
            yield from results
        warnings.finish()
