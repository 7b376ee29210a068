"""A model in a long-lived Python process: workers, changing files, and the interpreter's end."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import SAMPLES

import lmkit
import lmkit.kenlm

OLD, NEW = lmkit.train(["a b", "a c"]), lmkit.train(["a c", "a b", "c"])
LOADERS = [(lmkit.load, "lm"), (lmkit.kenlm.Model, "lm"), (lmkit.kenlm.Model, "arpa.gz")]


def replace(suffix):
    NEW.save(f"old.{suffix}")


def flip(suffix):
    NEW.save(f"new.{suffix}")
    os.unlink("link")
    os.symlink(f"new.{suffix}", "link")


def delete(suffix):
    os.unlink(f"old.{suffix}")


def linked(load, suffix):
    OLD.save(f"old.{suffix}")
    os.symlink(f"old.{suffix}", "link")
    return load("link")


@pytest.mark.parametrize("change", [replace, flip, delete])
@pytest.mark.parametrize(("load", "suffix"), LOADERS)
def test_a_pickle_holds_the_model_whatever_became_of_its_file(load, suffix, change):
    model = linked(load, suffix)
    assert len(pickle.dumps(model)) < 600
    change(suffix)
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model))))
    assert copy.score("a b") == model.score("a b") != pytest.approx(NEW.score("a b"))


def score_pickled(data):
    return pickle.loads(data).score("a b")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("load", "suffix"), LOADERS)
def test_a_task_that_is_already_on_its_way_gets_the_parents_model(load, suffix):
    model = linked(load, suffix)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        on_its_way = pickle.dumps(model)
        replace(suffix)
        assert pool.apply_async(score_pickled, [on_its_way]).get(60) == model.score("a b")


def test_a_model_that_was_overwritten_in_place_is_not_sent():
    model = linked(lmkit.load, "lm")
    NEW.save("new.lm")
    with open("old.lm", "r+b") as file:
        file.write(Path("new.lm").read_bytes())
    os.utime("old.lm", (0, 0))
    with pytest.raises(lmkit.DataError, match="overwritten"):
        pickle.dumps(model)


@pytest.mark.parametrize(
    "start",
    [
        "atexit.register(work)",
        "work(); threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()",
    ],
    ids=["atexit", "thread"],
)
def test_work_goes_on_after_the_main_thread(start):
    code = f"""
import atexit, threading, lmkit
def work():
    model = lmkit.train({str(SAMPLES / "valid.txt")!r}, threads=2)
    model.save("m.lm")
    print(model.evaluate(["we must"]).sentences, len(model.score_batch(["we"] * 99)), flush=True)
{start}
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert (done.stderr, done.stdout) == (b"", b"1 99\n" * (1 + start.startswith("work")))
