"""Warnings and summaries go to the logger "lmkit"; progress bars appear only if the command asks."""

import logging
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

log = logging.getLogger("lmkit")
_DELAY = 0.5  # seconds before a bar appears
_TICK = 1.0
_SHOWN_CHARACTERS = 40
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_bars_wanted = False
_open_bars: list[tuple[Any, float]] = []  # each with the time when it opened
_drawing, _ticking = threading.Lock(), threading.Lock()


def printable(text: str) -> str:
    """Escape control characters, so that a word or a file's name cannot give orders to a terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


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
    settings: dict[str, Any] = {"unit": unit, "unit_scale": scaled, "miniters": 0, "delay": _DELAY}
    with tqdm(desc=printable(description), total=total, initial=done, leave=False, **settings) as bar:
        with _drawing:
            _open_bars.append((bar, time.monotonic()))
        try:
            yield Progress(bar)
        finally:
            with _drawing:
                _open_bars[:] = [entry for entry in _open_bars if entry[0] is not bar]


@contextmanager
def never_silent(description: str) -> Iterator[None]:
    """Keep the bars' clocks going while the block runs, and show a clock alone where there is no bar."""
    if not _bars_wanted or not _ticking.acquire(blocking=False):
        yield
        return
    start, ended = time.monotonic(), threading.Event()

    def draw(text: str) -> None:
        with suppress(OSError):
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)

    def tick() -> None:
        is_drawn = False
        while not ended.wait(_TICK):
            with _drawing:
                now = time.monotonic()
                if due := [bar for bar, opened in _open_bars if now - opened > _DELAY]:
                    due[-1].update(0)
                else:
                    draw("{} [{:02}:{:02}]".format(description, *divmod(int(now - start), 60)))
                    is_drawn = True
        if is_drawn:
            draw("")

    thread = threading.Thread(target=tick, name="lmkit", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        _ticking.release()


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


def shown(text: bytes) -> str:
    """Return users' bytes, quoted and shortened, for a message."""
    decoded = text[: 4 * _SHOWN_CHARACTERS + 1].decode("utf-8", "replace")
    return repr(decoded if len(decoded) <= _SHOWN_CHARACTERS else decoded[:_SHOWN_CHARACTERS] + "...")


def some_of(names: list[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:8]) + ", ..." * (len(names) > 8) or "none"
