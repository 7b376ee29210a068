"""Scoring with the topic model."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import arpa_of, saved
from reference.topics import document_scores, topical_text
from sampling import forgeries

import lmkit
from lmkit.models.topic import sets as topic_set

NO_BREAKS = np.zeros(0, np.int64)
TEST = topical_text(4, 12, seed=1)
DOCUMENT = [*TEST[:3], "unseen t0_1 unseen", *TEST[3:8]]


@pytest.fixture(scope="module")
def model():
    trained = lmkit.train(topical_text(4, 120, 0), "hpyd", max_topics=12, burn_in=3, samples=4, chains=2)
    return lmkit.load(io.BytesIO(saved(trained)))


def ids_of(model, sentences):
    index = model._model.predictor.vocabulary.index
    return np.array([i for line in sentences for i in (1, *map(index, line.split()), 2)], np.uint32)


@pytest.mark.parametrize("stretch", [7, 1024])
def test_scores_follow_the_definition(monkeypatch, model, stretch):
    monkeypatch.setattr(topic_set, "_TOKENS", stretch)
    scores, lengths = model._model.predictor.session().score(ids_of(model, DOCUMENT), NO_BREAKS)
    assert 10.0 ** scores[lengths > 0] == pytest.approx(
        document_scores(model._model.predictor, DOCUMENT), rel=1e-5
    )
    assert np.array_equal(lengths, model._model.predictor.score(ids_of(model, DOCUMENT))[1])
    assert not scores[lengths == 0].any()


def test_distributions_sum_to_one_mid_document_and_give_the_scores(model):
    expected = iter(document_scores(model._model.predictor, DOCUMENT))
    for i, line in enumerate(DOCUMENT):
        words = line.split()
        for j, word in enumerate([*words, "</s>"]):
            distribution = model.distribution(words[:j], history=DOCUMENT[:i] or None)
            assert distribution.sum() == pytest.approx(1, abs=1e-6)
            assert distribution[model._model.predictor.vocabulary.index(word)] == pytest.approx(
                next(expected)
            )


def test_later_words_never_change_a_score(model):
    ids, rng = ids_of(model, DOCUMENT), np.random.default_rng(0)
    scores = model._model.predictor.session().score(ids, NO_BREAKS)[0]
    for cut in range(1, len(ids), 5):
        changed = np.append(ids[:cut], rng.integers(3, 100, 40)).astype(np.uint32)
        assert np.array_equal(
            model._model.predictor.session().score(changed, NO_BREAKS)[0][:cut], scores[:cut]
        )


def test_a_blank_line_resets_the_mixture(model):
    alone = model.score_batch(DOCUMENT, follow=True)
    assert np.array_equal(model.score_batch([*TEST[9:12], "", *DOCUMENT], follow=True)[4:], alone)
    assert model.score_batch([*TEST[9:12], *DOCUMENT], follow=True)[3] != alone[0]
    assert model.score(DOCUMENT[0]) == pytest.approx(alone[0])
    session, ids = model._model.predictor.session(), ids_of(model, DOCUMENT)
    first = session.score(ids, np.array([len(ids)]))[0]  # The blank line ends a batch.
    assert np.array_equal(session.score(ids, NO_BREAKS)[0], first)


def test_the_static_model_is_its_arpa_file(model, caplog):
    arpa = lmkit.load(io.BytesIO(arpa_of(model)))
    assert "cannot follow a document" in caplog.text
    assert arpa.score_batch(TEST) == pytest.approx(model.score_batch(TEST, static=True), abs=1e-4)
    assert model.evaluate(TEST).perplexity < 0.9 * arpa.evaluate(TEST).perplexity


def test_an_adapted_arpa_file_beats_the_static_one(model):
    text = topical_text(4, 1, seed=2, sentences=40, mixed=0.01)
    model.save_arpa("adapted.arpa", adapt=[*text[:19], "", text[19]])
    adapted = lmkit.load("adapted.arpa")
    adapted.verify()
    assert adapted.evaluate(text[20:]).perplexity < 0.85 * model.evaluate(text[20:], static=True).perplexity


def test_it_survives_pickling_and_saving(model):
    assert np.array_equal(pickle.loads(pickle.dumps(model)).score_batch(TEST), model.score_batch(TEST))
    assert saved(lmkit.load(io.BytesIO(saved(model)))) == saved(model)


def test_verify_sees_a_topic_that_does_not_sum_to_one():
    small = lmkit.train(topical_text(2, 9, 0), "hpyd", max_topics=2, samples=1)
    small.verify()
    small._model.predictor.sets[0].orders[1].own[:] *= 0.9
    with pytest.raises(lmkit.DataError, match="does not sum to one"):
        small.verify()


def test_forged_files_are_scored_or_refused():
    small, refusals = lmkit.train(topical_text(2, 9, 0), "hpyd", max_topics=2, samples=1), 0
    for data in forgeries(saved(small), 120, seed=0):
        Path("forged.lm").write_bytes(data)
        try:
            forged = lmkit.load("forged.lm", threads=1)
            assert np.isfinite(forged.score_batch(DOCUMENT)).all()
            forged.distribution(DOCUMENT[0], history=DOCUMENT)
            forged.save_arpa(io.BytesIO(), adapt=DOCUMENT)
            forged.verify()
        except lmkit.DataError:
            refusals += 1
    assert refusals > 60
