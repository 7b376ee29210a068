"""Text that is laid out for people. What scripts read from a pipe does not pass through here."""

import sys
import unicodedata
from collections.abc import Iterator, Sequence


def _width(text: str) -> int:
    """Return the number of columns that a terminal gives a text."""
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


def aligned(rows: Sequence[Sequence[str]], sides: str) -> Iterator[str]:
    """Yield the lines of a table. `sides` has a < or a > for each column."""
    from lmkit.runtime.messages import printable

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        padded = zip(row, gaps, sides, strict=True)
        yield "  ".join(cell + gap if side == "<" else gap + cell for cell, gap, side in padded).rstrip()


def file_size(size: float) -> str:
    """Return a number of bytes in decimal units."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.{0 if unit == 'bytes' or size >= 99.95 else 1}f} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def set_up_messages(quiet: bool) -> None:
    """Send the library's messages to standard error, one line each."""
    import logging

    from lmkit.runtime.messages import log, printable, want_progress

    class Lines(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            clear = "\r\x1b[K" if not quiet and sys.stderr.isatty() else ""  # A bar may be on the line.
            message = printable(record.getMessage())
            return f"{clear}lmkit: {'warning: ' * (record.levelno >= logging.WARNING)}{message}"

    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Lines())
    logging.raiseExceptions = False
    logging.basicConfig(handlers=[logging.NullHandler()])  # hashlib logs tracebacks when memory runs out.
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    want_progress(not quiet)
