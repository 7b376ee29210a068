"""What people see on a terminal, and that scripts see none of it."""

import os
import pty
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import click
import pytest
from helpers import LMKIT, printed, run

import lmkit
from lmkit.cli import cli, terminal

V1 = Path(__file__).parents[1] / "formats/v1"


def on_terminal(*args, typed=b""):
    """Run a command with all three streams on a terminal, and return the lines that it shows."""
    ours, theirs = pty.openpty()
    with subprocess.Popen([*LMKIT, *map(str, args)], stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        os.write(ours, typed)
        shown = b""
        with suppress(OSError):  # Linux reports the end as an error.
            while piece := os.read(ours, 1 << 16):
                shown += piece
    os.close(ours)
    assert process.returncode == 0, shown
    return shown.decode().splitlines()


def test_info_is_a_report_only_on_a_terminal():
    lines, info = on_terminal("info", V1 / "topic.lm"), lmkit.info(V1 / "topic.lm")
    assert re.fullmatch(r"file +.*topic\.lm, [0-9.]+ kB", lines[0])
    assert f"{sum(info['ngrams']):,} (" in lines[3] and "topics" in lines
    assert printed("info", V1 / "topic.lm").split()[:2] == ["kind", "topic"]


@pytest.mark.parametrize("command", ["score --with-text", "score --table", "score --words --json", "sample"])
def test_words_and_names_give_the_terminal_no_orders(command):
    words, name = "a\x1b[31mb c\x9b31md\x07", "\x1b]0;title\x07.txt"
    lmkit.train([words] * 9, "wb").save("model.lm")
    Path(name).write_text(f"{words} no\xa0break\n")  # The space draws a warning, which names the file.
    verb, *flags = command.split()
    shown = "".join(on_terminal(verb, "model.lm", *([name] if verb == "score" else []), *flags))
    assert r"a\u001b[31mb" in shown
    assert not re.search(r"\x1b(?!\[K)|[\x9b\x07]", shown)


def test_a_pipe_gets_the_words_as_they_are_and_an_error_does_not():
    lmkit.train(["a b"], "wb").save("model.lm")
    assert run("score", "model.lm", "--with-text", stdin=b"a\x1b[31m\n").stdout.endswith(b"\ta\x1b[31m\n")
    assert rb"\x1b[31m" in run("score", "model.lm", "\x1b[31m", code=1).stderr


def test_predictions_line_up():
    lmkit.train(["a 猫猫 a lengthy a b"]).save("model.lm")
    lines = on_terminal("predict", "model.lm", "a")
    assert len({len(line) + line.count("猫") for line in lines}) == 1
    assert all("\t" in line for line in printed("predict", "model.lm", "a").splitlines())


def test_a_command_says_that_it_waits_for_a_terminal():
    assert any(
        "Ctrl-D" in line for line in on_terminal("eval", V1 / "backoff.lm", typed=b"a b\n\x04\x04\x04")
    )
    assert b"Ctrl-D" not in run("eval", V1 / "backoff.lm", stdin=b"a b\n").stderr


def test_training_ends_with_the_file():
    last = run("train-wb", V1 / "text.txt", "-o", "model.lm").stderr.decode().splitlines()[-1]
    size = terminal.file_size(os.path.getsize("model.lm"))
    assert re.fullmatch(rf"lmkit: wrote model\.lm \(lmkit's binary format, {size}\) in [0-9.]+ s", last)


@pytest.mark.parametrize(
    ("size", "text"), [(999, "999 bytes"), (1000, "1.0 kB"), (999_600, "1.0 MB"), (262e6, "262 MB")]
)
def test_sizes(size, text):
    assert terminal.file_size(size) == text


@pytest.mark.parametrize("name", cli.list_commands(None))
def test_help_lists_the_command_and_shows_no_range(name):
    assert f"\n  {name} " in cli.get_help(click.Context(cli))
    command = cli.get_command(None, name)
    text = command.get_help(click.Context(command, info_name=name))
    assert "General:" in text and not re.search(r"x[<>]=|<=x", text)
