"""Low-rank ensembles on real corpora, against modified Kneser-Ney and in KenLM."""

import re
import subprocess
from pathlib import Path

import pytest
from helpers import run

import lmkit


def perplexity(path, text):
    return lmkit.load(path).evaluate(text).perplexity


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize(("tuned", "gain"), [(False, 0.06), (True, 0.09)], ids=["defaults", "valid"])
def test_it_beats_modified_kneser_ney(corpus, order, tuned, gain):
    run("train-mkn", "-n", order, corpus.train, "-o", "mkn.lm")
    run("train-plre", "-n", order, corpus.train, *["--valid", corpus.valid] * tuned, "-o", "plre.lm")
    run("verify", "plre.lm")
    ours, theirs = (perplexity(path, corpus.test) for path in ("plre.lm", "mkn.lm"))
    size = Path("plre.lm").stat().st_size / Path("mkn.lm").stat().st_size
    print(f"{corpus.name}, order {order}: {ours:.2f}, {ours / theirs - 1:+.1%}; file {size:.2f}x")
    assert ours < (1 - gain) * theirs
    assert size <= 4


@pytest.mark.parametrize("order", [3, 5])
def test_kenlm_loads_the_export_which_beats_modified_kneser_ney(corpus, kenlm_bin, order):
    run("train-mkn", "-n", order, corpus.train, "-o", "mkn.lm")
    run("train-plre", "-n", order, corpus.train, "-o", "plre.lm")
    text = b"".join(line for line in corpus.test.read_bytes().splitlines(True) if line.strip())
    base = before = perplexity("mkn.lm", corpus.test)
    for flags in ([], ["--size", 2 * sum(lmkit.info("plre.lm")["ngrams"])]):
        assert b"approximates" in run("dump-arpa", "plre.lm", *flags, "-o", "plre.arpa").stderr
        query = [kenlm_bin / "query", "-v", "summary", "plre.arpa"]
        report = subprocess.run(query, input=text, capture_output=True, check=True).stdout
        theirs = float(re.findall(rb"including OOVs:\s+(\S+)", report)[0])
        print(f"{corpus.name}, order {order}, {flags}: {theirs:.2f}, {theirs / base - 1:+.1%}")
        assert theirs == pytest.approx(perplexity("plre.arpa", corpus.test), rel=1e-6)
        assert theirs < before
        before = theirs
