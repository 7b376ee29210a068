"""An output appears whole or not at all."""

import lzma
import os
import pty
import resource
import signal
import subprocess
import threading
from pathlib import Path

import pytest
from helpers import LMKIT, SAMPLES, arpa_of, limited, refused, run, saved

import lmkit
from lmkit.storage.output import open_output
from lmkit.storage.streams import open_stream

TEXT = SAMPLES / "valid.txt"


@pytest.fixture(params=["unnamed", "named"])
def draft(request, monkeypatch):
    """Systems without O_TMPFILE write under a temporary name."""
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


def test_a_failure_leaves_the_old_file(draft):
    Path("out").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), open_output("out") as output:
        output.write(b"new")
        assert Path("out").read_bytes() == b"old"
        raise KeyboardInterrupt
    assert os.listdir() == ["out"] and Path("out").read_bytes() == b"old"


def test_a_replacement_goes_to_disk_in_steps(monkeypatch):
    synced = []
    monkeypatch.setattr("lmkit.storage.drafts._SYNC_BYTES", 20)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_size))
    for expected in ([], [20, 40, 50]):  # A new file has no old one to lose.
        with open_output("out") as output:
            for _ in range(5):
                output.write(bytes(10))
        assert synced == expected


def test_replacing_keeps_the_mode_and_follows_a_link(draft):
    Path("real").write_bytes(b"old")
    os.chmod("real", 0o640)
    os.symlink("real", "link")
    with open_output("link") as output:
        output.write(b"new")
    assert Path("real").read_bytes() == b"new" and os.stat("real").st_mode & 0o777 == 0o640
    assert os.path.islink("link") and len(os.listdir()) == 2


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zst"])
def test_the_name_chooses_arpa_and_compression(suffix):
    model = lmkit.train(TEXT, order=2)
    model.save(f"model.arpa{suffix}")
    with open_stream(f"model.arpa{suffix}") as stream:
        assert stream.read(1 << 30) == arpa_of(model)
    assert os.path.getsize(f"model.arpa{suffix}") < len(arpa_of(model)) / 2


@pytest.mark.parametrize("name", ["model.lm", "model.arpa"])
def test_a_file_size_limit_is_one_line(name):
    Path(name).write_bytes(b"old")
    line = refused("train-mkn", TEXT, "-o", name, preexec_fn=limited(512, resource.RLIMIT_FSIZE))
    assert f"{name}: cannot write: File too large" in line
    assert os.listdir() == [name] and Path(name).read_bytes() == b"old"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_one_line():
    assert "No space left on device; free some space" in refused("count", TEXT, "-o", "/dev/full")


def test_an_unwritable_path_is_refused_before_the_input_is_read():
    with subprocess.Popen(
        [*LMKIT, "train-mkn", "-o", "no/model.lm"], stdin=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.wait(60) == 1 and b"no/model.lm: cannot write" in process.stderr.read()


def test_an_input_is_never_the_output():
    Path("text").write_bytes(b"a b\n")
    os.link("text", "alias")
    assert "also an input" in refused("count", "text", "-o", "alias", code=2)
    assert Path("text").read_bytes() == b"a b\n"


def test_named_pipes_and_devices_are_written_through():
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_bytes()))
    reader.start()
    run("count", "--text", "-o", "pipe", stdin=b"a\n")
    reader.join()
    assert received == [run("count", "--text", "-o", "/dev/stdout", stdin=b"a\n").stdout] != [b""]


def test_binary_never_goes_to_a_terminal():
    ours, theirs = pty.openpty()
    done = subprocess.run([*LMKIT, "train-mkn", TEXT], stdout=theirs, stderr=subprocess.PIPE)
    os.close(ours), os.close(theirs)
    assert done.returncode == 2 and b"terminal" in done.stderr


def test_a_closed_pipe_ends_quietly(sample_model):
    with subprocess.Popen(
        [*LMKIT, "dump-arpa", sample_model], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"\\data\\\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("number", "code", "message"),
    [
        (signal.SIGINT, -signal.SIGINT, b"lmkit: interrupted\n"),
        (signal.SIGTERM, -signal.SIGTERM, b"lmkit: terminated\n"),
        (signal.SIGKILL, -9, b""),
    ],
)
def test_a_signal_leaves_only_the_old_file(number, code, message):
    Path("model.lm").write_bytes(b"old")
    command = [*LMKIT, "train-mkn", "--memory", "10M", "--temp-dir", ".", "-o", "model.lm"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(b"a b c\n" * 2_000_000)  # more than the pipe and the memory hold
        process.stdin.flush()
        process.send_signal(number)
        assert (process.stderr.read(), process.wait()) == (message, code)
    assert Path("model.lm").read_bytes() == b"old"
    assert os.listdir() == ["model.lm"] or (number == signal.SIGKILL and not hasattr(os, "O_TMPFILE"))


def test_an_empty_compressed_output_is_valid():
    with open_output("empty.xz"):
        pass
    assert lzma.decompress(Path("empty.xz").read_bytes()) == b""


def test_a_text_file_object_takes_text():
    model = lmkit.train(TEXT, order=1)
    with open("model.arpa", "w") as file:
        print("# ours", file=file)
        model.save_arpa(file)
    assert Path("model.arpa").read_bytes() == b"# ours\n" + arpa_of(model)
    for wrong in (lambda: model.save(None), lambda: lmkit.info(model)):
        with pytest.raises(lmkit.UsageError, match="a path or a binary file"):
            wrong()


def test_a_closed_trace_does_not_cost_the_model():
    reading, writing = os.pipe()
    os.close(reading)
    command = [*LMKIT, "train-hpy", TEXT, "-q", "--samples", "2", "--trace", "-", "-o", "model.lm"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert done.returncode == 0 and done.stderr.endswith(b"training goes on without a trace\n")
    assert Path("model.lm").read_bytes() == saved(lmkit.train(TEXT, "hpy", samples=2))


@pytest.mark.parametrize("stream", [0, 1, 2])
def test_a_closed_standard_stream_does_not_harm_the_model(stream):
    args = "train-hpy", TEXT, "--samples", 2, "--trace", "/dev/stderr", "-o", "model.lm"
    run(*args, preexec_fn=lambda: os.close(stream))
    assert Path("model.lm").read_bytes() == saved(lmkit.train(TEXT, "hpy", samples=2))


def test_a_closed_standard_stream_fails_where_it_is_needed():
    assert "standard input: cannot read" in refused("count", "-o", "x", preexec_fn=lambda: os.close(0))
    assert "standard output: cannot write" in refused("count", TEXT, preexec_fn=lambda: os.close(1))
    assert run("info", "missing", code=1, preexec_fn=lambda: os.close(2)).stdout == b""
