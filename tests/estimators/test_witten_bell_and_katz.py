import io

import numpy as np
import pytest
from helpers import assert_normalised, invoke, saved, warnings, zipf_sentences
from reference.discounting import Katz, WittenBell

import lmkit

TRAIN = zipf_sentences(400, n_words=150)
TEST = [*zipf_sentences(6, n_words=160, seed=1), "never seen w1 w2", *TRAIN[:4]]
REFERENCES = {"wb": WittenBell, "katz": Katz}
FORMS = [("wb", {}), ("wb", {"backoff": True}), ("katz", {})]


def assert_equals_reference(lines, tests, method, order, options):
    model = lmkit.train(lines, method, order, **options)
    reference = REFERENCES[method](lines, order, **options)
    assert sorted({*model.vocabulary} - {"<s>"}) == reference.words
    contexts = [sentence.split()[:n] for sentence in tests for n in range(order + 1)]
    for context in contexts:
        expected = reference.after(["<s>", *context])
        np.testing.assert_allclose(
            model.distribution(context), [expected.get(word, 0) for word in model.vocabulary], rtol=1e-4
        )
    assert_normalised(model, contexts)
    model.verify()


@pytest.mark.parametrize(("order", "prune"), [(1, [0]), (2, [0]), (4, [0]), (3, [0, 0, 1]), (3, [2])])
@pytest.mark.parametrize(("method", "options"), FORMS)
def test_equals_the_reference(method, options, order, prune):
    assert_equals_reference(TRAIN, TEST, method, order, {**options, "prune": prune})


@pytest.mark.parametrize("lines", [["a"], ["a b"] * 3, ["a <unk> a a", "<unk> <unk>", "a"]])
@pytest.mark.parametrize(("method", "options"), FORMS)
def test_tiny_corpora_equal_the_reference(method, options, lines):
    assert_equals_reference(lines, ["a b a", "z a"], method, 3, options)


@pytest.mark.parametrize(("method", "options"), FORMS)
def test_backing_off_to_a_nearly_certain_word(method, options):
    """After "." the bigrams leave 1/20,000 to other words, which float32 cannot divide by."""
    assert_equals_reference(["a ."] * 20_000 + ["b ."], ["b . a", "a . b"], method, 3, options)


def test_witten_bell_by_hand():
    # There are 6 tokens of 4 types, and 5 words with <unk>. "a" is followed once each by 2 words.
    unigram = (1 + 4 / 5) / (6 + 4)
    model = lmkit.train(["a b", "a c"], "wb", 2)
    assert model.distribution(["a"])[model.vocabulary.index("b")] == pytest.approx((1 + 2 * unigram) / 4)


def test_katz_warns_when_good_turing_fails(caplog):
    assert lmkit.train(["a b c"], "katz").info()["fallback_orders"] == [2, 3]
    (warning,) = warnings(caplog)
    assert "order 2, 3" in warning and "train-wb" in warning


@pytest.mark.parametrize(("method", "options"), FORMS)
def test_the_command_on_counts_equals_python_on_text(method, options, tmp_path):
    lmkit.count(TRAIN, 3).save(tmp_path / "counts")
    flags = [f"--{name}" for name in options]
    args = [f"train-{method}", tmp_path / "counts", *flags, "--prune", 0, 1, "-o", tmp_path / "model"]
    assert invoke(*args) == (0, None)
    expected = saved(lmkit.train(TRAIN, method, prune=[0, 1], **options))
    assert (tmp_path / "model").read_bytes() == expected
    assert lmkit.load(io.BytesIO(expected)).info()["method"] == method
