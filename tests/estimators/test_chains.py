"""Seeds, traces, checkpoints and options, which the two Gibbs samplers share."""

import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import LMKIT, refused, run, saved, zipf_sentences
from sampling import forgeries, stop_after, trace_of

import lmkit
from lmkit.estimators.hpyd import warm_start
from lmkit.runtime import memory

TEXT = [line for i in range(8) for line in (*zipf_sentences(15, seed=i), "")]
SHORT = {"burn_in": 3, "samples": 4, "chains": 2}
WARM_UP = {"hpy": 0, "hpyd": 5}
both = pytest.mark.parametrize("method", WARM_UP)


@pytest.fixture(autouse=True)
def _small_runs(monkeypatch):
    monkeypatch.setattr(warm_start, "SWEEPS", WARM_UP["hpyd"])
    monkeypatch.setattr(warm_start, "_MERGES", [3])
    Path("train.txt").write_text("\n".join(TEXT))


@both
def test_the_seed_decides_and_the_threads_do_not(method):
    def model(**options):
        return lmkit.train(TEXT, method, **SHORT, **options)

    assert saved(model(threads=1)) == saved(model(threads=3))
    assert model(seed=1).score("w1 w2") != model().score("w1 w2")


@both
def test_the_trace_has_a_row_for_each_sweep_and_chain(method):
    lmkit.train(TEXT, method, trace="trace.tsv", **SHORT)
    trace = trace_of("trace.tsv")
    assert list(trace)[:3] == ["sweep", "chain", "log_joint"]
    assert trace["sweep"].tolist() == np.repeat(range(1, 8), 2).tolist()
    assert trace["chain"].tolist() == [1, 2] * 7
    assert len(set(trace["log_joint"])) == 14 and (trace["log_joint"] < 0).all()
    assert ((trace["discount_3"] > 0) & (trace["discount_3"] < 1)).all()


@both
def test_a_run_resumes_from_any_sweep_to_the_same_bytes(monkeypatch, method):
    expected = saved(lmkit.train(TEXT, method, trace="expected.tsv", **SHORT))
    options = {"checkpoint": "state", "trace": "trace.tsv", **SHORT}
    for done in sorted({1, 3, *(WARM_UP[method] + sweep for sweep in (0, 1, 3, 4, 6))} - {0}):
        Path("state").write_bytes(b"")
        stop_after(monkeypatch, done, TEXT, method, **options)
        assert Path("state").stat().st_size
        assert saved(lmkit.train(TEXT, method, threads=1, **options)) == expected
        assert Path("trace.tsv").read_bytes() == Path("expected.tsv").read_bytes()
    monkeypatch.delattr("lmkit.estimators.mcmc.run._Run.sweep")  # The last checkpoint needs no more.
    assert saved(lmkit.train(TEXT, method, **options)) == expected


def test_a_killed_command_resumes():
    command = ["train-hpy", "train.txt", "--samples", "500", "--threads", "1"]
    with subprocess.Popen([*LMKIT, *command, "--checkpoint", "state", "-o", "model.lm"]) as process:
        while not Path("state").exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    assert b"resuming after sweep" in run(*command, "--checkpoint", "state", "-o", "model.lm").stderr
    assert Path("model.lm").read_bytes() == saved(lmkit.train("train.txt", "hpy", samples=500, threads=1))


@both
@pytest.mark.parametrize(
    "change, named",
    [
        ({"source": TEXT[1:]}, "training text"),
        ({"source": [line.replace("w", "v") for line in TEXT]}, "training text"),
        ({"max_vocab": 9}, "vocabulary"),
        ({"order": 2}, "order"),
        ({"valid": TEXT[:3]}, "validation text"),
        ({"seed": 1}, "`seed`"),
        ({"samples": 2}, "`samples`"),
        ({"chains": 2}, "`chains`"),
        ({"discount": 0.5}, "`discount`"),
        ({"strength": None}, "`strength`"),
        ({"dirichlet": True}, "`dirichlet`"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused(monkeypatch, method, change, named):
    options = {"source": TEXT, "method": method, "checkpoint": "state", "samples": 1, "strength": 1}
    stop_after(monkeypatch, 1, **options)
    before = Path("state").read_bytes()
    with pytest.raises(lmkit.DataError, match=f"state: .* different .*{named}.* delete"):
        lmkit.train(**{**options, **change})
    assert Path("state").read_bytes() == before


def test_other_files_are_not_taken_for_checkpoints():
    lmkit.train(TEXT, "hpy", checkpoint="state", **SHORT).save("model.lm")
    Path("notes").write_text("keep this")
    Path("cut").write_bytes(Path("state").read_bytes()[:-100])
    for path, cause in (
        ("notes", "not a checkpoint"),
        ("model.lm", "not a checkpoint"),
        ("cut", "cut short"),
    ):
        with pytest.raises(lmkit.DataError, match=cause):
            lmkit.train(TEXT, "hpy", checkpoint=path, **SHORT)
    assert Path("notes").read_text() == "keep this"
    with pytest.raises(lmkit.DataError, match="this is a checkpoint"):
        lmkit.load("state")


@both
def test_a_forged_checkpoint_is_refused_or_gives_a_sound_model(monkeypatch, method):
    options = {"checkpoint": "state", "burn_in": 1, "samples": 3, "threads": 1}
    stop_after(monkeypatch, WARM_UP[method] + 2, TEXT, method, **options)
    refusals = 0
    for data in forgeries(Path("state").read_bytes(), 120, seed=0):
        Path("state").write_bytes(data)
        try:
            model = lmkit.train(TEXT, method, **options)
        except lmkit.DataError as error:
            refusals += 1
            assert "state: the file is damaged" in str(error)
        else:
            model.verify()
    assert refusals > 40


@both
@pytest.mark.parametrize(
    "options, cause",
    [
        ({"burn_in": -1}, "burn-in must be"),
        ({"samples": 0}, "samples must be"),
        ({"chains": 1.5}, "whole number"),
        ({"discount": 1}, "below 1"),
        ({"discount": float("nan")}, "discount must be"),
        ({"discount": []}, "empty list"),
        ({"discount": [0.5] * 4}, "4 values of discount for order 3"),
        ({"strength": -0.1}, "at least 0"),
        ({"dirichlet": True, "discount": 0.5}, "no discount"),
        ({"dirichlet": True, "strength": [1, 0]}, "unseen words get nothing"),
        ({"checkpoint": "-"}, "ordinary file"),
        ({"checkpoint": "."}, "ordinary file"),
        ({"checkpoint": "same", "trace": "./same"}, "two files"),
        ({"trace": 3}, "must be a path"),
        ({"trace": "train.txt"}, "also an input"),
        ({"trace": "missing/trace.tsv"}, "create its folder"),
        ({"checkpoint": "missing/state"}, "create its folder"),
    ],
)
def test_bad_options_are_refused(method, options, cause):
    with pytest.raises(lmkit.Error, match=cause):
        lmkit.train("train.txt", method, **options)
    assert Path("train.txt").read_text() == "\n".join(TEXT)


def test_the_command_keeps_its_files_apart():
    assert "also another output" in refused("train-hpy", "train.txt", "-o", "x", "--checkpoint", "x", code=2)
    assert "also another output" in refused("train-hpy", "train.txt", "--trace", "-", code=2)
    assert "not a number" in refused("train-hpy", "train.txt", "-o", "x", "--discount", "high", code=2)


@both
def test_too_little_memory_is_refused_with_a_figure(monkeypatch, method):
    monkeypatch.setattr(memory, "free_memory", lambda: 2**22)
    with pytest.raises(lmkit.Error, match=r"the sampler needs about [\d.]+[MG] .* fewer `chains`"):
        lmkit.train(TEXT * 20 + zipf_sentences(1000, 400), method, chains=256)
