"""Signals and faults end a command with one line, wherever it is."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from fuzz.sanitizer import SANITIZED
from helpers import LMKIT, limited, refused, run, sample_lines, saved

import lmkit

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

# The command, with other code in place of the training, on a system where drafts have names.
_PLANTED = """
import itertools, os, sys, lmkit
from lmkit.__main__ import main

def train(*_, **options):
    print(len(os.listdir()), flush=True)
    {}

vars(os).pop("O_TMPFILE", None)
lmkit.train, sys.argv[1:] = train, ["train-mkn", "-o", "model.lm"]
main()
"""


def planted(code, stop=None, **options):
    """Return the exit code and the messages, once sure that only the old file is left."""
    Path("model.lm").write_bytes(b"old")
    with subprocess.Popen([sys.executable, "-c", _PLANTED.format(code)], **PIPES, **options) as process:
        try:
            assert process.stdout.readline() == b"2\n"  # the old file and the draft
            if stop:
                process.send_signal(stop)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert os.listdir() == ["model.lm"] and Path("model.lm").read_bytes() == b"old"
    return process.returncode, said


@pytest.mark.parametrize(
    ("number", "word"),
    [(signal.SIGINT, b"interrupted"), (signal.SIGTERM, b"terminated"), (signal.SIGHUP, b"terminated")],
)
def test_a_signal_stops_a_loop_that_never_returns_to_python(number, word):
    def heed():
        signal.signal(number, signal.SIG_DFL)

    assert planted("sum(itertools.repeat(0))", number, preexec_fn=heed) == (
        -number,
        b"lmkit: %s\n" % word,
    )


def test_ctrl_c_ends_a_loop_of_the_shell(sample_model):
    script = 'for i in 1 2; do "$@"; echo next; done'
    command = ["bash", "-c", script, "bash", *LMKIT, "score", sample_model]
    with subprocess.Popen(command, start_new_session=True, **PIPES) as shell:
        shell.stdin.write(b"we must act\n")
        shell.stdin.flush()
        assert shell.stdout.readline()
        os.killpg(shell.pid, signal.SIGINT)
        assert shell.communicate(timeout=60) == (b"", b"lmkit: interrupted\n")


def test_an_ignored_signal_stays_ignored(sample_model):
    with subprocess.Popen(["nohup", *LMKIT, "score", sample_model], **PIPES) as process:
        process.stdin.write(b"we must act\n")
        process.stdin.flush()
        first = process.stdout.readline()
        process.send_signal(signal.SIGHUP)
        assert process.communicate(b"we must act\n", timeout=60) == (first, b"")
    assert first and process.returncode == 0


@pytest.mark.skipif(sys.platform != "linux" or SANITIZED, reason="needs ulimit -v")
class TestUnderAnAddressSpaceLimit:
    def test_memory_follows_the_data(self):
        done = run("train-mkn", "-n", 5, stdin=b"a b c\n" * 10, preexec_fn=limited(500 << 20))
        assert done.stdout == saved(lmkit.train(["a b c"] * 10, order=5))

    def test_many_threads_do_not_use_it_up(self):
        text = sample_lines("train", 10)
        done = run(
            "train-plre", "--threads", 64, stdin="\n".join(text).encode(), preexec_fn=limited(500 << 20)
        )
        assert done.stdout == saved(lmkit.train(text, "plre"))

    def test_running_out_is_one_line(self):
        words = b"".join(b"%d " % i + b"x" * 1000 + b"%d\n" % i for i in range(150_000))
        assert "memory" in refused("count", "-o", "x", stdin=words, preexec_fn=limited(300 << 20))

    def test_other_faults_are_not_blamed_on_memory(self):
        code, said = planted("raise SystemError('a bug')", preexec_fn=limited(400 << 20))
        assert code == 1 and said.endswith(b"SystemError: a bug\n")
