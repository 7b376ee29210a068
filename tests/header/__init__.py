"""Compile programs with lmkit.h, and compare what they print with the trie's scores."""

import os
import subprocess
from pathlib import Path

import numpy as np
from helpers import sample_lines

import lmkit

HERE = Path(__file__).parent
WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Wcast-qual", "-Wcast-align"]
# The runtime of `make sanitize` is for Python alone.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
_ODD_WORDS = ["é", "語語語語語語", "x" * 8, "x" * 16, "x" * 17, "y" * 24, "z" * 300]


def compiled(command, source, program):
    """Compile with warnings as errors. `command` is the compiler and its own flags."""
    flags = [*WARNINGS, "-Werror", "-I", lmkit.get_include(), source, "-o", program]
    done = subprocess.run([*command.split(), *flags], capture_output=True, text=True, env=ENVIRONMENT)
    assert done.returncode == 0, done.stderr
    return program


def write_case(folder, order):
    """Write model.lm and tokens.txt. Return the rows that scores.c must print, according to the trie."""
    plain = lmkit.train([*sample_lines("train", 1500), " ".join(_ODD_WORDS)], order=order)
    lmkit.hashed(plain).save(folder / "model.lm")
    lines = [*sample_lines("test", 150), *sample_lines("train", 50), " ".join([*_ODD_WORDS, "x" * 18])]
    tokens = [token for line in lines for token in ("<s>", *line.split(), "</s>")]
    (folder / "tokens.txt").write_text("".join(f"{token}\n" for token in tokens), encoding="utf-8")
    index = {word: i for i, word in enumerate(plain.vocabulary)}
    ids = np.array([index.get(token, 0) for token in tokens], np.uint32)
    scores, lengths = plain._model.predictor.score(ids)
    bits = (scores + np.float32(0)).view(np.uint32)
    return np.column_stack([ids, bits, bits, lengths])


def output_of(*command, code=0):
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, timeout=300)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


def rows_of(*command):
    return np.array(output_of(*command).split(), np.int64).reshape(-1, 4)
