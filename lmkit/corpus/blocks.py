"""A stream as blocks of UTF-8 with line feeds, whatever its encoding and line ends."""

import codecs
from collections.abc import Iterator
from dataclasses import field
from functools import partial
from itertools import chain

from lmkit._core.text import count_line_feeds, survey
from lmkit.errors import DataError
from lmkit.runtime.immutable import immutable
from lmkit.runtime.limits import MAX_LINE_BYTES, MAX_WORD_BYTES
from lmkit.runtime.messages import progress
from lmkit.storage.compression import is_compressed
from lmkit.storage.foreign import refuse_foreign
from lmkit.storage.kinds import HEAD_BYTES, Kind, identify
from lmkit.storage.streams import Stream
from lmkit.text.sentences import SPACES

BLOCK_BYTES = 1 << 20
_LINE_END_BYTES = 1 << 20
FIELD_SEPARATORS = b" \t\n\r\0"  # of ARPA and text counts, whose words may hold \f and \v
_TO_BLANKS = bytes.maketrans(SPACES, b" " * len(SPACES))
_BYTE_ORDER_MARKS = {  # UTF-32 comes first: its little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    Kind.ARPA: "a model goes before the text, as in `lmkit eval MODEL TEXT`",
    Kind.LMKIT: "check the order of the arguments; `lmkit info` says what the file holds",
    Kind.KENLM: "give plain text, a sentence a line",
    Kind.ARCHIVE: "unpack it, or pipe its text in, as with `tar -xOf` or `unzip -p`",
    Kind.BINARY: "give plain text; UTF-16 needs --encoding utf-16-le, and token ids need --ids TYPE",
}


@immutable
class Block:
    """Whole lines, unless a very long one is open at either end."""

    name: str
    data: bytes
    line: int  # the number of the first line, from 1
    open_start: bool = False
    open_end: bool = False
    idle: bool = False  # the next block may be long in coming
    is_assumed: bool = field(default=False, kw_only=True)  # to be UTF-8, since no encoding was named

    @property
    def starts_file(self) -> bool:
        return self.line == 1 and not self.open_start

    def place(self, offset: int) -> str:
        return self.line_place(self.data.count(b"\n", 0, offset))

    def line_number(self, index: int) -> int:
        return self.line + index

    def line_place(self, index: int) -> str:
        return f"{self.name}:{self.line_number(index)}"


def _encoding_of(head: bytes, declared: str | None) -> str:
    """A byte-order mark overrules what was declared."""
    marked = (encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if head.startswith(mark))
    return next(marked, codecs.lookup(declared or "utf-8").name).removesuffix("-sig")


def kind_of(stream: Stream, encoding: str | None = None) -> Kind:
    if not stream.has_signature:
        return Kind.TEXT
    head = stream.head()
    kind, encoding = identify(head), _encoding_of(head, encoding)
    if kind in (Kind.LMKIT, Kind.KENLM, Kind.ARCHIVE) or encoding == "utf-8":
        return kind
    return identify(head.decode(encoding, "replace").encode("utf-8", "replace"))


def is_plain_text(head: bytes, encoding: str | None) -> bool:
    """Whether a file that starts so can be cut at any line feed."""
    is_utf8 = _encoding_of(head, encoding) == "utf-8"
    return is_utf8 and b"\n" in head and not is_compressed(head) and identify(head) is Kind.TEXT


def _decoded(stream: Stream, declared: str | None) -> Iterator[bytes]:
    """A part of a file gets the chunks that the whole file would, so that its blocks are the same."""
    encoding = "utf-8" if stream.offset else _encoding_of(stream.head(), declared)
    if encoding == "utf-8":
        first = stream.read(BLOCK_BYTES - stream.offset % BLOCK_BYTES, wait=False)
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from iter(lambda: stream.read(BLOCK_BYTES, wait=False), b"")
        return
    if encoding in ("utf-16", "utf-32") and not stream.head().startswith(tuple(_BYTE_ORDER_MARKS)):
        raise DataError(f"{stream.name}: it has no byte-order mark; give --encoding {encoding}-le, or -be")
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    while True:
        chunk = stream.read(BLOCK_BYTES, wait=False)
        try:
            data = decoder.decode(chunk, final=not chunk).encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].decode(encoding, "replace").count("\n")
            raise DataError(
                f"{stream.name}:{line}: the bytes are not {encoding}; name the encoding with --encoding"
            ) from error
        line += count_line_feeds(data)
        yield data
        if not chunk:
            return


def _with_line_feeds(name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Turn CR into LF if the text's first megabyte has CR and no LF."""
    start = b""
    for chunk in chunks:
        start += chunk
        if b"\n" in chunk or len(start) > _LINE_END_BYTES:
            break
    if b"\n" in start or b"\r" not in start[:_LINE_END_BYTES]:
        yield start
        yield from chunks
        return
    for chunk in chain([start], chunks):
        if b"\n" in chunk:
            raise DataError(f"{name}: its first lines end in CR, and later ones in LF; make them all LF")
        yield chunk.replace(b"\r", b"\n")


def overlong_word(place: str) -> DataError:
    return DataError(
        f"{place}: a word is longer than the limit of {MAX_WORD_BYTES:,} bytes; "
        "put spaces between the words, or use --chars"
    )


def overlong_record(place: str) -> DataError:
    return DataError(
        f"{place}: this is longer than the limit of {MAX_LINE_BYTES >> 20} MB; split it into sentences"
    )


def _last_word_start(data: bytes) -> int:
    return data.translate(_TO_BLANKS).rfind(b" ") + 1


def _cut(data: bytes) -> int:
    """Return where to cut a long line so that words stay whole and both sides have some; 0 if nowhere.

    A run past the word limit, which only a character model can have, is cut between characters.
    """
    end = len(data.rstrip(SPACES))
    start = _last_word_start(data[:end])
    if end - start <= MAX_WORD_BYTES:
        return len(data[:start].rstrip(SPACES))
    cut = end - HEAD_BYTES // 2
    return next((i for i in range(cut, cut - 4, -1) if data[i] & 0xC0 != 0x80), cut)


def read_blocks(
    stream: Stream, encoding: str | None = None, *, cut_lines: bool = False, any_word: bool = False
) -> Iterator[Block]:
    """Yield the stream in blocks. With `cut_lines` no block is large; `any_word` lifts the word limit."""
    line, open_start = 1, False
    block = partial(Block, stream.name, is_assumed=encoding is None and not stream.plain_text)
    rest: list[bytes] = []  # the line that is not yet complete
    run = 0  # how many bytes of it came since the last whitespace
    chunks = _decoded(stream, encoding)
    for chunk in chunks if stream.offset else _with_line_feeds(stream.name, chunks):
        end = chunk.rfind(b"\n") + 1
        if end:
            data = b"".join([*rest, memoryview(chunk)[:end]])
            yield block(data, line, open_start, idle=stream.idle)
            line, open_start, rest, run = line + count_line_feeds(data), False, [chunk[end:]], 0
            continue
        rest.append(chunk)
        start = _last_word_start(chunk)
        run = len(chunk) - start if start else run + len(chunk)
        if run > MAX_WORD_BYTES and not any_word:
            raise overlong_word(f"{stream.name}:{line}")
        if not cut_lines and sum(map(len, rest)) > MAX_LINE_BYTES:
            raise overlong_record(f"{stream.name}:{line}")
        if cut_lines and sum(map(len, rest)) >= BLOCK_BYTES:
            data = b"".join(rest)
            cut = _cut(data)
            if cut:
                yield block(data[:cut], line, open_start, open_end=True)
                open_start = True
            rest = [b" " * (data[cut] in SPACES) + data[cut:].strip(SPACES) + b" " * (data[-1] in SPACES)]
    if any(rest):
        yield block(b"".join(rest), line, open_start)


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


def in_utf8(block: Block) -> Block:
    """Refuse a block of a file that has some other encoding, unless the user has said which it has."""
    if block.is_assumed and (offset := survey(block.data)[0]) >= 0:
        raise DataError(
            f"{block.place(offset)}: the bytes are not UTF-8; give --encoding with the file's own, such as "
            "cp1252, or --encoding utf-8 to keep stray bytes as they are"
        )
    return block
