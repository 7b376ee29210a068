"""Under a limit any NumPy array may be a file. Its values must not tell, and the process must stay small."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import invoke, sample_lines

import lmkit
from lmkit._core.mapping import mapped_bytes
from lmkit.runtime import bounded
from lmkit.runtime.workspace import Workspace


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
    with lmkit.memory_limit("1M", "."):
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
        os.rmdir("spill")
        np.zeros(1 << 20)


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_plain_numpy_code_keeps_the_limit():
    script = """
import re, numpy as np, lmkit
with lmkit.memory_limit("150M"):
    a = np.arange(25_000_000)
    print((a * 2).sum(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    total, peak = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert total == 25_000_000 * 24_999_999
    assert peak < 300 << 10  # Without the limit it is over 400M.


@pytest.mark.parametrize(
    "command",
    [
        "load-arpa a.arpa",
        "dump-arpa a.lm",
        "quantize a.lm",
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
