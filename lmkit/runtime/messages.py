"""Warnings and summaries go to the logger "lmkit"; progress bars appear only if the command asks."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("lmkit")
_bars_wanted = False


def want_progress(wanted: bool) -> None:
    global _bars_wanted
    _bars_wanted = wanted and sys.stderr is not None and sys.stderr.isatty()


class Progress:
    """A bar, or nothing."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def advance(self, steps: float = 1, note: str | None = None) -> None:
        if self._bar is not None:
            if note is not None:
                self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(steps)


@contextmanager
def progress(description: str, total: float | None, unit: str, done: float = 0) -> Iterator[Progress]:
    """Show a bar, from half a second on, while the block runs."""
    if not _bars_wanted:
        yield Progress()
        return
    from tqdm import tqdm

    scaled = total is None or total > 10_000
    with tqdm(
        desc=description, total=total, initial=done, unit=unit, unit_scale=scaled, leave=False, delay=0.5
    ) as bar:
        yield Progress(bar)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's messages while the block runs."""
    thread = threading.get_ident()

    def is_other(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_other)
    try:
        yield
    finally:
        log.removeFilter(is_other)


def plural(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + "s" * (n != 1)


def shown(text: bytes, limit: int = 40) -> str:
    """Return users' bytes, quoted and shortened, for a message."""
    decoded = text[: 4 * limit + 1].decode("utf-8", "replace")
    return repr(decoded if len(decoded) <= limit else decoded[:limit] + "...")
