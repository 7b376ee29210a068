"""A terminal is never silent for long, and a pipe gets no bars."""

import io
import time
from pathlib import Path

import pytest
from helpers import SAMPLES

import lmkit
from lmkit.runtime import messages


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    def attach(delay):
        screen = Terminal()
        monkeypatch.setattr("sys.stderr", screen)
        monkeypatch.setattr("tqdm.tqdm.monitor_interval", 0)
        for name, value in {"_bars_wanted": True, "_DELAY": delay, "_TICK": 0.01}.items():
            monkeypatch.setattr(messages, name, value)
        return screen

    return attach


def wait_for(text, screen):
    deadline = time.monotonic() + 30
    while text not in screen.getvalue():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_clock_runs_without_a_bar_and_in_one_that_does_not_advance(terminal):
    screen = terminal(0.02)
    with messages.never_silent("working"):
        wait_for("working [00:", screen)
        with messages.progress("stuck", 10, "step"):
            wait_for("stuck", screen)
    assert screen.getvalue().endswith("\r\x1b[K")


def test_long_steps_have_bars(terminal):
    paths = [Path(f"{i}.txt") for i in range(30)]
    for i, path in enumerate(paths):
        path.write_text(f"a b {i}\n")
    screen = terminal(0)
    lmkit.train(paths, valid=SAMPLES / "valid.txt").save("model.lm")
    lmkit.verify("model.lm")
    for bar in ("0/30", "tuning", "writing", "checksums", "adding up the distributions"):
        assert bar in screen.getvalue()
