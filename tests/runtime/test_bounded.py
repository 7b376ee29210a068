"""Training under a memory limit. The result must not change."""

import os
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, arpa_of, refused, run, sample_lines, saved

import lmkit
from lmkit._core import arrays
from lmkit.runtime import bounded, memory, temporary
from lmkit.runtime.workspace import Workspace
from lmkit.scoring import batches as scoring

LINES = sample_lines("train", 1500)


def cramp(monkeypatch):
    """Scale everything down, so that the sample needs many runs and windows."""
    monkeypatch.setattr(bounded, "_LEAST_CAPACITY", 1 << 17)
    monkeypatch.setattr(bounded, "_SMALLEST_FILE", 1 << 10)
    monkeypatch.setattr(bounded, "_BYTES_PER_THREAD", 1 << 19)
    monkeypatch.setattr(Workspace, "grain", 4096)
    files = []
    mapping = temporary.TemporaryFolder.mapping
    monkeypatch.setattr(temporary.TemporaryFolder, "mapping", lambda *a: files.append(a) or mapping(*a))
    return files


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1},
        {"order": 5},
        {"order": 4, "prune": [1, 1, 2]},
        {"order": 4, "valid": sample_lines("valid", 100), "prune": [0, 1]},
        {"method": "kn", "backoff": True, "valid": sample_lines("valid", 30)},
        {"order": 7, "chars": True},
        {"method": "wb"},
        {"method": "katz", "prune": [0, 0, 1]},
    ],
    ids=["unigrams", "plain", "pruned", "tuned", "backoff", "chars", "wb", "katz"],
)
def test_the_bytes_are_those_from_memory(monkeypatch, options):
    lines = LINES[:300] if "chars" in options else LINES
    expected = lmkit.train(lines, **options)
    files = cramp(monkeypatch)
    model = lmkit.train(lines, memory="1M", temp_dir=".", threads=2, **options)
    assert saved(model) == saved(expected) and arpa_of(model) == arpa_of(expected)
    assert len(files) > 20 or options.get("order") == 1
    assert os.listdir() == []


def test_counts_files_and_one_long_line_spill_too(monkeypatch):
    lmkit.count(LINES[:100], 4).save("a.counts")
    lmkit.count(LINES[100:200], 4).save("b.counts.zst")
    Path("line.txt").write_text(" ".join(LINES[:600]), encoding="utf-8")
    inputs = ["a.counts", "b.counts.zst", "line.txt"]
    expected = saved(lmkit.train([*LINES[:200], " ".join(LINES[:600])], order=4))
    cramp(monkeypatch)
    assert saved(lmkit.train(inputs, memory="1M")) == expected


def test_offsets_and_counts_widen_past_32_bits(monkeypatch):
    """Every column that would be 64 bits wide with more than 2^32 n-grams is so here from 2^13 on."""
    options = {"order": 4, "prune": [0, 0, 0, 1]}
    expected = lmkit.train(LINES, **options)
    cramp(monkeypatch)
    for name, module in list(sys.modules.items()):
        if name.startswith("lmkit.") and getattr(module, "unsigned_for", None) and module is not arrays:
            monkeypatch.setattr(module, "unsigned_for", lambda n: np.uint32 if n < 2**13 else np.uint64)
    lmkit.count(LINES, 4, memory="1M").save("wide.counts")
    lmkit.train("wide.counts", memory="1M", **options).save("wide.lm")
    model = lmkit.load("wide.lm")
    assert model._model.predictor.trie.levels[2].first_child.dtype == np.uint64
    model.verify()
    assert arpa_of(model) == arpa_of(expected)
    assert np.array_equal(model.score_batch(LINES), expected.score_batch(LINES))


def test_a_cap_below_the_interpreters_size_warns():
    done = run("train-mkn", SAMPLES / "valid.txt", "--memory", "10M", "-q")
    assert done.stderr.count(b"\n") == 1 and b"--memory 10M is too little" in done.stderr
    assert done.stdout == saved(lmkit.train(SAMPLES / "valid.txt"))


def test_a_full_temporary_disk_is_one_line():
    Path("model.lm").write_bytes(b"old")
    os.mkdir("spill")
    line = refused(
        *(
            "train-mkn",
            *[SAMPLES / "train.txt"] * 4,
            "--memory",
            "10M",
            "--temp-dir",
            "spill",
            "-o",
            "model.lm",
        ),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20)),
    )
    assert "spill: cannot write temporary files" in line and "--temp-dir" in line
    assert os.listdir("spill") == [] and Path("model.lm").read_bytes() == b"old"


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--memory", "2"], 2, "did you mean 2G"),
        (["--memory", "lots"], 2, "such as 512M"),
        (["--memory", "150%"], 2, "such as 512M"),
        (["--temp-dir", "missing"], 1, "missing: cannot write temporary files"),
    ],
)
def test_wrong_limits_are_refused(flags, code, words):
    assert words in refused("count", *flags, "-o", "x.counts", stdin=b"a b\n", code=code)


def test_sizes():
    assert [memory.parse_size(size) for size in ("2G", "1.5gb", "512MiB", 2**20)] == [
        2**31,
        3 * 2**29,
        2**29,
        2**20,
    ]
    assert memory.parse_size("50%") == memory.total_memory() // 2


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/pod/job\n",
            "sys/fs/cgroup/pod/job/memory.max": "max\n",
            "sys/fs/cgroup/pod/job/memory.current": "100\n",
            "sys/fs/cgroup/pod/memory.max": "1000\n",
            "sys/fs/cgroup/pod/memory.current": "700\n",
            "sys/fs/cgroup/pod/memory.stat": "anon 300\nactive_file 100\ninactive_file 300\n",
        },
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "500\n",
            "sys/fs/cgroup/memory/memory.stat": "total_inactive_file 200\n",
        },
    ],
    ids=["cgroup2", "cgroup1"],
)
def test_a_containers_limit_counts(tmp_path, files):
    for name, text in {"proc/meminfo": "MemAvailable:    9000 kB\n", **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert (memory.total_memory(tmp_path), memory.free_memory(tmp_path)) == (1000, 700)


def test_work_that_cannot_spill_is_refused_with_a_figure():
    with (
        lmkit.memory_limit(2**30),
        Workspace(1),
        pytest.raises(lmkit.Error, match=r"needs about 2\.0G.*`memory=.1\.0G.`; halve it"),
    ):
        memory.require_memory(2**31, "the sampler", "halve it")


@pytest.mark.parametrize(
    ("left", "work", "subject"),
    [
        (1 << 16, lambda: lmkit.compare(LINES, methods="mkn"), "splitting .* of text"),
        (1 << 19, lambda: lmkit.compare(LINES, 6, methods="mkn"), "scoring with the models"),
        (1 << 19, lambda: lmkit.select(LINES, LINES, keep=1, order=6), "scoring with the models"),
        (1 << 19, lambda: lmkit.train(LINES, "ensemble"), "the ensemble"),
    ],
    ids=["split", "compare", "select", "ensemble"],
)
def test_models_that_would_be_scored_from_disk_are_refused(left, work, subject, monkeypatch):
    monkeypatch.setattr(Workspace, "spilling", True)
    monkeypatch.setattr(scoring, "mapped_bytes", lambda: 2**40)
    monkeypatch.setattr(memory, "resident_memory", lambda: 2**36 - left)
    with lmkit.memory_limit(2**36), pytest.raises(lmkit.Error, match=f"{subject}.* needs about .* is left"):
        work()


def test_the_search_for_a_cut_scores_a_model_on_disk_alike(monkeypatch, caplog):
    def perplexities():
        caplog.clear()
        with caplog.at_level("INFO", "lmkit"):
            lmkit.select(LINES[:600], LINES[600:650], valid=LINES[650:700])
        return [message for message in caplog.messages if "perplexity" in message]

    expected = perplexities()
    monkeypatch.setattr(Workspace, "spilling", True)
    assert perplexities() == expected and expected
