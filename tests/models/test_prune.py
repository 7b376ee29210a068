import io
import math
from functools import reduce

import pytest
from helpers import SAMPLES, arpa_of, assert_normalised, refused, run, saved, zipf_sentences
from reference.arpa import read_strict
from reference.pruning import divergence, steady_state, without

import lmkit
from lmkit.estimators.methods import METHODS
from lmkit.models.normalise import normalise, probabilities
from lmkit.runtime.workspace import Workspace
from lmkit.transforms import marginals
from lmkit.transforms.arcs import arcs_of


def table_of(model):
    return read_strict(arpa_of(model))


@pytest.fixture
def settled(monkeypatch):
    monkeypatch.setattr(marginals, "_SETTLED", 1e-7)
    monkeypatch.setattr(marginals, "_EXTRA_STEPS", 60)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize(("as_shipped", "tolerance"), [(True, 2e-3), (False, 1e-5)])
def test_marginals_are_the_steady_state(order, as_shipped, tolerance, request):
    if not as_shipped:
        request.getfixturevalue("settled")
    model = lmkit.train(zipf_sentences(30, n_words=5), order=order)
    states, trie, work = steady_state(table_of(model), order), model._model.predictor.trie, Workspace(1)
    probs = [probabilities(model._model.predictor, k, work) for k in range(order)]
    backoffs, arcs = normalise(trie, probs, work), arcs_of(trie, probs, work)
    marginals.settle(arcs, backoffs, work)
    for k, masses in enumerate(marginals.masses(arcs, work)):
        for ids, mass in zip(trie.rows(k).T, masses, strict=True):
            ngram = tuple(model.vocabulary[i] for i in ids)
            assert mass == pytest.approx(
                sum(p for h, p in states.items() if h[-k - 1 :] == ngram), abs=tolerance
            )


@pytest.mark.parametrize("threshold", [1e-4, 1e-3])
def test_the_threshold_is_the_rise_in_perplexity(threshold, settled):
    """An n-gram stays only if dropping it costs the threshold: alone, or after its cheap neighbours."""
    model = lmkit.train(zipf_sentences(40, n_words=6), order=3)
    table, kept = table_of(model), table_of(lmkit.prune(model, threshold=threshold, refit=False))
    states = steady_state(table, 3)
    rises = {g: math.expm1(divergence(states, table, without(table, g))) for g in table if len(g) == 3}
    cheap = [g for g, rise in rises.items() if rise < threshold]
    assert rises.keys() - cheap <= kept.keys() and 0 < len(cheap) < len(rises)
    for g in kept.keys() & cheap:
        rest = reduce(without, [other for other in cheap if other[:2] == g[:2] and other != g], table)
        before, after = (divergence({g[:2]: states[g[:2]]}, table, t) for t in (rest, without(rest, g)))
        assert math.expm1(after - before) >= threshold
    assert [kept[g][0] for g in kept] == pytest.approx([table[g][0] for g in kept], abs=1e-5)


def test_ngrams_that_are_cheap_alone_but_dear_together_do_not_all_go(settled):
    model = lmkit.train(zipf_sentences(40, n_words=6), order=3)
    table, kept = table_of(model), table_of(lmkit.prune(model, threshold=1e-3, refit=False))
    states = steady_state(table, 3)
    trigrams = [g for g in table if len(g) == 3]
    cheap = [g for g in trigrams if math.expm1(divergence(states, table, without(table, g))) < 1e-3]
    assert divergence(states, table, kept) < 0.8 * divergence(states, table, reduce(without, cheap, table))


@pytest.mark.parametrize("threshold", [3e-4, 3e-3, 1])
def test_refitting_comes_closer_to_the_whole_model(threshold, settled):
    model = lmkit.train(zipf_sentences(80, n_words=8), order=3)
    table = table_of(model)
    states = steady_state(table, 3)
    plain, refitted = (table_of(lmkit.prune(model, threshold=threshold, refit=r)) for r in (False, True))
    assert plain.keys() == refitted.keys()
    assert divergence(states, table, refitted) < 0.98 * divergence(states, table, plain)


@pytest.mark.parametrize("how", [{"threshold": 0}, {"threshold": 1e-30}, {"size": 10**9}])
def test_pruning_nothing_changes_no_score(how):
    model, text = lmkit.train(zipf_sentences(200), order=4), zipf_sentences(50, seed=1)
    assert lmkit.prune(model, **how).score_batch(text) == pytest.approx(model.score_batch(text), abs=1e-3)


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("options", [{"order": 1}, {"order": 2}, {"order": 5}, {"order": 12, "chars": True}])
@pytest.mark.parametrize("text", [["a b c"], zipf_sentences(200)], ids=["one line", "more"])
def test_any_size_is_met_and_sums_to_one(text, options, refit):
    model = lmkit.train(text, **options)
    sizes = model.info()["ngrams"]
    for size in (sizes[0], sizes[0] + sum(sizes[1:]) // 3, max(sizes[0], sum(sizes) - 1)):
        small = lmkit.prune(model, size=size, refit=refit)
        assert len(table_of(small)) == size
        small.verify()
        assert_normalised(small, ["", "w0", "w1 w0 w0", "z a"])


def test_a_file_that_does_not_sum_to_one_comes_out_normalised():
    text = arpa_of(lmkit.train(zipf_sentences(50))).replace(b"\n-0.", b"\n-0.00").replace(b"\n-2", b"\n-992")
    lmkit.prune(lmkit.load(io.BytesIO(text)), threshold=1e-3).verify()


@pytest.mark.parametrize("cutoffs", [[0, 1], [0, 0, 1]])
def test_it_beats_count_cutoffs(sample_model, cutoffs):
    cut = lmkit.train(SAMPLES / "train.txt", prune=cutoffs)
    small = lmkit.prune(sample_model, size=sum(cut.info()["ngrams"]))
    assert small.evaluate(SAMPLES / "test.txt").perplexity < cut.evaluate(SAMPLES / "test.txt").perplexity


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("how", [{"size": 400}, {"threshold": 1e-6}])
def test_contexts_that_every_word_follows_survive(how, refit):
    model = lmkit.train(SAMPLES / "valid.txt", chars=True, vocab=list("abcdet"))
    whole, small = (m.evaluate(SAMPLES / "test.txt") for m in (model, lmkit.prune(model, refit=refit, **how)))
    assert small.perplexity < 1.002 * whole.perplexity


@pytest.mark.parametrize("method", METHODS)
def test_every_kind_of_model_is_pruned_mixed_and_quantised(method):
    model = lmkit.train([line * (i % 10 > 0) for i, line in enumerate(zipf_sentences(150))], method)
    small = lmkit.prune(model, size=200)
    assert len(table_of(small)) == 200
    for made in (small, lmkit.prune(model, threshold=1e-4), lmkit.mix([model, small]), lmkit.quantize(model)):
        made.verify()
        assert made.vocabulary == model.vocabulary


def test_threads_do_not_change_the_bytes(monkeypatch):
    model = lmkit.train(zipf_sentences(300), order=4)
    monkeypatch.setattr(Workspace, "grain", 128)
    assert saved(lmkit.prune(model, size=500, threads=1)) == saved(lmkit.prune(model, size=500, threads=3))


@pytest.mark.parametrize(
    "how", [{}, {"threshold": 1e-7, "size": 99}, {"threshold": -1}, {"threshold": math.nan}, {"size": 2.5}]
)
def test_wrong_options_are_refused_before_the_model_is_read(how):
    with pytest.raises(lmkit.UsageError):
        lmkit.prune("absent.lm", **how)


def test_the_command():
    lmkit.train(zipf_sentences(100)).save("model.arpa")
    assert b"kept" in run("prune", "model.arpa", "--size", 100, "-o", "small.arpa").stderr
    assert sum(lmkit.info("small.arpa")["ngrams"]) == 100
    assert "unigrams" in refused("prune", "model.arpa", "--size", 5, "-o", "tiny.lm", code=2)
