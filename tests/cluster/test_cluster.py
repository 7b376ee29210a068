"""A real scheduler and two workers on loopback must give the bytes that one process gives."""

import csv
import glob
import gzip
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import LMKIT, SAMPLES, invoke, refused, run, sample_lines, saved

import lmkit
from lmkit.cluster import connection, packing, parts, spread, tasks
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.runtime.workspace import Workspace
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


@pytest.mark.parametrize(
    "job", ["score MODEL", "filter MODEL --keep 30%", "select --keep 30% --domain VALID"]
)
def test_a_killed_worker_changes_no_score_and_no_choice(job, address, home, sample_model):
    from distributed import Client

    args = [{"MODEL": sample_model, "VALID": VALID}.get(word, word) for word in job.split()] + [TRAIN] * 8
    with worker(home, job) as doomed, Client(address) as client:
        client.wait_for_workers(2)
        (place,) = [w for w, about in client.scheduler_info()["workers"].items() if about["name"] == job]
        command = [*LMKIT, *args, "--cluster", address, "-o", "out"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
            wait_for(lambda: any("lmkit." in key for key in client.processing().get(place, ())))
            doomed.kill()
            assert process.wait() == 0, process.stderr.read()
    assert invoke(*args, "-o", "expected")[0] == 0
    assert Path("out").read_bytes() == Path("expected").read_bytes()


@pytest.mark.parametrize("fault", [b'{"text": 7}', b'{"text": "caf\xe9"}', b"not JSON"])
def test_an_error_in_a_late_part_is_that_of_one_machine(fault, address, sample_model):
    good = b"".join(json.dumps({"text": line}).encode() + b"\n" for line in sample_lines("train", 3000))
    Path("pool.jsonl").write_bytes(good * 6 + fault + b"\n" + good)
    model, cluster = lmkit.load(sample_model), lmkit.Cluster(address)
    calls = [
        (partial(model.write_scores, "pool.jsonl"), partial(cluster.score, sample_model, "pool.jsonl")),
        (
            partial(model.filter, "pool.jsonl", keep=9),
            partial(cluster.filter, sample_model, "pool.jsonl", keep=9),
        ),
        (partial(lmkit.select, "pool.jsonl", VALID), partial(cluster.select, "pool.jsonl", VALID)),
    ]
    for pair in calls:
        errors = set()
        for call in pair:
            with pytest.raises(lmkit.DataError, match=r"^pool\.jsonl:18001: ") as caught:
                call("out", field="text")
            errors.add(str(caught.value))
        assert len(errors) == 1
    assert os.listdir() == ["pool.jsonl"]


def test_sparks_marks_are_no_input_and_a_table_has_one_header(address, sample_model):
    os.mkdir("parts")
    Path("parts/_SUCCESS").touch()
    for name in ("parts/0.csv", "parts/1.csv"):
        Path(name).write_text("id,text\n1,we must act\n")
    for options in ({}, {"table": True}):
        lmkit.Cluster(address).score(sample_model, "parts", "out", field="text", **options)
        inputs = ["parts/0.csv", "parts/1.csv"]
        lmkit.load(sample_model).write_scores(inputs, "expected", field="text", **options)
        assert Path("out").read_bytes() == Path("expected").read_bytes()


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
        "--encoding",
        "utf-8",
        "--valid",
        VALID,
        "--prune",
        "0,1",
    ]
    local = run(*args, "--max-vocab", 3000, "-o", "local.arpa.gz")
    url = f"simplecache::file://{Path('remote.arpa.gz').absolute()}"
    remote = run(*args, "--max-vocab", 3000, "-o", url, "--temp-dir", ".", "--cluster", address)
    assert Path("remote.arpa.gz").read_bytes() == Path("local.arpa.gz").read_bytes()
    *said, last = remote.stderr.replace(os.fsencode(Path.cwd()) + b"/", b"").splitlines()
    assert said == local.stderr.splitlines()[:-1]
    assert last.split(b" in ")[0].endswith(local.stderr.splitlines()[-1].split(b" in ")[0].split(b"local")[1])


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("mkn", {"order": 5, "quantize": 6}),
        ("katz", {"prune": [1, 1, 2]}),
        ("wb", {"hashed": True}),
        ("kn", {"order": 2, "backoff": True, "absolute": True, "spell": True}),
    ],
    ids=["mkn", "katz", "wb", "kn"],
)
def test_python_gets_the_bytes_of_one_machine(address, method, options):
    info = lmkit.Cluster(address).train([TEST, VALID], "model.lm", method, **options)
    training = {name: value for name, value in options.items() if name not in ("quantize", "hashed")}
    expected = lmkit.train([TEST, VALID], method, **training)
    if "hashed" in options:
        expected = lmkit.hashed(expected)
    if "quantize" in options:
        expected = lmkit.quantize(expected, options["quantize"])
    assert (Path("model.lm").read_bytes(), info) == (saved(expected), expected.info())


def test_every_worker_counts_and_estimates(address, home):
    """Dask by itself would give a worker with several threads all the steps."""
    from distributed import Client

    def steps_run():
        from lmkit.cluster import tasks

        return set(tasks.cpu_seconds)

    # Either worker may lead. It shares out only the members of a costly slice, if they outnumber its threads.
    options = {"rank": 8, "ensemble": 16, "iterations": 80, "seed": 3}
    with dask(home, "worker", "--nthreads", "8", "--no-nanny"), Client(address) as client:
        client.wait_for_workers(2)
        lmkit.Cluster(client).train(TRAIN, "kn.lm")
        lmkit.Cluster(client).train(TRAIN, "plre.lm", "plre", **options)
        for steps in client.run(steps_run).values():
            assert steps >= {"survey", "count", "merge", "link", "smooth", "run_items"}
    assert Path("plre.lm").read_bytes() == saved(lmkit.train(TRAIN, "plre", **options))


def test_plre_in_many_ranges(address, home, monkeypatch):
    """With short ranges, suffixes and smoothing go to both workers, and columns are shared by name."""
    from distributed import Client

    def set_grain(size):
        from lmkit.runtime.workspace import Workspace

        Workspace.grain = size

    with worker(home, "second"), Client(address) as client:
        client.wait_for_workers(2)
        client.run(set_grain, 4096)
        try:
            lmkit.Cluster(client).train(TEST, "plre.lm", "plre", order=4, rank=4)
        finally:
            client.run(set_grain, Workspace.grain)
    monkeypatch.setattr(Workspace, "grain", 4096)
    assert Path("plre.lm").read_bytes() == saved(lmkit.train(TEST, "plre", order=4, rank=4))


def test_a_column_is_shared_once_and_removed_when_it_is_freed():
    def folder_bytes():
        return sum(map(os.path.getsize, glob.glob("lmkit-*/*")))

    kept, passing = np.arange(Workspace.grain), np.ones(Workspace.grain)
    with packing.job_folder(".") as folder:
        work = spread.ClusterWorkspace(Workspace(1), None, folder, 2)
        work._share(len, (kept, passing))
        assert folder_bytes() // kept.nbytes == 2
        del passing
        parcel = work._share(max, [kept, kept[:5]])
        assert folder_bytes() // kept.nbytes == 1
        task, (whole, start) = spread._Unpickler(parcel, work).load()
        assert task is max and np.array_equal(whole, kept) and start.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("listens", [False, True])
def test_a_port_without_a_scheduler_is_given_up(listens, monkeypatch):
    monkeypatch.setattr(connection, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if listens:
            own.listen()
        with pytest.raises(lmkit.Error, match="no Dask scheduler answers"):
            lmkit.Cluster(f"tcp://127.0.0.1:{own.getsockname()[1]}").count(TEST, "text.counts")
    assert not os.listdir()


def test_warnings_that_differ_in_their_figures_have_one_cause():
    turn = tasks._RunningStep("step")
    for message in (
        "the buffers do not fit; using up to 99M",
        "the buffers do not fit; using up to 206M",
        "other",
    ):
        turn.emit(logging.makeLogRecord({"msg": message}))
    assert list(turn.warnings.values()) == ["the buffers do not fit; using up to 99M", "other"]


def test_a_number_of_workers_is_no_address(monkeypatch):
    monkeypatch.setattr(connection, "distributed", None)  # Nothing may try to connect.
    with pytest.raises(lmkit.UsageError, match="no scheduler's address"):
        lmkit.Cluster("2").count(TEST, "text.counts")


def test_records_are_cut_only_where_they_can_be(address, sample_model):
    lines, cluster, model = sample_lines("train", 5000), lmkit.Cluster(address), lmkit.load(sample_model)
    Path("a.jsonl").write_text("".join(json.dumps({"text": line}) + "\n" for line in lines))
    with open("b.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("id", "text"), *enumerate(lines)])
    inputs = parts.list_inputs(["a.jsonl", "b.csv"])
    assert [len(parts.split(file, 1 << 18, Reader(TextOptions(field="text")))) > 1 for file in inputs] == [
        True,
        False,
    ]
    cluster.score(sample_model, ["b.csv", "b.csv"], "one.csv", field="text")
    cluster.score(sample_model, ["a.jsonl", "b.csv"], "each/", field="text")
    for source, name in (["b.csv"] * 2, "one.csv"), ("a.jsonl", "each/a.jsonl"), ("b.csv", "each/b.csv"):
        model.write_scores(source, "expected", field="text")
        assert Path(name).read_bytes() == Path("expected").read_bytes()


def test_small_files_share_a_task():
    os.makedirs("texts/more")
    names = [f"texts/{'more/' * (i > 40)}{i:03}.txt" for i in range(50)]
    for name in [*names, "texts/.hidden"]:
        Path(name).write_text("a b c\n" * 10_000)
    shares = parts.tasks_of(parts.list_inputs(["texts"]), 4, Reader())
    assert [part.url for task in shares for part in task] == list(map(os.path.abspath, names))
    assert len(shares) == 3
    assert len(parts.list_inputs(["texts/00*.txt"])) == 10
    with pytest.raises(lmkit.FileError, match="there are no files"):
        parts.list_inputs(["texts/*.gz"])


def test_a_damaged_shard_is_refused():
    with packing.job_folder(".") as folder:
        parcel = folder.packed({"column": np.arange(1000)}, Workspace(1))
        assert np.array_equal(parcel.open(Workspace(1))["column"], np.arange(1000))
        for start, _ in parcel.spans:
            data = bytearray(Path(parcel.url).read_bytes())
            data[start + 9] ^= 1
            Path(copy := folder.new()).write_bytes(data)
            with pytest.raises(lmkit.FileError, match="fails its checksum"):
                replace(parcel, url=copy).open(Workspace(1))


def test_count_and_score(address, sample_model):
    for args in (["count", "-n", 1, TRAIN], ["score", sample_model, TRAIN, TEST, "--with-text"]):
        assert run(*args, "--cluster", address).stdout == run(*args).stdout
    assert os.listdir() == []


@pytest.mark.parametrize("follow", [False, True])
def test_lines_follow_each_other_as_on_threads(address, follow):
    cluster = lmkit.Cluster(address)
    model = lmkit.mix([lmkit.train(sample_lines("train", 300), min_count=2)], exact=True, cache=True)
    model.save("cached.lm")
    cluster.score("cached.lm", TEST, "scores", follow=follow)
    model.write_scores(TEST, "expected", follow=follow)
    assert Path("scores").read_bytes() == Path("expected").read_bytes()
    found = cluster.filter("cached.lm", TEST, "kept", keep="30%", follow=follow)
    assert found == model.filter(TEST, "expected", keep="30%", follow=follow)
    assert Path("kept").read_bytes() == Path("expected").read_bytes()


def test_filter_and_select(address, sample_model):
    import pyarrow as pa
    import pyarrow.parquet as pq

    cluster, model = lmkit.Cluster(address), lmkit.load(sample_model)
    Path("twice.txt").write_bytes(TEST.read_bytes() * 2)  # It is cut into parts, with ties between them.
    for name in ("a.parquet", "b.parquet"):
        pq.write_table(pa.table({"text": sample_lines("test", 50)}), name)
    shards = ["a.parquet", "b.parquet"]
    for inputs, name, options in (
        (["twice.txt", VALID], "kept.txt", {"keep": 1001}),
        (["twice.txt", VALID], "sorted", {"buckets": "good,bad", "min_perplexity": 30}),
        (shards, "kept.parquet", {"keep": "25%", "field": "text"}),
    ):
        for folder in ("there", "here"):
            Path(folder).mkdir(exist_ok=True)
        found = cluster.filter(sample_model, inputs, f"there/{name}", **options)
        assert found == model.filter(inputs, f"here/{name}", **options) and found.kept
    Path("held-out.txt").write_text("\n".join(sample_lines("train", 50)))
    found = cluster.select("twice.txt", VALID, "there/selected.txt", valid="held-out.txt")
    assert found == lmkit.select("twice.txt", VALID, "here/selected.txt", valid="held-out.txt")
    there, here = (
        {p.relative_to(f): p.read_bytes() for p in Path(f).rglob("*.*")} for f in ("there", "here")
    )
    assert there == here and len(here) == 7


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
    for part in parts.split(parts.FilePart("text.txt", len(text)), part_bytes, Reader()):
        with open_stream(part.source()) as stream:
            pieces.append(stream.read(1 << 20))
    assert len(pieces) > 5 and b"".join(pieces) == text
    assert all(piece.endswith(b"\n") for piece in pieces[:-1] if piece)


def test_counted_lines_have_one_limit_for_all_tasks(address, monkeypatch):
    monkeypatch.setattr(parts, "tasks_of", lambda inputs, *_: [[file] for file in inputs])
    Path("a.txt").write_text("999999999999999 a b c\n" * 90)
    cluster = lmkit.Cluster(address)
    cluster.count(["a.txt"] * 2, "out", line_counts=True)
    assert Path("out").read_bytes() == saved(lmkit.count(["a.txt"] * 2, line_counts=True))
    with pytest.raises(lmkit.DataError, match=r"10\^18"):
        cluster.count(["a.txt"] * 5, "out", line_counts=True)
