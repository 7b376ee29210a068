"""Pruning against count cut-offs, and quantisation against KenLM's."""

import subprocess
from pathlib import Path

import pytest

import lmkit


def size_of(model):
    return sum(model.info()["ngrams"])


@pytest.mark.parametrize("order", [3, 4, 5])
def test_pruning_beats_the_cutoffs_that_come_nearest_to_a_quarter(corpus, order):
    whole = lmkit.train(corpus.train, order=order)
    rules = [[0] * zeros + [count] for zeros in range(1, order) for count in (1, 2)]
    cuts = (lmkit.train(corpus.train, order=order, prune=rule) for rule in rules)
    cut = min(cuts, key=lambda model: abs(size_of(model) - size_of(whole) / 4))
    pruned = lmkit.prune(whole, size=size_of(cut))
    pruned.verify()
    ours, theirs = (model.evaluate(corpus.test).perplexity for model in (pruned, cut))
    print(f"{corpus.name} {order}: {size_of(cut) / size_of(whole):.0%} kept; {ours:.2f} against {theirs:.2f}")
    assert size_of(pruned) == size_of(cut) and ours < theirs


@pytest.mark.parametrize("order", [2, 3, 5])
def test_eight_bits_take_no_more_than_kenlms_trie(corpus, kenlm_bin, order):
    whole = lmkit.train(corpus.plain_train, order=order)
    whole.save("model.arpa")
    lmkit.quantize("model.arpa", 8).save("small.lm")
    build = [kenlm_bin / "build_binary", "-q", "8", "-b", "8", "trie", "model.arpa", "small.bin"]
    subprocess.run(build, check=True, capture_output=True)
    ratio = Path("small.lm").stat().st_size / Path("small.bin").stat().st_size
    exact, rounded = (
        model.evaluate(corpus.plain_test).perplexity for model in (whole, lmkit.load("small.lm"))
    )
    print(f"{corpus.name} {order}: {ratio:.1%} of KenLM's size; perplexity {rounded / exact - 1:+.3%}")
    assert ratio <= 1 and rounded == pytest.approx(exact, rel=0.005)
