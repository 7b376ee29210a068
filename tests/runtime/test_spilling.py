"""Under a limit any array of lmkit's may be a file. Its values must not tell, and the cap must hold."""

import filecmp
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import arpa_of, invoke, sample_lines, saved

import lmkit
from lmkit._core.memory import mapped_bytes
from lmkit.runtime import bounded, temporary
from lmkit.runtime.workspace import Workspace

LINES = sample_lines("train", 300)


@pytest.fixture
def cramped(monkeypatch):
    """Every array of a kilobyte is a file."""
    for name in ("_LEAST_CAPACITY", "_TASK_BYTES"):
        monkeypatch.setattr(bounded, name, 1 << 16)
    monkeypatch.setattr(bounded, "_SMALLEST_FILE", 1 << 10)
    monkeypatch.setattr(bounded, "_BYTES_PER_THREAD", 1 << 19)
    monkeypatch.setattr(bounded.MemoryLimit, "_paging", lambda _: bounded.nullcontext())


def test_arrays_keep_their_values_in_files(cramped):
    rng, before = np.random.default_rng(0), mapped_bytes()
    with lmkit.memory_limit("1M", "."), Workspace(1):
        alive = []
        for number, size in enumerate(rng.integers(1, 2 ** rng.integers(1, 21, 300), endpoint=True)):
            array = np.zeros(size)
            assert not array.any()
            array += number
            alive.append((number, array))
            if number % 3:
                del alive[rng.integers(len(alive))]
        grown = np.fromiter(iter(range(100_000)), np.int64)  # by realloc
        assert mapped_bytes() - before > sum(array.nbytes for _, array in alive) / 2
    assert all((array == number).all() for number, array in alive)
    assert np.array_equal(grown, np.arange(100_000)) and os.listdir() == []
    del alive, array, grown
    assert mapped_bytes() <= before
    outside = np.zeros(1 << 21)
    assert mapped_bytes() <= before and not outside.any()


def test_the_limit_reaches_the_threads(cramped):
    with lmkit.memory_limit("1M"), Workspace(2) as work:
        before = mapped_bytes()
        arrays = work.map(np.ones, [1 << 20] * 2)
        assert work.threads == 2 and mapped_bytes() - before >= sum(array.nbytes for array in arrays)


def test_a_folder_that_goes_away_is_named(cramped):
    os.mkdir("spill")
    with pytest.raises(lmkit.FileError, match="spill: cannot write"), lmkit.memory_limit("1M", "spill"):
        model = lmkit.train(LINES)
        os.rmdir("spill")
        lmkit.quantize(model)


@pytest.fixture
def files(monkeypatch):
    """The temporary files that are mapped from now on."""
    made, mapping = [], temporary.TemporaryFolder.mapping

    def record(folder, size):
        made.append(mapping(folder, size))
        return made[-1]

    monkeypatch.setattr(temporary.TemporaryFolder, "mapping", record)
    return made


def test_the_callers_arrays_and_all_results_are_ordinary_memory(cramped, files):
    own = []

    def lines():
        for line in LINES:
            own.append(np.ones(1 << 12))
            yield line

    with lmkit.memory_limit("1M"):
        own.append(np.ones(1 << 20))
        model = lmkit.train(lines())
        found = model.filter(LINES * 50, keep="50%")
        own += [model.score_batch(LINES * 50), model.perplexities(LINES * 50), found.scores, found.bucket]
    assert len(files) > 1
    assert not any(np.may_share_memory(array, file.array()) for array in own for file in files)


@pytest.mark.parametrize("method", ["mkn", "plre", "hpyd", "class", "ensemble"])
def test_no_later_call_writes_to_a_models_files(cramped, files, method, monkeypatch):
    """A forked process shares them."""
    monkeypatch.setattr("lmkit.runtime.memory.resident_memory", lambda: -(1 << 40))
    text = [line for start in range(0, 60, 6) for line in [*LINES[start : start + 6], ""]]
    model = lmkit.train(text, method, 2, memory="1M", normalize="lower", spell=True, valid=LINES[60:70])
    before = [bytes(file) for file in files]
    model.evaluate(LINES[100:])
    model.score_batch(LINES[100:])
    model.distribution("the", history=LINES[100:110], cache=True)
    assert before and [bytes(file) for file in files] == before


def _filled_and_scored(number):
    array = np.full(1 << 17, number)
    scores = _model.score_batch(LINES[number::2] * 20)
    _barrier.wait(60)
    return set(array.tolist()), scores.tolist()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_workers_do_not_share_their_arrays(cramped):
    global _model, _barrier
    context = multiprocessing.get_context("fork")
    with lmkit.memory_limit("1M"):
        _model, _barrier = lmkit.train(LINES), context.Barrier(2)
        with context.Pool(2) as pool:
            found = pool.map(_filled_and_scored, [0, 1], 1)
    assert found == [({n}, _model.score_batch(LINES[n::2] * 20).tolist()) for n in (0, 1)]


def test_a_limit_and_its_folder_last_for_one_call(cramped):
    os.mkdir("spill")
    model = lmkit.train(LINES, memory="1M", temp_dir="spill")
    counts = lmkit.count(LINES, memory="1M", temp_dir="spill", threads=2)
    os.rmdir("spill")
    assert arpa_of(model) == arpa_of(lmkit.train(LINES))
    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(saved, [counts] * 60)) == {saved(lmkit.count(LINES))}


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_the_cap_holds():
    script = """
import re, sys, lmkit
with lmkit.memory_limit(sys.argv[1], "."):
    model = lmkit.train("ids.u16", "wb", 6, ids="uint16", eos_id=0, threads=1)
    lmkit.quantize(model).save(sys.argv[1])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    np.random.default_rng(0).integers(200, size=3_000_000, dtype=np.uint16).tofile("ids.u16")
    capped, free = (
        int(subprocess.check_output([sys.executable, "-c", script, cap])) for cap in ("150M", "9G")
    )
    assert capped < 1.2 * (150 << 10) < free / 1.5
    assert filecmp.cmp("150M", "9G", shallow=False)


@pytest.mark.parametrize(
    "command",
    [
        "load-arpa a.arpa",
        "dump-arpa a.lm",
        "quantize a.lm",
        "load-arpa a.lm --hashed",
        "prune a.lm --size 50%",
        "mix a.lm b.arpa --valid valid.txt",
        "verify a.lm",
        "train-plre a.txt --ensemble 2 --iterations 3 --rank 3 --valid valid.txt",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_limit_changes_no_byte(command, request, monkeypatch):
    lines = sample_lines("train", 500)
    for name, text in (("a.txt", lines[:300]), ("valid.txt", sample_lines("valid", 30))):
        with open(name, "w", encoding="utf-8") as file:
            file.write("\n".join(text))
    model = lmkit.train(lines[:300], order=4)
    model.save("a.lm")
    model.save("a.arpa")
    lmkit.train(lines[300:]).save("b.arpa")
    monkeypatch.setattr(Workspace, "grain", 4096)
    command = command.replace("50%", str(sum(model.info()["ngrams"]) // 2))
    assert invoke(*command.split(), "-o", "free") == (0, None)
    request.getfixturevalue("cramped")
    monkeypatch.setattr("lmkit.estimators.plre.ensemble.require_memory", lambda *_: None)
    assert invoke(*command.split(), "--memory", "1M", "--temp-dir", ".", "-o", "capped") == (0, None)
    with open("free", "rb") as free, open("capped", "rb") as capped:
        assert free.read() == capped.read()


@pytest.mark.skipif(sys.platform != "linux", reason="the mappings are read from /proc")
def test_a_large_file_is_freed_on_another_thread():
    def mapped():
        return Path("/proc/self/maps").read_text().count(os.getcwd())

    column = temporary.TemporaryFolder(".").mapping(1 << 26).array()
    column[::4096] = 1
    assert mapped() == 1
    del column
    temporary.await_freed_files()
    assert mapped() == 0
