"""train-hpy as users meet it. test_chains.py has what it shares with train-hpyd."""

import io
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, assert_normalised, run, sample_lines, saved, zipf_sentences
from sampling import stored_and_true_perplexity

import lmkit

QUICK = {"burn_in": 2, "samples": 3}


@pytest.mark.parametrize(
    "sentences, options",
    [
        (["a b"], {"order": 1}),
        (["a b", "a b"], {"order": 5}),
        (["a"], {"order": 32, "valid": ["a a", "z"]}),
        ([" ".join(words) for words in itertools.product("abc", repeat=3)] * 5, {}),
        (zipf_sentences(60), {"vocab": ["w0", "w1", "never"], "valid": ["never w1"]}),
        (zipf_sentences(60), {"chars": True, "order": 20, "chains": 2}),
        (zipf_sentences(60), {"dirichlet": True, "valid": zipf_sentences(9, seed=1)}),
        (zipf_sentences(60), {"strength": 0}),
        (zipf_sentences(60), {"discount": 0.999999, "strength": 1e9}),
    ],
)
def test_distributions_sum_to_one(sentences, options):
    model = lmkit.train(sentences, "hpy", **QUICK, **options)
    model.verify()
    assert_normalised(model, ["", "a", "a b", "w0 w1", "z z"])


def test_it_beats_kneser_ney_and_tuning_helps():
    train, valid, test = (SAMPLES / f"{split}.txt" for split in ("train", "valid", "test"))

    def perplexity(method, **options):
        return lmkit.train(train, method, **options).evaluate(test).perplexity

    short = {"burn_in": 3, "samples": 8}
    plain, tuned = perplexity("hpy", **short), perplexity("hpy", valid=valid, **short)
    assert tuned < plain < perplexity("mkn") < perplexity("hpy", dirichlet=True, **short)
    assert tuned < perplexity("mkn", valid=valid)


def test_the_stored_model_is_near_the_true_average(monkeypatch):
    stored, true = stored_and_true_perplexity(monkeypatch, sample_lines("train", 2000), sample_lines("valid"))
    assert stored == pytest.approx(true, rel=1e-3)


def test_more_chains_predict_better():
    models = (lmkit.train(sample_lines("train", 2000), "hpy", samples=1, chains=n) for n in (1, 4))
    one, four = (model.evaluate(SAMPLES / "valid.txt").perplexity for model in models)
    assert four < 0.995 * one


def test_counts_give_the_model_that_the_text_gives():
    sentences = zipf_sentences(200)
    counts, expected = lmkit.count(sentences), saved(lmkit.train(sentences, "hpy", **QUICK))
    assert saved(lmkit.train(io.BytesIO(saved(counts)), "hpy", **QUICK)) == expected
    assert saved(lmkit.train(io.BytesIO(saved(counts, text=True)), "hpy", counts=True, **QUICK)) == expected


def test_large_counts_are_seated_or_refused():
    model = lmkit.train(io.BytesIO(b"a b\t1100000\nb a\t3\n"), "hpy", counts=True, burn_in=0, samples=1)
    assert model.distribution(["a"], bos=False)[model.vocabulary.index("b")] > 0.999
    with pytest.raises(lmkit.DataError, match=r"5,000,000,000 tokens.*train-mkn"):
        lmkit.train(io.BytesIO(b"a b\t5000000000\n"), "hpy", counts=True)


def test_tuning_leaves_fixed_parameters_alone():
    options = {"valid": zipf_sentences(200, seed=1), "discount": [0.2, 0.6], **QUICK}
    rows = lmkit.train(zipf_sentences(400), "hpy", **options).info()["parameters"]
    assert [set(row["discount"]) for row in rows] == [{0.2}, {0.6}, {0.6}]
    assert len(set(rows[2]["strength"])) == len(rows[2]["from_words"]) > 1


def test_the_command():
    Path("train.txt").write_text("\n".join(zipf_sentences(200)))
    run("train-hpy", "train.txt", "-o", "model.lm", "--discount", "0.5,0.75", "--samples", 4, "--seed", 7)
    info = json.loads(run("info", "model.lm", "--json").stdout)
    assert (info["kind"], info["method"], info["samples"], info["seed"]) == ("backoff", "hpy", 4, 7)
    assert [row["discount"] for row in info["parameters"]] == [[0.5], [0.75], [0.75]]
    assert np.all([row["strength"][0] > 0 for row in info["parameters"]])
    model = lmkit.train("train.txt", "hpy", discount=[0.5, 0.75], samples=4, seed=7)
    assert Path("model.lm").read_bytes() == saved(model)
