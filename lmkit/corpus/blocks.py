"""A stream as blocks of UTF-8 with line feeds, whatever its encoding and line ends."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

from lmkit._core.survey import count_line_feeds
from lmkit.errors import DataError, UsageError
from lmkit.runtime.limits import MAX_WORD_BYTES
from lmkit.storage.compression import is_compressed
from lmkit.storage.kinds import HEAD_BYTES, Kind, identify
from lmkit.storage.streams import Stream
from lmkit.text.sentences import SPACES

BLOCK_BYTES = 1 << 20
FIELD_SEPARATORS = b" \t\n\r\0"  # of ARPA and text counts, whose words may hold \f and \v
_TO_BLANKS = bytes.maketrans(SPACES, b" " * len(SPACES))
_NOISE_SAMPLE = 2000  # characters
_MARKS = {  # UTF-32 comes first: its little-endian mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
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

    def line_place(self, index: int) -> str:
        return f"{self.name}:{self.line + index}"


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError, TypeError):
        raise UsageError(f"unknown encoding {encoding!r}; try utf-8, utf-16-le, cp1252 or latin-1") from None


def _encoding_of(head: bytes, declared: str | None) -> str:
    """A byte-order mark overrules what was declared."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    name = codecs.lookup(declared or "utf-8").name
    if name in ("utf-16", "utf-32"):
        return name + ("-be" if head[::2].count(0) > head[1::2].count(0) else "-le")
    return "utf-8" if name == "utf-8-sig" else name


def _is_noise(text: str) -> bool:
    """Nearly any bytes decode as UTF-16. Token ids give control characters, or letters of many scripts."""
    from unicodedata import category, name

    if 20 * sum(category(c) in ("Cc", "Cn") and c not in "\t\n\v\f\r\0\x1a" for c in text) > max(
        len(text), 20
    ):
        return True
    scripts = [name(c, "").partition(" ")[0] for c in text if c.isalpha()]
    changes = sum(a != b for a, b in pairwise(scripts))
    return len(set(scripts)) > 5 and 4 * changes > len(scripts) and 20 * len(text.split()) < len(text) + 20


def kind_of(stream: Stream, encoding: str | None = None) -> Kind:
    if stream.plain_text:
        return Kind.TEXT
    head = stream.head()
    kind, encoding = identify(head), _encoding_of(head, encoding)
    if kind in (Kind.LMKIT, Kind.KENLM, Kind.ARCHIVE) or encoding == "utf-8":
        return kind
    text = head.decode(encoding, "replace")
    if encoding.startswith("utf-16-") and _is_noise(text[:_NOISE_SAMPLE]):
        return Kind.BINARY
    return identify(text.encode("utf-8", "replace"))


def is_plain_text(head: bytes, encoding: str | None) -> bool:
    """Whether a file that starts so can be cut at any line feed."""
    is_utf8 = _encoding_of(head, encoding) == "utf-8"
    return is_utf8 and b"\n" in head and not is_compressed(head) and identify(head) is Kind.TEXT


def _decoded(stream: Stream, declared: str | None) -> Iterator[bytes]:
    encoding = _encoding_of(stream.head(), declared)
    if encoding == "utf-8":
        if stream.head().startswith(codecs.BOM_UTF8):
            stream.read(len(codecs.BOM_UTF8))
        yield from iter(lambda: stream.read(BLOCK_BYTES, wait=False), b"")
        return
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


def _with_line_feeds(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Turn CR into LF if there is no LF at all. That is known only at the end, so such text is spooled."""
    for chunk in chunks:
        if b"\n" in chunk:
            yield chunk
            break
        if b"\r" in chunk:
            from tempfile import SpooledTemporaryFile

            with SpooledTemporaryFile(8 * BLOCK_BYTES) as spool:
                spool.write(chunk)
                for later in chunks:
                    spool.write(later)
                    if b"\n" in later:
                        line_end = b"\r"
                        break
                else:
                    line_end = b"\n"
                spool.seek(0)
                while part := spool.read(BLOCK_BYTES):
                    yield part.replace(b"\r", line_end)
            break
        yield chunk
    yield from chunks


def overlong_word(place: str) -> DataError:
    return DataError(
        f"{place}: a word is longer than the limit of {MAX_WORD_BYTES:,} bytes; "
        "put spaces between the words, or use --chars"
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
    for chunk in _with_line_feeds(_decoded(stream, encoding)):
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
        if cut_lines and sum(map(len, rest)) >= BLOCK_BYTES:
            data = b"".join(rest)
            cut = _cut(data)
            if cut:
                yield block(data[:cut], line, open_start, open_end=True)
                open_start = True
            rest = [b" " * (data[cut] in SPACES) + data[cut:].strip(SPACES) + b" " * (data[-1] in SPACES)]
    if any(rest):
        yield block(b"".join(rest), line, open_start)
