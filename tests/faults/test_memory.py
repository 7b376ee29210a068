"""Every command under every limit on its memory, in small steps. `make faults` runs these."""

import os
import subprocess
import sys

import pytest
from helpers import SAMPLES, limited

import lmkit

_STEP_BYTES = 700 << 10
_ENOUGH_BYTES = 1 << 30
# A small limit would allow just one thread, so the limit is large and most of it is taken.
_TAKEN = 600 << 20
_LAUNCHER = f"import mmap; from lmkit.__main__ import main; taken = mmap.mmap(-1, {_TAKEN}); main()"
_COMMANDS = [
    "count -n 5 {train} --text -o out.gz",
    "train-kn -n 5 {train} --threads 16 -o out.arpa.zst",
    "train-mkn -n 5 {train} --valid {valid} -o out",
    "train-plre {train} -o out",
    "train-hpy {train} --samples 2 --chains 2 -o out",
    "train-hpyd {valid} --samples 2 --burn-in 1 -o out",
    "score {model} {train} --json --words -o out",
    "eval {model} {train} --against {model} --cache -o out",
    "load-arpa {arpa} -o out",
    "dump-arpa {model} -o out.xz",
    "prune {model} --size 100000 -o out",
    "mix {model} {arpa} --valid {valid} -o out",
    "quantize {model} -o out",
    "verify {model} -o out",
]


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder, model = tmp_path_factory.mktemp("models"), lmkit.train(SAMPLES / "train.txt", order=5)
    models = {"model": folder / "model.lm", "arpa": folder / "model.arpa.zst"}
    for path in models.values():
        model.save(path)
    return {**models, "train": SAMPLES / "train.txt", "valid": SAMPLES / "valid.txt"}


@pytest.mark.parametrize("command", _COMMANDS, ids=lambda command: command.split()[0])
def test_a_command_ends_in_its_result_or_in_one_line(command, paths):
    args = [sys.executable, "-c", _LAUNCHER, *(word.format(**paths) for word in command.split()), "-q"]
    results = []
    for limit in range(_TAKEN + (110 << 20), _TAKEN + _ENOUGH_BYTES, _STEP_BYTES):
        done = subprocess.run(args, capture_output=True, text=True, timeout=120, preexec_fn=limited(limit))
        said = [line for line in done.stderr.splitlines() if not line.startswith("lmkit: warning")]
        if done.returncode:
            assert (done.returncode, len(said), os.listdir()) == (1, 1, []), (limit, done.stderr)
            assert said[0].startswith("lmkit: error: ") and "memory" in said[0], limit
            continue
        (name,) = os.listdir()
        with open(name, "rb") as file:
            results.append(file.read())
        os.unlink(name)
        assert not said and results[-1] == results[0], limit
        if len(results) == 5:
            break
    assert len(results) == 5, "the command ran out of memory under every limit"
