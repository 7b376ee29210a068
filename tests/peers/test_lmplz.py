import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import arpa_of, run

import lmkit


def sections(arpa):
    """Yield each order's hashed n-grams and their numbers, in the order of the hashes."""
    parts = arpa.split(b"\n\n")[1:-1]
    for part in parts:
        width = 2 if part is parts[-1] else 3
        fields = part.replace(b"\n", b"\t").split(b"\t")[1:]
        keys = np.fromiter(map(hash, fields[1::width]), np.int64)
        numbers = np.array([list(map(float, fields[column::width])) for column in range(0, width, 2)])
        order = np.argsort(keys)
        yield keys[order], numbers[:, order]


@pytest.mark.parametrize("prune", [[], [0, 1], [1, 2]], ids=["whole", "pruned", "unigrams-pruned"])
@pytest.mark.parametrize("order", [2, 3, 4, 5, 6])
def test_every_ngram_agrees_with_lmplz(corpus, kenlm_bin, order, prune):
    flags = [
        "-o",
        order,
        "-S",
        "500M",
        "-T",
        ".",
        "--text",
        corpus.plain_train,
        *(["--prune", *prune] if prune else []),
    ]
    lmplz = subprocess.run([kenlm_bin / "lmplz", *map(str, flags)], capture_output=True, check=True)
    model, worst = lmkit.train(corpus.plain_train, order=order, prune=prune), 0
    for ours, theirs in zip(sections(arpa_of(model)), sections(lmplz.stdout), strict=True):
        assert np.array_equal(ours[0], theirs[0])
        worst = max(worst, np.abs(ours[1] - theirs[1]).max())
    # lmplz lets one raw count into each lower order's counts of counts, which may move a discount.
    discounts = np.array(re.findall(rb"D1=(\S+) D2=(\S+) D3\+=(\S+)", lmplz.stderr), float)
    moved = np.abs(discounts - model.info()["discounts"]).max()
    print(f"largest difference: {worst:.2g}; in a discount: {moved:.2g}")
    assert worst < (1e-3 if moved > 2e-5 else 1e-4)


def test_tuning_lowers_the_test_perplexity(corpus):
    plain, tuned = (
        lmkit.train(corpus.train, valid=valid).evaluate(corpus.test) for valid in (None, corpus.valid)
    )
    print(f"perplexity: {plain.perplexity:.2f}, tuned {tuned.perplexity:.2f}")
    assert tuned.perplexity < plain.perplexity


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
