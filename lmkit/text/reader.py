"""The one text reader: sources in, batches of word ids out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lmkit._core.arrays import Ids, Mask, Nodes
from lmkit._core.splitter import Splitter
from lmkit._core.survey import survey
from lmkit.errors import DataError
from lmkit.runtime.messages import log, plural, progress
from lmkit.runtime.workspace import Workspace
from lmkit.storage.foreign import refuse_foreign
from lmkit.storage.kinds import Kind
from lmkit.storage.streams import Stream, name_of, open_stream
from lmkit.text.decoding import Block, check_encoding, kind_of, overlong_word, read_blocks, without_boms
from lmkit.text.shape import shape_warning
from lmkit.text.sources import Input, Sentences

R = TypeVar("R")

_NOT_TEXT = {
    Kind.ARPA: "a model goes before the text, as in `lmkit eval MODEL TEXT`",
    Kind.LMKIT: "check the order of the arguments; `lmkit info` says what the file holds",
    Kind.KENLM: "give plain text, a sentence a line",
    Kind.ARCHIVE: "unpack it, or pipe its text in, as with `tar -xOf` or `unzip -p`",
    Kind.BINARY: "give plain text; UTF-16 needs --encoding utf-16-le, and token ids need --ids TYPE",
}
_ODDITIES = (  # in the order of survey()
    "bytes that are not UTF-8 are kept as they are; if the file has another encoding, give --encoding",
    "no-break and other Unicode spaces do not split words; replace them with spaces if they should",
    "NUL bytes are read as spaces",
)


@dataclass(frozen=True)
class Batch:
    """The ids of one block. A sentence is <s>, its words, </s>."""

    block: Block
    ids: Ids
    ends: Nodes  # line i has ids[ends[i - 1]:ends[i]]; a blank line has none, or only its marks

    @property
    def blank(self) -> Mask:
        """Which lines have no words. Such a line, or a new file, starts a document."""
        blank = np.diff(self.ends, prepend=0) <= 2
        blank[0] &= not self.block.open_start
        blank[-1] &= not self.block.open_end
        return blank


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


def without_marks(block: Block) -> Block:
    return replace(block, data=without_boms(block.data))


@dataclass(frozen=True)
class Reader:
    """How text is read. What a model must remember of that is in its vocabulary's Tokenizer."""

    encoding: str | None = None
    keep_empty: bool = False
    bos: bool = True
    eos: bool = True
    eager: bool = False  # answer the lines of a pipe as they arrive
    tables: bool = False  # lines of words and a number are expected

    def __post_init__(self) -> None:
        check_encoding(self.encoding)

    def blocks(
        self,
        inputs: Iterable[Input],
        long_words: bool,
        cut_lines: bool = False,
        divert: Callable[[Stream], bool] = lambda _: False,
    ) -> Iterator[Block]:
        """Yield the inputs' blocks, but for the streams that `divert` takes."""
        for item in inputs:
            if isinstance(item, Sentences):
                yield from item.blocks()
                continue
            with open_stream(item, self.eager) as stream:
                if not divert(stream):
                    yield from text_blocks(stream, self.encoding, cut_lines=cut_lines, any_word=long_words)

    def map(
        self,
        blocks: Iterable[Block],
        splitter: Callable[[], Splitter],
        task: Callable[[Batch], R],
        work: Workspace,
    ) -> Iterator[R]:
        """Split blocks on the threads, run `task` on each batch there, and yield the results in order."""

        def split(block: Block) -> tuple[R, dict[str, str], int, str]:
            *offsets, mark = survey(block.data)
            found = {odd: block.place(at) for odd, at in zip(_ODDITIES, offsets, strict=True) if at >= 0}
            if block.starts_file and not self.tables and (shape := shape_warning(block, splitter().chars)):
                found[shape] = block.name
            if mark >= 0:  # The last line stays a line even if the mark was all of it.
                block = without_marks(replace(block, data=block.data.removesuffix(b"\n") + b"\n"))
            ids, ends, strays, stray_line, long_line = splitter().split(
                block.data,
                bos=self.bos,
                eos=self.eos,
                keep_empty=self.keep_empty,
                open_start=block.open_start,
                open_end=block.open_end,
            )
            if long_line >= 0:
                raise overlong_word(block.line_place(long_line))
            return task(Batch(block, ids, ends)), found, strays, block.line_place(stray_line)

        warned: set[str] = set()
        stray_marks, first_stray = 0, ""
        for result, oddities, strays, place in work.stream(split, blocks, pause=lambda block: block.idle):
            for oddity in oddities:
                if oddity not in warned:
                    log.warning("%s: %s", oddities[oddity], oddity)
                    warned.add(oddity)
            if strays and not stray_marks:
                first_stray = place
            stray_marks += strays
            yield result
        if stray_marks and not self.tables:
            log.warning(
                "%s: dropped %s (<s> or </s>) inside lines, the first here; give a sentence a line",
                first_stray,
                plural(stray_marks, "sentence mark"),
            )
