"""Cut the lines of a table into rows and cells, and find its header and its separator.

Rows are parsed as Latin-1, which passes every byte through and leaves UTF-8 whole.
"""

import importlib.util
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from lmkit.corpus.blocks import Block
from lmkit.corpus.options import TextOptions
from lmkit.corpus.signatures import TABLE_SUFFIXES
from lmkit.errors import DataError
from lmkit.runtime.limits import MAX_LINE_BYTES, MAX_ROW_LINES
from lmkit.runtime.messages import some_of
from lmkit.storage.compression import plain_suffix

_SEPARATORS = ",\t;|"
_OFTEN_UNQUOTED = "\t|"  # Many files with these separators quote nothing, so a quote in them may be text.
_FIRST_ROWS = 20  # So many lines may stand above the header, and so many rows must show the separator.
_FEWEST_ROWS = 5  # Fewer lines of prose may have equally many commas by chance.


@cache
def _csv() -> Any:
    """Return a private instance of the csv module, since the limit on a cell's size is global to one."""
    spec = importlib.util.find_spec("_csv")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(MAX_LINE_BYTES)
    return module


def _cells(lines: Iterable[str], separator: str) -> list[str] | None:
    """Return the first row of some lines, or None if its quotes are faulty."""
    try:
        return next(
            _csv().reader(lines, delimiter=separator, strict=True, skipinitialspace=separator != " "), []
        )
    except _csv().Error:
        return None


def cells_of_line(line: str, separator: str) -> list[str]:
    return _cells([line], separator) or line.removesuffix("\r").split(separator)


def _as_typed(cell: str) -> str:
    return cell.encode("latin-1").decode("utf-8", "surrogateescape")


@dataclass(frozen=True)
class Header:
    separator: str
    names: tuple[str, ...]
    column: int  # of the text
    lines: tuple[str, ...]  # any titles and then the header's own line; none if the table has no header

    def check_new(self, name: str, keys: tuple[str, ...]) -> None:
        for key in keys:
            if any(f"{old}.".startswith(f"{key}.") for old in self.names):
                raise DataError(
                    f"{name}: the table already has {key!r}; give the scores a new name with --into KEY"
                )


class Rows:
    """Cuts the lines of a stream's blocks into rows."""

    def __init__(self, blocks: Iterator[Block], separator: str) -> None:
        self._blocks = blocks
        self._separator = separator
        self.waiting: deque[str] = deque()
        self.idle = False
        self._searched = 0  # So many waiting lines are known not to close a quote.

    def refill(self) -> bool:
        """Return whether there is another line."""
        while not self.waiting:
            if (block := next(self._blocks, None)) is None:
                return False
            self.idle = block.idle
            self.waiting.extend(block.data.decode("latin-1").removesuffix("\n").split("\n"))
        return True

    def _following(self, taken: list[str]) -> Iterator[str]:
        yield taken[0] + "\n"
        size = 0
        while not self._searched and size <= MAX_LINE_BYTES and len(taken) < MAX_ROW_LINES and self.refill():
            taken.append(self.waiting.popleft())
            size += len(taken[-1])
            yield taken[-1] + "\n"

    def _is_whole_row(self, line: str, width: int) -> bool:
        return self._separator in _OFTEN_UNQUOTED and line.count(self._separator) == width - 1 > 0

    def take(self, width: int | None) -> tuple[str, list[str] | None]:
        """Return the next row as it was, and its cells; None if its quotes are faulty."""
        line, separator = self.waiting.popleft(), self._separator
        self._searched = max(self._searched - 1, 0)
        if '"' not in line:
            return line, line.removesuffix("\r").split(separator)
        cells = _cells([line], separator)
        is_whole = width is not None and self._is_whole_row(line, width)
        if cells is None and not (
            is_whole and self.refill() and self._is_whole_row(self.waiting[0], width or 0)
        ):
            taken = [line]
            cells = _cells(self._following(taken), separator)
            if cells is not None and width in (None, len(cells)):
                return "\n".join(taken), cells
            self.waiting.extendleft(reversed(taken[1:]))
            self._searched = max(self._searched, len(taken) - 1)
        if is_whole and (cells is None or len(cells) != width):
            cells = line.removesuffix("\r").split(separator)
        return line, cells


def is_blank(row: str, separator: str) -> bool:
    return not row.strip(f" \r{separator}")


def _first_lines(block: Block) -> list[str]:
    return [line.decode("latin-1") for line in block.data.split(b"\n", _FIRST_ROWS)[:_FIRST_ROWS]]


def _rows_of_one_width(block: Block, header: Header) -> int:
    """Return how many first rows there are if all have the header's width, and else 0."""
    rows, count = Rows(iter([block]), header.separator), 0
    rows.refill()
    for _ in header.lines:
        rows.waiting.popleft()
    while count < _FIRST_ROWS and rows.refill():
        row, cells = rows.take(len(header.names))
        if not is_blank(row, header.separator):
            if cells is None or len(cells) != len(header.names):
                return 0
            count += 1
    return count + bool(header.lines)


def _named_headers(block: Block, name: str, separators: str) -> list[Header]:
    """Return the readings of the first line that has the column, in any case."""
    lines = _first_lines(block)
    for number, line in enumerate(lines):
        found = []
        for separator in separators:
            names = tuple(map(_as_typed, cells_of_line(line, separator)))
            columns = [i for i, cell in enumerate(names) if cell == name]
            columns = columns or [
                i for i, cell in enumerate(names) if cell.strip().casefold() == name.casefold()
            ]
            if len(columns) > 1:
                raise DataError(f"{block.line_place(number)}: two columns are named {name!r}; rename one")
            found += [Header(separator, names, column, tuple(lines[: number + 1])) for column in columns]
        if found:
            return found
    return []


def _numbered_headers(block: Block, column: int, separators: str) -> list[Header]:
    """Return the readings of a table without a header, whose first row may or may not use quotes."""
    found = []
    for separator in separators:
        rows = Rows(iter([block]), separator)
        while rows.refill() and is_blank(rows.waiting[0], separator):
            rows.waiting.popleft()
        if rows.waiting:
            unquoted = rows.waiting[0].count(separator) + 1
            widths = [len(rows.take(None)[1] or ()), *([unquoted] if separator in _OFTEN_UNQUOTED else [])]
            headers = [
                Header(separator, ("",) * width, column, ()) for width in widths if width > column >= 0
            ]
            found += sorted(headers, key=lambda header: -_rows_of_one_width(block, header))[:1]
    return found


def find_header(block: Block, options: TextOptions, may_be_text: bool) -> Header | None:
    """Find the column and the separator. A number is a position, and means that there is no header.

    A file that `may_be_text` is a table only if its name or its rows leave no doubt.
    """
    name, separators = options.field or "", options.separator or _SEPARATORS
    if re.fullmatch("[0-9]{1,9}", name):
        found = _numbered_headers(block, int(name) - 1, separators)
    else:
        found = _named_headers(block, name, separators)
    wide = [header for header in found if len(header.names) > 1]
    even = [header for header in wide if _rows_of_one_width(block, header)]
    if may_be_text and plain_suffix(block.name) not in TABLE_SUFFIXES:
        sure = (
            h
            for h in even
            if h.lines or h.separator in _OFTEN_UNQUOTED or _rows_of_one_width(block, h) >= _FEWEST_ROWS
        )
        found = wide = even = list(sure)
        if found and not (options.separator or found[0].lines or found[0].separator in _OFTEN_UNQUOTED):
            raise DataError(
                f"{block.name}: this may be plain text, or a table that is split at {found[0].separator!r}; "
                "name the separator of the other input with --separator CHAR"
            )
    if len(even) == 1:
        return even[0]
    if options.separator or not wide:
        return found[0] if found else None
    if len(wide) == 1 and wide[0].lines:
        return wide[0]
    shown = " or ".join(repr(header.separator) for header in even or wide)
    cause = f"its rows can be split at {shown}" if even else "no separator gives its first rows one width"
    raise DataError(f"{block.name}: {cause}; name the separator with --separator CHAR")


def no_column(block: Block, name: str) -> DataError:
    line = next((line for line in _first_lines(block) if line.strip()), "")
    separator = next((one for one in _OFTEN_UNQUOTED if one in line), max(",;", key=line.count))
    cells = cells_of_line(line, separator)
    return DataError(
        f"{block.name}:1: this is not JSON Lines, nor a table with the column {name!r}; "
        f"its first line has {some_of(list(map(_as_typed, cells)))}; give one of those, "
        "or without a header the column's number, from 1"
    )
