"""train-ensemble, and the gated mixture that it makes."""

import random
from unittest import mock

import numpy as np
import pytest
from helpers import assert_normalised, printed, sample_lines, saved, warnings, zipf_sentences

import lmkit
from lmkit.text.special import BOS, EOS


def documents(first, count):
    """Each document draws some of its words from one of seven topics."""
    lines = []
    for seed in range(first, first + count):
        rng = random.Random(seed)
        for line in zipf_sentences(25, 60, seed):
            words = [f"t{seed % 7}.{rng.randrange(60)}" if w in ("w0", "w1") else w for w in line.split()]
            lines.append(" ".join(words))
        lines.append("")
    return lines


def trained(**options):
    with mock.patch("lmkit.estimators.ensemble.topics._FEWEST_PASSAGES", 1):
        return lmkit.train(documents(0, 30), "ensemble", order=4, valid=documents(30, 20), **options)


@pytest.fixture(scope="module")
def model():
    model = trained()
    assert "topics" in model._model.predictor.part_names
    return model


def ids_of(model, lines):
    words = model._model.predictor.vocabulary
    return np.array(
        [i for line in lines if line for i in (BOS, *map(words.index, line.split()), EOS)], np.uint32
    )


# A sentence that is longer than a state, unknown words, and a document that is longer than the caches.
TEXT = [*documents(60, 1), " ".join(zipf_sentences(25, 70, 5)), "zz w0 zz w0 zz", *documents(61, 22)]


@pytest.mark.parametrize("static", [True, False])
def test_a_score_is_an_entry_of_a_distribution_that_sums_to_one(model, static):
    predictor, ids = model._model.predictor, ids_of(model, TEXT)
    assert len(ids) > 4200

    def new_scorer():
        return predictor.scorer if static else predictor.session()

    scores, starts = new_scorer().score(ids)[0], np.flatnonzero(ids == BOS)
    for place in [*range(1, 40), *range(180, 420, 3), *range(len(ids) - 30, len(ids))]:
        if ids[place] != BOS:
            scorer = new_scorer()
            # The scorer has not seen the word or anything after it.
            assert np.array_equal(scorer.score(ids[:place])[0], scores[:place])
            probs = scorer.distribution(scorer.state_after(ids[starts[starts < place][-1] : place]))
            assert probs.sum() == pytest.approx(1, abs=1e-5)
            assert np.log10(probs[ids[place]]) == pytest.approx(scores[place], abs=1e-5)


def test_a_decoder_gets_the_scores_of_running_text(model):
    from lmkit import kenlm

    stepper, lines = (
        kenlm.Stepper(model._model.predictor.vocabulary, model._model.predictor.scorer),
        filter(None, TEXT[:30]),
    )
    for line in lines:
        state, total = kenlm.State(), 0
        stepper.BeginSentenceWrite(state)
        for word in [*line.split(), "</s>"]:
            total += stepper.BaseScore(state, word, state)
        assert total == pytest.approx(model.score_batch([line], static=True)[0], rel=1e-5)


def test_the_parts_shares_add_up_to_the_score(model):
    predictor, ids = model._model.predictor, ids_of(model, TEXT[:40])
    for static, scorer in ((True, predictor.scorer), (False, predictor.session())):
        names, weights, probs = predictor.part_weights(ids, static)
        words = ids != BOS
        assert names == [part["name"] for part in model.info()["parts"]]
        assert weights[words].sum(axis=1) == pytest.approx(1, abs=1e-5)
        assert np.log10((weights * probs)[words].sum(axis=1)) == pytest.approx(
            scorer.score(ids)[0][words], abs=1e-5
        )
        assert np.log10(probs[words, 0]) == pytest.approx(predictor.main.score(ids)[0][words], abs=1e-5)


def test_it_learns_from_the_document(model):
    text = documents(90, 10)
    assert model.evaluate(text).perplexity < 0.99 * model.evaluate(text, static=True).perplexity


def test_a_static_model_is_the_other_one_without_the_document(model):
    static = trained(static=True)
    assert static.evaluate(TEXT) == model.evaluate(TEXT, static=True)


def test_without_validation_text_it_beats_its_parts_and_loses_no_text():
    train, test = sample_lines("train", 2500), sample_lines("test", 300)
    model, plre = (lmkit.train(train, method, order=3, min_count=2) for method in ("ensemble", "plre"))
    assert model.info()["ngrams"] == plre.info()["ngrams"]
    assert model.evaluate(test, static=True).perplexity < 0.98 * plre.evaluate(test).perplexity


def test_threads_do_not_change_the_bytes():
    one, three = (saved(lmkit.train(documents(0, 12), "ensemble", threads=n)) for n in (1, 3))
    assert one == three


def test_characters():
    lines = sample_lines("train", 200)
    model = lmkit.train(lines, "ensemble", chars=True)
    assert model.order == 5
    assert_normalised(model, ["", "th", "of the "])


def test_info_shows_each_parts_weight_and_bytes(model, tmp_path):
    model.save(tmp_path / "model.lm")
    parts = model.info()["parts"]
    assert sum(part["weight"] for part in parts) == pytest.approx(1, abs=1e-3)
    assert 0 < sum(part["bytes"] for part in parts) < (tmp_path / "model.lm").stat().st_size
    assert "Kneser-Ney" in printed("info", tmp_path / "model.lm")


def test_class_models_are_left_out_for_want_of_memory(monkeypatch, caplog):
    monkeypatch.setattr("lmkit.estimators.ensemble.plan._FIXED_BYTES", 8 << 30)
    model = lmkit.train(documents(0, 5), "ensemble", memory="8G")
    assert "room for 1 of the 5" in warnings(caplog)[0]
    assert [part["name"][:7] for part in model.info()["parts"]].count("classes") == 1
    assert_normalised(model, ["", "w2 w3"])
