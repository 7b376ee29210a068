import io
import itertools
import json
import logging
import re

import numpy as np
import pytest
from helpers import SAMPLES, assert_normalised, printed, refused, run, sample_lines, saved, zipf_sentences
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.kneser_ney import count_ngrams
from reference.plre import RankOnePlre

import lmkit
from lmkit.estimators import plre
from lmkit.estimators.plre import ensemble, nmf, training
from lmkit.estimators.plre.margins import margins_of
from lmkit.estimators.plre.slices import Slices
from lmkit.runtime import memory
from lmkit.runtime.workspace import Workspace

TRAIN, VALID = zipf_sentences(500, n_words=120), zipf_sentences(80, n_words=130, seed=1)
CONTEXTS = ["", "w0", "w1 w0", "w0 w0 w1 w0", "w119 w118", "z", "z w0", "w0 z", "w0 </s>"]
SETTINGS = [
    {},
    {"rank": 12},
    {"rank": 1},
    {"rank": 0.1, "ensemble": 3, "iterations": 1},
    {"power": [0.2, 0.7, 0.4], "rank": [9, 1, 5]},
    {"paper": True, "rank": 9},
    {"paper": True, "power": [0.6, 0.3], "rank": [10, 4], "ensemble": 2},
    {"power": []},
]


def train(source=TRAIN, order=3, **options):
    return lmkit.train(source, "plre", order, **options)


@pytest.mark.parametrize("valid", [None, VALID], ids=["plain", "tuned"])
@pytest.mark.parametrize("options", SETTINGS, ids=str)
def test_distributions_sum_to_one_and_agree_with_scores(options, valid):
    model = lmkit.load(io.BytesIO(saved(train(order=4, valid=valid, **options))))
    assert_normalised(model, CONTEXTS + [line.split()[:5] for line in TRAIN[:20]])
    for words in map(str.split, VALID[:10]):
        ids = [model.vocabulary.index(w) if w in model else 0 for w in words] + [2]
        expected = sum(np.log10(model.distribution(words[:i])[word]) for i, word in enumerate(ids))
        assert model.score(" ".join(words)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("powers", [[0.5], [0.8, 0.5, 0.1]])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_rank_one_agrees_with_the_papers_formula(order, powers):
    model, reference = train(order=order, power=powers, rank=1, paper=True), RankOnePlre(TRAIN, order, powers)
    for context in map(str.split, CONTEXTS[:-1]):
        expected = [reference.probability(["<s>", *context], w) * (w != "<s>") for w in model.vocabulary]
        assert model.distribution(context) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("paper", [False, True])
def test_no_power_is_interpolated_kneser_ney(order, paper):
    model, kneser_ney = train(order=order, power=[], paper=paper), lmkit.train(TRAIN, "kn", order)
    assert model.score_batch(VALID) == pytest.approx(kneser_ney.score_batch(VALID), abs=1e-4)
    for context in CONTEXTS:
        assert model.distribution(context) == pytest.approx(kneser_ney.distribution(context), rel=1e-5)


def test_an_exact_factorisation_is_kneser_ney_too():
    text = zipf_sentences(40, n_words=12)
    model, kneser_ney = train(text, 2, rank=15, iterations=2000, paper=True), lmkit.train(text, "kn", 2)
    for word in model.vocabulary:
        assert model.distribution([word]) == pytest.approx(kneser_ney.distribution([word]), abs=2e-3)


@pytest.mark.parametrize("options", [{"rank": 8}, {"power": [0.7, 0.3], "rank": [12, 5], "ensemble": 2}])
def test_the_papers_marginal_constraint_holds(options):
    """sum_x c(x) p(w|x) = c(w). Every word is seen, so that the unigrams' own smoothing cancels."""
    text = [*TRAIN, "w0 <unk>"]
    model, counts = train(text, 2, paper=True, **options), count_ngrams(text, 1)
    contexts = [word for word in model.vocabulary if word != "</s>"]
    predicted = sum(counts[(x,)] * model.distribution([x], bos=False) for x in contexts)
    assert predicted == pytest.approx([counts[(w,)] * (w != "<s>") for w in model.vocabulary], rel=1e-4)


def test_the_low_rank_step_keeps_each_slices_marginals():
    """sum_x [c(x m) p(w|x m) - D N(x m) p(w|m)] = sum_x [c(x m w) - D], as in Kneser-Ney."""
    model, reference = train(paper=True, rank=16), RankOnePlre(TRAIN, 3, [0.5])
    discount = reference.discounts[2][0]
    assert model.info()["factorisations"][1]["ranks"][0] > 4
    for m in ("w0", "w1", "w7"):
        rows = {h: words for h, words in reference.following.items() if h[1:] == (m,)}
        predicted = sum(sum(words.values()) * model.distribution(h, bos=False) for h, words in rows.items())
        predicted -= discount * sum(map(len, rows.values())) * model.distribution([m], bos=False)
        kept = [sum(words[w] - discount for words in rows.values() if w in words) for w in model.vocabulary]
        assert predicted == pytest.approx(kept, rel=1e-4, abs=1e-4)


def test_four_bits_change_little(monkeypatch):
    coded, plan = train(rank=8), plre.Plan
    monkeypatch.setattr(plre, "Plan", lambda *fields, coded: plan(*fields, coded=False))
    exact = train(rank=8)
    assert exact.score_batch(VALID).tolist() != coded.score_batch(VALID).tolist()
    for context in CONTEXTS:
        assert np.abs(coded.distribution(context) - exact.distribution(context)).sum() < 0.02


def test_it_beats_modified_kneser_ney_on_the_sample(sample_model):
    model, baseline = train(SAMPLES / "train.txt"), lmkit.load(sample_model)
    perplexities = [m.evaluate(SAMPLES / "test.txt").perplexity for m in (model, baseline)]
    assert perplexities[0] < 0.94 * perplexities[1]
    assert len(saved(model)) < 4 * sample_model.stat().st_size


def test_unknown_words_are_predicted_where_rare_words_are():
    text = [f"mister name{i} walks" for i in range(200)] + [
        f"he {verb} {i % 5}" for i in range(200) for verb in "abc"
    ]
    model, baseline = train(text, 2, rank=4), lmkit.train(text, "mkn", 2)
    assert model.distribution("mister")[0] > 5 * model.distribution("he")[0]
    assert model.distribution("mister")[0] > 0.8 * baseline.distribution("mister")[0]


def test_the_budget_pools_rare_words(monkeypatch):
    text = sample_lines("train", 1500)
    monkeypatch.setattr(plre, "_BUDGET", 1)
    model = train(text, 2)
    assert 0.5 < model._model.predictor.factors[0].vectors.nbytes / model.info()["ngrams"][1] <= 1
    assert_normalised(model, ["the", "of the", "z"])


def test_valid_tunes_what_was_left_open():
    text, valid, test = sample_lines("train", 1500), sample_lines("valid", 400), sample_lines("test", 400)
    plain, tuned = train(text, 2, iterations=4), train(text, 2, iterations=4, valid=valid)
    assert tuned.evaluate(test).perplexity < 0.99 * plain.evaluate(test).perplexity
    assert tuned.info()["factorisations"][0]["iterations"] == 4
    overfitted = train(text, 2, paper=True, rank=60)
    (stopped,) = train(text, 2, paper=True, rank=60, valid=valid).info()["factorisations"]
    assert stopped["ranks"] == [60]
    assert stopped["iterations"] < overfitted.info()["factorisations"][0]["iterations"]
    (chosen,) = train(text, 2, paper=True, iterations=200, valid=valid).info()["factorisations"]
    assert chosen["iterations"] == 200
    assert chosen["ranks"] != train(text, 2, paper=True).info()["factorisations"][0]["ranks"]


def test_the_tuned_likelihood_is_the_models_and_so_is_its_gradient(monkeypatch):
    seen, tune = {}, training.Training.tune

    def spy(run, text, axes):
        tune(run, text, axes)
        likelihood = text.likelihood([fitted.offsets for fitted in run.fitted], run.ensembles)
        seen.update(likelihood=likelihood, loss=text.loss(run.discountings, run.ensembles), size=text.size)
        seen["weights"] = np.array([fitted.weights for fitted in run.fitted])

    monkeypatch.setattr(training.Training, "tune", spy)
    perplexity = train(rank=8, valid=VALID).evaluate(VALID).perplexity
    likelihood, weights = seen["likelihood"], seen["weights"]
    assert np.exp([seen["loss"], -likelihood(weights)[0] / seen["size"]]) == pytest.approx(
        perplexity, rel=1e-5
    )
    for direction in np.random.default_rng(0).normal(size=(5, *weights.shape)):
        above, below = (likelihood(weights / 2 + step * direction)[0] for step in (1e-5, -1e-5))
        assert (above - below) / 2e-5 == pytest.approx(
            (likelihood(weights / 2)[1] * direction).sum(), rel=1e-5
        )


@pytest.mark.parametrize("task", [1e5, 5e6, 2e9], ids=["by-rows", "by-members", "by-slices"])
def test_the_bytes_depend_on_the_seed_but_not_on_the_threads(monkeypatch, task):
    monkeypatch.setattr(ensemble, "_TASK", task)
    monkeypatch.setattr(ensemble, "_CHUNK", 2000)
    monkeypatch.setattr(nmf, "_RANGE", 400)
    monkeypatch.setattr(Workspace, "grain", 1024)
    models = [train(rank=8, ensemble=4, iterations=4, threads=n, seed=s) for n, s in [(1, 0), (3, 0), (1, 1)]]
    assert saved(models[0]) == saved(models[1])
    assert models[0].score_batch(VALID).tolist() != models[2].score_batch(VALID).tolist()
    assert_normalised(models[1], CONTEXTS)


def test_counts_give_the_same_model():
    lmkit.count(TRAIN, order=4).save("counts")
    assert saved(train("counts", rank=6)) == saved(train(rank=6))


@pytest.mark.parametrize("valid", [None, VALID], ids=["plain", "tuned"])
@pytest.mark.parametrize("paper", [False, True])
def test_counts_with_a_cut_off(paper, valid):
    """Some n-grams then have no continuation count, and some contexts have none at all."""
    counts = count_ngrams(TRAIN, 4)
    lines = [f"{' '.join(ngram)}\t{count}" for ngram, count in counts.items() if count >= len(ngram) - 1]
    model = train(io.BytesIO("\n".join(lines).encode()), 4, counts=True, rank=8, paper=paper, valid=valid)
    assert_normalised(model, [line.split()[:4] for line in TRAIN[:60]])
    assert np.isfinite(model.score_batch(TRAIN)).all()


@pytest.mark.parametrize("paper", [False, True])
def test_huge_counts(paper):
    counts = count_ngrams(TRAIN, 2)
    lines = [f"{' '.join(ngram)}\t{count * 10**11}" for ngram, count in counts.items()]
    assert_normalised(
        train(io.BytesIO("\n".join(lines).encode()), 2, counts=True, rank=6, paper=paper), CONTEXTS
    )


@pytest.mark.parametrize(
    "options", [{}, {"rank": 50}, {"rank": 3, "paper": True, "valid": ["a b z"]}], ids=str
)
@pytest.mark.parametrize(
    ("text", "order", "shared"),
    [
        (["a"], 2, {}),
        (["a b", "a b"], 5, {"valid": ["z"]}),
        ([" ".join(words) for words in itertools.product("abc", repeat=3)] * 5, 3, {}),
        ([" ".join("abcdefghijklmnopqrstuvwxy")], 32, {}),
        (["a b c", "b a", "a a b"], 3, {"vocab": ["a", "b", "unseen"]}),
        (["a cab", "abba", "b a c"], 20, {"chars": True}),
    ],
)
def test_odd_corpora(text, order, shared, options):
    model = train(text, order, **shared | options)
    model.verify()
    assert_normalised(model, ["", "a", "a b", "z", "unseen", "b a"])
    assert np.isfinite(model.score_batch(["a b", "z z", "", "unseen a"])).all()


@settings(max_examples=30)
@given(
    st.lists(
        st.lists(st.sampled_from("abcdef"), min_size=1, max_size=8).map(" ".join), min_size=1, max_size=25
    ),
    st.integers(2, 5),
    st.sampled_from(SETTINGS),
)
def test_any_text_sums_to_one(text, order, options):
    assert_normalised(train(text, order, **options), [line.split()[:3] for line in text[:5]] + ["z"])


def test_fallback_discounts_are_reported_once(caplog):
    with caplog.at_level(logging.WARNING, "lmkit"):
        assert train(["a b", "a b"]).info()["fallback_orders"] == [1, 2, 3]
    assert len(caplog.records) == 1


def test_ranks_go_with_their_powers_and_fractions_with_the_vocabulary():
    info = train(power=[0.2, 0.7], rank=[3, 0.1]).info()
    assert info["powers"] == [0.7, 0.2]
    assert info["factorisations"][0]["ranks"] == [round(0.1 * info["vocabulary"]), 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, "at least 2"),
        ({"power": 1}, "below 1"),
        ({"power": [0]}, "above 0"),
        ({"power": "0.5"}, "a number"),
        ({"power": [0.5, 0.5]}, "each power once"),
        ({"rank": 0}, "above 0"),
        ({"rank": float("nan")}, "above 0"),
        ({"rank": 2.5}, "whole number"),
        ({"rank": 5000}, "at most 4096"),
        ({"rank": [4, 5]}, "one for each"),
        ({"rank": 4, "power": []}, "one for each"),
        ({"rank": 4000, "ensemble": 100}, "limit of 65,536"),
        ({"iterations": 0}, "from 1"),
        ({"ensemble": 0}, "from 1"),
    ],
)
def test_bad_options_are_refused_before_the_text_is_read(options, message):
    with pytest.raises(lmkit.UsageError, match=message):
        train("missing.txt", **options)


def test_factors_that_do_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(ensemble, "require_memory", lambda n, *rest: memory.require_memory(n * 1e9, *rest))
    with pytest.raises(lmkit.Error, match=re.compile(r"needs about \d.*lower `rank`")):
        train(rank=8)


def test_many_columns_are_added_up_as_few_are(monkeypatch):
    monkeypatch.setattr(Workspace, "grain", 1)
    counts = lmkit.count(sample_lines("train", 30), 3)._counts
    slices = Slices.of(counts.trie, 2, counts.columns[2], 0, Workspace(1))
    assert len(slices.lower) > 8 * 16
    weights = margins_of({2: (slices, lambda c: [np.sqrt(c)])}, 2, Workspace(1)).shares
    sums = np.bincount(slices.column_of, np.sqrt(slices.counts), len(slices.lower))
    totals = slices.lower.sum_by_context(sums)[slices.lower.contexts()]
    assert np.allclose(weights * totals, sums)


def test_the_command():
    text = "\n".join(TRAIN).encode()
    flags = ["--power", 0.3, "--power", 0.6, "--rank", 0.05, "--iterations", 5, "--ensemble", 2, "--seed", 4]
    expected = train(power=[0.3, 0.6], rank=0.05, iterations=5, ensemble=2, seed=4, paper=True)
    assert run("train-plre", *flags, "--paper", stdin=text).stdout == saved(expected)
    assert run("train-plre", stdin=text).stdout == saved(train())
    run("train-plre", "--power", "none", "-o", "kn.lm", stdin=text)
    assert json.loads(printed("info", "kn.lm", "--json"))["powers"] == []
    assert "none" in refused("train-plre", "--power", "half", stdin=text, code=2)
