import gzip
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SAMPLES, arpa_of, saved, zipf_sentences

import lmkit
from header import ENVIRONMENT, HERE, compiled, output_of, rows_of, write_case

pytestmark = pytest.mark.xdist_group("header")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return compiled("cc -std=c99 -O1", HERE / "scores.c", tmp_path_factory.mktemp("header") / "scores")


@pytest.fixture(scope="module")
def plain():
    return lmkit.train(zipf_sentences(50))


def refusal(program, data):
    Path("model.lm").write_bytes(data)
    Path("tokens.txt").write_text("w0\n")
    return output_of(program, "model.lm", "tokens.txt", code=1)


@pytest.mark.parametrize("order", [1, 2, 5, 16])
def test_steps_and_batches_give_the_scores_of_the_trie(program, order):
    expected = write_case(Path(), order)
    np.testing.assert_array_equal(rows_of(program, "model.lm", "tokens.txt"), expected)


def test_the_loops_of_other_processors_give_them_too():
    portable = compiled("cc -std=c99 -DLMKIT_PORTABLE -U__SIZEOF_INT128__", HERE / "scores.c", "./portable")
    expected = write_case(Path(), 4)
    np.testing.assert_array_equal(rows_of(portable, "model.lm", "tokens.txt"), expected)


def test_the_released_file_opens(program):
    path = ROOT / "tests/formats/v2/hashed.lm"
    Path("tokens.txt").write_text("<s>\nthe\ncrew\nleft\nthe\nharbour\n</s>\n")
    scores = rows_of(program, path, "tokens.txt")[:, 1].astype(np.uint32).view(np.float32)
    assert scores.sum() == pytest.approx(lmkit.load(path).score("the crew left the harbour"))


def test_other_files_are_refused_with_the_remedy(program, plain):
    hashed = saved(lmkit.hashed(plain))
    for data in (b"", arpa_of(plain), gzip.compress(hashed)):
        assert "no lmkit model; decompress it" in refusal(program, data)
    for model in (plain, lmkit.quantize(plain), lmkit.mix([lmkit.hashed(plain), plain], exact=True)):
        assert "not hashed; convert it with `lmkit load-arpa --hashed`" in refusal(program, saved(model))
    for data in (hashed.replace(b"hashed 1", b"hashed 2"), hashed[:8] + b"\3" + hashed[9:]):
        assert "newer than this lmkit.h" in refusal(program, data)
    long = lmkit.hashed(lmkit.train(["a b"], "wb", order=17))
    assert "above LMKIT_MAX_ORDER" in refusal(program, saved(long))


def test_a_file_that_is_cut_anywhere_is_refused(program, plain):
    hashed = saved(lmkit.hashed(plain))
    for size in [*range(24, len(hashed), 61), len(hashed) - 1]:
        assert "cut short" in refusal(program, hashed[:size]), size


def test_the_program_in_the_manual(sample_model):
    (source,) = re.findall(r"^```c\n(#include.*?)^```", (ROOT / "docs/c.md").read_text(), re.M | re.S)
    Path("score.c").write_text(source)
    lmkit.hashed(sample_model).save("model.lm")
    command = [compiled("cc -std=c99", "score.c", "./score"), "model.lm"]
    text = (SAMPLES / "test.txt").read_bytes()
    found = subprocess.run(command, input=text, capture_output=True, check=True, env=ENVIRONMENT).stdout
    expected = lmkit.load(sample_model).score_batch(text.decode().splitlines())
    assert list(map(float, found.split())) == pytest.approx(expected, abs=1e-3)
