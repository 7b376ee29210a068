"""CSV and TSV. A row is written back byte for byte, with any scores as further columns.

Rows are parsed as Latin-1, which passes every byte through and leaves UTF-8 whole.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, compress

from lmkit._core.arrays import Mask
from lmkit.corpus.blocks import BLOCK_BYTES, Block
from lmkit.corpus.json_lines import listed
from lmkit.corpus.records import SCORE_KEYS, Records, Scores, Text, end_to_end, lines_of
from lmkit.corpus.writing import Piece
from lmkit.errors import DataError, UsageError
from lmkit.runtime.messages import plural
from lmkit.text.sentences import encode_sentence

_SEPARATORS = "\t,;|"
_TITLE_LINES = 20  # so many may stand above the header
_LONGEST_FIELD = 1 << 26  # An unclosed quote must not swallow the file.


def _as_read(text: str) -> str:
    return encode_sentence(text).decode("latin-1")


def _as_typed(cell: str) -> str:
    return cell.encode("latin-1").decode("utf-8", "replace")


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


@dataclass(frozen=True)
class Header:
    separator: str
    names: tuple[str, ...]
    column: int  # of the text
    lines: tuple[str, ...]  # any titles and then the header's own line; none if the table has no header

    def check_new(self, name: str, keys: tuple[str, ...]) -> None:
        for key in keys:
            if any(f"{_as_typed(old)}.".startswith(f"{key}.") for old in self.names):
                raise DataError(
                    f"{name}: the table already has {key!r}; give the scores a new name with --into KEY"
                )


def _first_lines(block: Block) -> list[str]:
    return [line.decode("latin-1") for line in block.data.split(b"\n", _TITLE_LINES)[:_TITLE_LINES]]


def _widest(line: str) -> tuple[str, list[str]]:
    return max(((mark, _cells(line, mark)) for mark in _SEPARATORS), key=lambda pair: len(pair[1]))


def find_header(block: Block, name: str) -> Header | None:
    """Find the first line that has the column, and so the separator. A number counts columns from 1."""
    lines, wanted = _first_lines(block), _as_read(name)
    for same in (str, lambda cell: cell.strip().lower()):
        for number, line in enumerate(lines):
            found = [(mark, _cells(line, mark)) for mark in ",\t;|"]
            for separator, cells in sorted(found, key=lambda pair: -len(pair[1])):
                if same(wanted) in (names := list(map(same, cells))):
                    if names.count(same(wanted)) > 1:
                        raise DataError(
                            f"{block.line_place(number)}: two columns are named {name!r}; rename one"
                        )
                    return Header(
                        separator, tuple(cells), names.index(same(wanted)), tuple(lines[: number + 1])
                    )
            if name.isdecimal():  # Further down, a number would be found among the values.
                break
    if name.isdecimal():
        line = next((line for line in lines if line.strip()), "")
        separator, cells = ("\t", line.split("\t")) if "\t" in line else _widest(line)
        if 0 < int(name) <= len(cells):
            return Header(separator, ("",) * len(cells), int(name) - 1, ())
    return None


def no_column(block: Block, name: str) -> DataError:
    cells = _widest(next((line for line in _first_lines(block) if line.strip()), ""))[1]
    return DataError(
        f"{block.name}:1: this is not JSON Lines, nor a table with the column {name!r}; "
        f"its first line has {listed(list(map(_as_typed, cells)))}"
    )


def _quoted(cell: bytes, separator: bytes) -> bytes:
    return b'"%s"' % cell.replace(b'"', b'""') if separator in cell or re.search(b'["\r\n]', cell) else cell


def _extended(row: bytes, more: bytes) -> bytes:
    return row[:-1] + more + b"\r\n" if row.endswith(b"\r") else row + more + b"\n"


@dataclass(frozen=True)
class Table(Records):
    header: Header = Header(",", (), 0, ())
    rows: list[str] = field(default_factory=list)  # as they were, without their last line feed
    texts: list[str] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)  # each row's line in the file
    faults: dict[int, str] = field(default_factory=dict)
    blank: list[int] = field(default_factory=list)

    form = "a table"

    @property
    def count(self) -> int:
        return len(self.rows)

    def line_place(self, index: int) -> str:
        return f"{self.name}:{self.starts[index] if index < self.count else self.line}"

    def unpack(self, whole: bool) -> Text:
        texts = [text.encode("latin-1") for text in self.texts]
        return self._documents(*end_to_end(texts), self.faults, whole, self.blank)

    def kept(self, mask: Mask) -> Piece:
        body = "\n".join([*compress(self.rows, mask.tolist()), ""]).encode("latin-1")
        return Piece(self.name, self.form, body, "\n".join([*self.header.lines, ""]).encode("latin-1"))

    def scored(self, scores: Scores) -> Piece:
        if scores.json:
            raise UsageError(f"{self.name}: the scores of a table are columns of it; leave out --json")
        separator = self.header.separator.encode()

        def cells(values: list[bytes]) -> bytes:
            return b"".join(separator + _quoted(value, separator) for value in values)

        prefix = "" if scores.into is None else f"{scores.into}."
        names = [encode_sentence(prefix + key) for key in (*SCORE_KEYS, *["words"] * scores.words)]
        head = [line.encode("latin-1") for line in self.header.lines]
        head = [line + b"\n" for line in head[:-1]] + [_extended(line, cells(names)) for line in head[-1:]]
        parts = []
        for row, own, absent in zip(self.rows, lines_of(scores.lines(False)), scores.absent, strict=True):
            more = cells(own.split(b"\t")) if scores.words else separator + own.replace(b"\t", separator)
            parts.append(_extended(row.encode("latin-1"), b"" if absent else more))
        return Piece(self.name, self.form, b"".join(parts), b"".join(head))


class _Lines:
    """The lines of a stream's blocks. Those that turn out to belong to later rows can be put back."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks = blocks
        self.waiting: deque[str] = deque()
        self.idle = False

    def refill(self) -> bool:
        while not self.waiting:
            if (block := next(self._blocks, None)) is None:
                return False
            self.idle = block.idle
            self.waiting.extend(block.data.decode("latin-1").removesuffix("\n").split("\n"))
        return True

    def following(self, taken: list[str]) -> Iterator[str]:
        yield taken[0] + "\n"
        while self.refill():
            taken.append(self.waiting.popleft())
            yield taken[-1] + "\n"


def _quoted_row(first: str, lines: _Lines, header: Header) -> tuple[list[str], list[str] | None]:
    """Return the lines of a row with quotes in it, and its cells; None if the quotes are faulty.

    Many TSV files quote nothing, so there a quote is text wherever that gives each line all its columns.
    """
    taken, separator, width = [first], header.separator, len(header.names)
    try:
        reader = csv.reader(lines.following(taken), delimiter=separator, strict=True, skipinitialspace=True)
        cells: list[str] | None = next(reader)
    except csv.Error:
        cells = None
    fits = cells is not None and len(cells) == width
    if separator == "\t" and first.count("\t") == width - 1:
        all_full = len(taken) > 1 and width > 1 and all(line.count("\t") == width - 1 for line in taken)
        if all_full or not fits:
            cells, fits = first.removesuffix("\r").split("\t"), False
    if not fits:
        lines.waiting.extendleft(reversed(taken[1:]))
        del taken[1:]
    return taken, cells


def table_blocks(first: Block, rest: Iterator[Block], header: Header) -> Iterator[Table]:
    """Yield at least one block, so that a table without rows keeps its header."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_FIELD))
    lines, number = _Lines(chain([first], rest)), first.line + len(header.lines)
    lines.refill()
    for _ in header.lines:
        lines.waiting.popleft()
    separator, width = header.separator, len(header.names)
    table, size = Table(first.name, b"", first.line, header=header), 0
    while lines.refill():
        row, count = lines.waiting.popleft(), 1
        cells: list[str] | None
        if '"' in row:
            taken, cells = _quoted_row(row, lines, header)
            row, count = "\n".join(taken), len(taken)
        else:
            cells = row.removesuffix("\r").split(separator)
        text = ""
        if not row.strip(f" \r{separator}"):
            table.blank.append(table.count)
        elif cells is None:
            table.faults[table.count] = (
                "a quote is not closed, or is followed by more; double the quotes in a cell"
            )
        elif len(cells) != width:
            table.faults[table.count] = (
                f"the row has {plural(len(cells), 'column')}, not {width}; "
                "quote the cells that hold a separator or a line break"
            )
        else:
            text = cells[header.column]
        table.rows.append(row)
        table.texts.append(text)
        table.starts.append(number)
        number, size = number + count, size + len(row) + 1
        if size >= BLOCK_BYTES or (lines.idle and not lines.waiting):
            yield replace(table, idle=lines.idle)
            table, size = Table(first.name, b"", number, header=header), 0
    if table.rows or table.starts_file:
        yield table
