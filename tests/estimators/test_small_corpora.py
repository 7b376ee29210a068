"""Corpora on which other toolkits abort, with every method."""

import io
import itertools
import logging
import math

import numpy as np
import pytest
from helpers import arpa_of, assert_normalised, saved

import lmkit
from lmkit.estimators.methods import METHODS

CASES = {
    "repeated": (["a b", "a b"], {}),
    "one-word": (["a"], {}),
    "negative-discount": (
        [" ".join(w for w, n in zip("abcdefg", (1, 2, 3, 3, 3, 3, 4), strict=True) for _ in range(n))],
        {"order": 1},
    ),
    "no-singletons": ([" ".join(words) for words in itertools.product("abc", repeat=3)] * 5, {}),
    "unknown-word": (["a <unk> b", "<s> a b </s>"], {}),
    "all-unknown": (["x y"], {"vocab": ["a", "b"]}),
    "unigrams": (["a b"], {"order": 1}),
    "order-20": ([" ".join(f"w{i}" for i in range(25))], {"order": 20}),
    "order-32-chars": (["a b, and then a c; and at last a b again"], {"order": 32, "chars": True}),
    "empty-orders": (["a", "a b"], {"order": 6}),
    "frequent": (["a b"] * 5 + ["a c"], {}),
    "unseen-words": (["a b", "c a"], {"vocab": ["a", "b", "never"]}),
}
TEXT = ["a b", "a z z", "z", "never a", "w0 w1 w2"]


def train(method, lines, options):
    if method in ("plre", "class", "ensemble") and options.get("order") == 1:
        with pytest.raises(lmkit.UsageError, match="order"):
            lmkit.train(lines, method, **options)
        options = {**options, "order": 2}
    return lmkit.train(lines, method, **options, **({"document_lines": 1} if method == "hpyd" else {}))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", METHODS)
def test_every_use_works(method, case):
    lines, options = CASES[case]
    model = train(method, lines, options)
    assert_normalised(model, ["", "a", "a b", "z z", lines[0]], 1e-4)
    scores = model.score_batch([*TEXT, ""], static=True)
    assert np.isfinite(scores).all() and (scores < 0).all()

    loaded = lmkit.load(io.BytesIO(saved(model)))
    loaded.verify()
    assert np.array_equal(loaded.score_batch([*TEXT, ""], static=True), scores)
    assert math.isfinite(loaded.evaluate(TEXT).perplexity)
    assert len(loaded.predict("a", top=2)) == 2 and len(list(loaded.sample(3))) == 3

    exported = lmkit.load(io.BytesIO(arpa_of(loaded)), chars=options.get("chars", False))
    assert (exported.order, exported.vocabulary) == (model.order, model.vocabulary)
    if model.info()["kind"] == "backoff":
        assert exported.score_batch([*TEXT, ""]) == pytest.approx(scores, abs=1e-4)
    for derived in (
        exported,
        lmkit.prune(loaded, threshold=1e-3),
        lmkit.mix([loaded, exported], weights=[0.5, 0.5]),
    ):
        derived.verify()
    assert np.isfinite(lmkit.quantize(loaded, 8).score_batch(TEXT)).all()


@pytest.mark.parametrize("case", ["repeated", "empty-orders", "all-unknown"])
@pytest.mark.parametrize("method", METHODS)
def test_tuning_on_next_to_nothing(method, case):
    lines, options = CASES[case]
    model = train(method, lines, {**options, "valid": ["a z"]})
    assert_normalised(model, ["", "a", "z z"], 1e-4)
    assert model.info()["valid_perplexity"] == pytest.approx(model.evaluate(["a z"]).perplexity, rel=1e-3)


@pytest.mark.parametrize("case", ["repeated", "negative-discount", "no-singletons"])
def test_fallback_discounts_warn_once_and_show(case, caplog):
    lines, options = CASES[case]
    info = lmkit.train(lines, **options).info()
    (warning,) = [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]
    assert "fallback" in warning
    assert all(info["discounts"][n - 1] == [0.5, 1, 1.5] for n in info["fallback_orders"])


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_pruned_unless_asked(method):
    model, out = train(method, ["a b c d"], {"order": 4}), io.BytesIO()
    model.write_scores(["a b c d"], out, words=True)
    assert out.getvalue().split(b"\t")[-1].split()[2::3] == [b"2", b"3", b"4", b"4", b"4"]
