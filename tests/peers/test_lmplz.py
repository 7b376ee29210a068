import re
import subprocess
from pathlib import Path

import pytest
from helpers import run
from reference.arpa import read_strict

import lmkit


@pytest.mark.parametrize("prune", [[], ["0", "1"], ["1", "2"]], ids=["whole", "pruned", "unigrams-pruned"])
@pytest.mark.parametrize("order", [2, 3, 4, 5, 6])
def test_every_ngram_agrees_with_lmplz(corpus, kenlm_bin, order, prune):
    flags = ["--prune", *prune] if prune else []
    lmplz = [
        kenlm_bin / "lmplz",
        "-o",
        str(order),
        "-S",
        "1G",
        "-T",
        ".",
        "--text",
        corpus.plain_train,
        *flags,
    ]
    theirs = read_strict(subprocess.run(lmplz, capture_output=True, check=True).stdout)
    ours = read_strict(run("train-mkn", "-n", order, corpus.plain_train, *flags, "--arpa").stdout)
    assert ours.keys() == theirs.keys()
    worst = max(max(abs(p - theirs[g][0]), abs(b - theirs[g][1])) for g, (p, b) in ours.items())
    print(f"largest difference: {worst:.2g}")
    assert worst < 1e-3  # lmplz lets one raw count into each lower order's counts of counts.


@pytest.mark.parametrize("flags", [[], ["--backoff"], ["--prune", "0,1"]], ids=["plain", "backoff", "pruned"])
def test_query_gives_our_perplexity(corpus, kenlm_bin, flags):
    run("train-mkn", "-n", 5, corpus.plain_train, *flags, "-o", "model.lm")
    run("dump-arpa", "model.lm", "-o", "model.arpa.gz")
    query = [kenlm_bin / "query", "-v", "summary", "model.arpa.gz"]
    report = subprocess.run(
        query, input=Path(corpus.plain_test).read_bytes(), capture_output=True, check=True
    )
    theirs = [float(x) for x in re.findall(rb"cluding OOVs:\s+(\S+)", report.stdout)]
    ours = lmkit.load("model.lm").evaluate(corpus.plain_test)
    assert [ours.perplexity, ours.perplexity_without_oovs] == pytest.approx(theirs, rel=1e-6)
