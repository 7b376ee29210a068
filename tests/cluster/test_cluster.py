"""A real scheduler and two workers on loopback must give the bytes that one process gives."""

import glob
import gzip
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import LMKIT, SAMPLES, refused, run, sample_lines, saved

import lmkit
from lmkit.cluster import files
from lmkit.storage.streams import open_stream

pytestmark = pytest.mark.xdist_group("cluster")
TRAIN, VALID, TEST = (SAMPLES / f"{split}.txt" for split in ("train", "valid", "test"))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def dask(folder, *args):
    command = [sys.executable, "-m", "dask", *args, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)}
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL, env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(folder, name):
    return dask(folder, "worker", "--nthreads", "1", "--no-nanny", "--name", name)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("dask")


@pytest.fixture(scope="module")
def address(home):
    with dask(home, "scheduler", "--port", "0"), worker(home, "steady"):
        path = home / "scheduler.json"
        wait_for(lambda: path.exists() and path.read_text().endswith("}"))
        yield json.loads(path.read_text())["address"]


def test_a_killed_worker_changes_nothing(address, home):
    from distributed import Client

    command = [*LMKIT, "train-mkn", "-n", "4", *[TRAIN] * 3, "--cluster", address, "-o", "model.lm"]
    with worker(home, "doomed") as doomed, Client(address) as client:
        client.wait_for_workers(2)
        (place,) = [w for w, about in client.scheduler_info()["workers"].items() if about["name"] == "doomed"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as training:
            wait_for(lambda: any("lmkit." in key for key in client.processing().get(place, ())))
            doomed.kill()
            assert training.wait() == 0, training.stderr.read()
    assert Path("model.lm").read_bytes() == saved(lmkit.train([TRAIN] * 3, order=4))
    assert os.listdir() == ["model.lm"]


def test_options_and_mixed_inputs(address):
    lmkit.count(TEST, 4).save("a.counts")
    Path("b.txt.gz").write_bytes(gzip.compress(b"caf\xe9 au lait\n"))
    Path("empty.txt").touch()
    args = [
        "train-kn",
        "-n",
        3,
        TRAIN,
        "a.counts",
        "b.txt.gz",
        "empty.txt",
        "--valid",
        VALID,
        "--prune",
        "0,1",
    ]
    local = run(*args, "--max-vocab", 3000, "-o", "local.arpa.gz")
    url = f"simplecache::file://{Path('remote.arpa.gz').absolute()}"  # not a local file to fsspec
    remote = run(*args, "--max-vocab", 3000, "-o", url, "--temp-dir", ".", "--cluster", address)
    assert Path("remote.arpa.gz").read_bytes() == Path("local.arpa.gz").read_bytes()
    assert remote.stderr.replace(os.fsencode(Path.cwd()) + b"/", b"") == local.stderr


def test_count_and_score(address, sample_model):
    for args in (["count", "-n", 1, TRAIN], ["score", sample_model, TRAIN, TEST, "--with-text"]):
        assert run(*args, "--cluster", address).stdout == run(*args).stdout
    assert os.listdir() == []


def test_a_workers_error_is_one_line(address, sample_model):
    assert "where text or counts are expected" in refused(
        "count", sample_model, "--cluster", address, "-o", "x"
    )
    assert os.listdir() == []


def test_a_local_cluster():
    done = run("train-mkn", VALID, "--cluster", "local", "--threads", 1, "-q")
    assert (done.stdout, done.stderr) == (saved(lmkit.train(VALID)), b"")


@pytest.mark.parametrize(
    "sign", ["lmkit-*/dask-scratch-space/scheduler-*", "lmkit-*/" + "?" * 32], ids=["starting", "working"]
)
def test_ctrl_c_on_a_local_cluster_is_one_line(sign):
    command = [*LMKIT, "count", "-n", "9", *[TRAIN] * 20, "--cluster", "local", "--threads", "1", "-o", "out"]
    options = {
        "stderr": subprocess.PIPE,
        "start_new_session": True,
        "env": {**os.environ, "TMPDIR": os.getcwd()},
    }
    with subprocess.Popen(command, **options) as process:
        wait_for(lambda: glob.glob(sign))
        os.killpg(process.pid, signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"lmkit: interrupted\n", -signal.SIGINT)
    assert os.listdir() == []


def test_a_pipe_is_refused():
    assert "workers cannot read a pipe" in refused("count", "--cluster", "local", "-o", "x", code=2)


@pytest.mark.parametrize("part_bytes", [1, 7, 100])
def test_parts_hold_every_line_once(part_bytes):
    text = "\n".join([*sample_lines("test", 8), "", "%PDF- is no PDF here", "a\rb"]).encode()
    Path("text.txt").write_bytes(text)
    pieces = []
    for part in files.split("text.txt", len(text), part_bytes, None):
        with part.opened() as source, open_stream(source) as stream:
            pieces.append(stream.read(1 << 20))
    assert len(pieces) > 5 and b"".join(pieces) == text + b"\n"
    assert all(piece.endswith(b"\n") for piece in pieces if piece)
