"""The sanitizer build must catch a kernel that reads one item too many, wherever the array came from."""

import subprocess
import sys

import pytest

from fuzz.sanitizer import SANITIZED

_OVERRUN = """
import sys, numpy as np, lmkit
from fuzz.sanitizer import expose_overruns
from lmkit._core.memory import counts_of_counts
from lmkit.runtime.workspace import Workspace

expose_overruns()
np.zeros(5, np.uint32)  # goes to NumPy's cache of small buffers
array = {}
for extra in (0, 1):
    print(extra, flush=True)
    counts_of_counts(np.lib.stride_tricks.as_strided(array, [len(array) + extra]), np.zeros(3, np.int64))
"""
_SOURCES = {
    "NumPy's cache": "np.zeros(5, np.uint32)",
    "Python's allocator": "np.frombuffer(bytearray(20), np.uint32)",
    "a column": "Workspace(1).zeros(5, np.uint32)",
    "a mapped file": "lmkit.load(sys.argv[1])._model.predictor.trie.levels[1].word",
}


@pytest.mark.skipif(not SANITIZED, reason="needs the build of `make sanitize`")
@pytest.mark.parametrize("source", _SOURCES)
def test_a_planted_overrun_is_caught(source, sample_model):
    command = [sys.executable, "-c", _OVERRUN.format(_SOURCES[source]), sample_model]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode and done.stdout == "0\n1\n"
    assert "AddressSanitizer: heap-buffer-overflow" in done.stderr
