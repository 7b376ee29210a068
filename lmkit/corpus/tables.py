"""CSV and TSV. A row is written back byte for byte, with any scores as further columns."""

import re
from collections.abc import Iterator
from dataclasses import field, replace
from itertools import chain, compress

import numpy as np

from lmkit._core.arrays import Mask
from lmkit.corpus.blocks import BLOCK_BYTES, Block
from lmkit.corpus.records import SCORE_KEYS, Records, Scores, Text, end_to_end, lines_of
from lmkit.corpus.rows import Header, Rows, cells_of_line, is_blank
from lmkit.corpus.writing import Piece
from lmkit.errors import UsageError
from lmkit.runtime.immutable import immutable
from lmkit.runtime.messages import plural
from lmkit.text.sentences import encode_sentence


def _quoted(cell: bytes, separator: bytes) -> bytes:
    return b'"%s"' % cell.replace(b'"', b'""') if separator in cell or re.search(b'["\r\n]', cell) else cell


def _extended(row: bytes, more: bytes) -> bytes:
    return row[:-1] + more + b"\r\n" if row.endswith(b"\r") else row + more + b"\n"


@immutable
class Table(Records):
    header: Header = field(kw_only=True)
    rows: list[str] = field(default_factory=list)  # as they were, without their last line feed
    texts: list[str] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)  # each row's line in the file
    faults: dict[int, str] = field(default_factory=dict)
    blank: list[int] = field(default_factory=list)

    form = "a table"

    @property
    def count(self) -> int:
        return len(self.rows)

    def line_number(self, index: int) -> int:
        return self.starts[index] if index < self.count else self.line

    def unpack(self, whole: bool) -> Text:
        texts = [text.encode("latin-1") for text in self.texts]
        return self._documents(*end_to_end(texts), self.faults, whole, self.blank)

    def kept(self, mask: Mask) -> Piece:
        body = "\n".join([*compress(self.rows, mask.tolist()), ""]).encode("latin-1")
        return Piece(self.name, self.form, body, "\n".join([*self.header.lines, ""]).encode("latin-1"))

    def _with_text(self, row: str, old: str, new: bytes) -> str:
        """Return a row with another text in its cell, which has quotes if it had them or now needs them."""
        separator, column = self.header.separator, self.header.column
        cells = row.removesuffix("\r").split(separator)
        if len(cells) == len(self.header.names) and cells[column] == old:
            start = sum(len(cell) + 1 for cell in cells[:column])
        else:
            cell = rf' *"(?:[^"]|"")*"|[^{re.escape(separator)}]*'
            before = re.match(rf"(?:(?:{cell}){re.escape(separator)}){{{column}}} *", row)
            assert before is not None
            start = before.end()
        quoted = '"' + old.replace('"', '""') + '"'
        was = quoted if row.startswith(quoted, start) else old
        opens_quote = new.startswith(b'"') and not old.startswith('"')
        if was is quoted or opens_quote or separator.encode() in new:
            new = b'"%s"' % new.replace(b'"', b'""')
        return row[:start] + new.decode("latin-1") + row[start + len(was) :]

    def rewritten(self, old: list[bytes], new: list[bytes]) -> Piece:
        rows = [
            row if before == after else self._with_text(row, text, after)
            for row, text, before, after in zip(self.rows, self.texts, old, new, strict=True)
        ]
        return replace(self, rows=rows).kept(np.ones(self.count, bool))

    def _narrowed(self, row: str) -> bytes:
        """Return a bad row with any surplus cells joined to its last, so that none lands among the scores."""
        separator, width = self.header.separator, len(self.header.names)
        cells = cells_of_line(row.removesuffix("\r"), separator)
        if len(cells) <= width or is_blank(row, separator):
            return row.encode("latin-1")
        cells[width - 1 :] = [separator.join(cells[width - 1 :])]
        quoted = (_quoted(cell.encode("latin-1"), separator.encode()) for cell in cells)
        return separator.encode().join(quoted) + b"\r" * row.endswith("\r")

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
        if scores.words:
            added = [cells(line.split(b"\t")) for line in lines_of(scores.lines(False))]
        else:
            added = [separator + line for line in lines_of(scores.lines(False).replace(b"\t", separator))]
        parts = [_extended(row.encode("latin-1"), more) for row, more in zip(self.rows, added, strict=True)]
        for index in scores.absent.nonzero()[0].tolist():
            parts[index] = _extended(self._narrowed(self.rows[index]), b"")
        return Piece(self.name, self.form, b"".join(parts), b"".join(head))


def table_blocks(blocks: Iterator[Block], header: Header) -> Iterator[Table]:
    """Yield at least one block, so that a table without rows keeps its header."""
    first = next(blocks)
    rows, number = Rows(chain([first], blocks), header.separator), first.line + len(header.lines)
    rows.refill()
    for _ in header.lines:
        rows.waiting.popleft()
    width = len(header.names)
    table, size = Table(first.name, b"", first.line, header=header), 0
    while rows.refill():
        row, cells = rows.take(width)
        text = ""
        if cells is not None and len(cells) == width and cells[header.column].strip(" "):
            text = cells[header.column]
        elif is_blank(row, header.separator):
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
        table.rows.append(row)
        table.texts.append(text)
        table.starts.append(number)
        number += row.count("\n") + 1
        size += len(row) + 1
        if size >= BLOCK_BYTES or (rows.idle and not rows.waiting):
            yield replace(table, idle=rows.idle)
            table, size = Table(first.name, b"", number, header=header), 0
    if table.rows or table.starts_file:
        yield table
