"""Real kills and a real full disk. `make faults` runs these."""

import os
import random
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from helpers import LMKIT, SAMPLES, refused, run

TRAIN = SAMPLES / "train.txt"
KILLS = 50


def written(process):
    """How many bytes a process has written so far."""
    return int(Path(f"/proc/{process.pid}/io").read_text().split("wchar:")[1].split()[0])


@pytest.mark.parametrize("name", ["model.lm", "model.arpa"])
def test_kill_9_during_a_save(name):
    args = ["train-mkn", "-q", "-n", "12", TRAIN, "-o", name]
    run(*args)
    new, rng, cut_short = Path(name).read_bytes(), random.Random(0), 0
    for _ in range(KILLS):
        Path(name).write_bytes(b"old")
        moment = rng.randrange(len(new))
        with subprocess.Popen([*LMKIT, *args]) as process:
            while process.poll() is None and written(process) <= moment:
                time.sleep(0.0002)
            process.kill()
        found = Path(name).read_bytes()
        assert found in (b"old", new)
        cut_short += found == b"old"
        for other in set(os.listdir()) - {name}:  # killed between naming the whole file and renaming it
            assert Path(other).read_bytes() == new
            os.unlink(other)
    assert cut_short > KILLS // 2


@pytest.fixture
def small_disk():
    assert os.environ.get("SMALL_DISK"), "give SMALL_DISK=dir, such as a tmpfs mounted with size=8m"
    folder = Path(os.environ["SMALL_DISK"]) / "lmkit-faults"
    folder.mkdir()
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize("name", ["model.lm", "model.arpa", "model.arpa.gz"])
def test_a_full_output_disk(small_disk, name):
    (small_disk / name).write_bytes(b"old")
    line = refused("train-mkn", "-n", 12, TRAIN, "-o", small_disk / name)
    assert f"{name}: cannot write: No space left on device" in line
    assert os.listdir(small_disk) == [name] and (small_disk / name).read_bytes() == b"old"


@pytest.mark.parametrize("copies", [2, 10], ids=["in-the-columns", "in-the-text"])
def test_a_full_temporary_disk(small_disk, copies):
    Path("model.lm").write_bytes(b"old")
    flags = ["-n", 8, "--memory", "10M", "--temp-dir", small_disk, "-o", "model.lm"]
    assert "cannot write temporary files: No space left" in refused("train-mkn", *[TRAIN] * copies, *flags)
    assert os.listdir(small_disk) == [] and Path("model.lm").read_bytes() == b"old"
