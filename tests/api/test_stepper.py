"""A stepper gives the scores of `full_scores` and `distribution`, for every kind of model."""

import pickle

import numpy as np
import pytest
import sentencepiece
from helpers import zipf_sentences

import lmkit


def test_scores_agree(any_model, lines):
    stepper, sentences = any_model.stepper(), [line.split() for line in lines if len(line.split()) >= 4]
    assert stepper.vocabulary == any_model.vocabulary
    for bos in (True, False):
        states, totals = stepper.start(len(sentences), bos), 0
        for i in range(4):
            expected = np.array([any_model.distribution(words[:i], bos, static=True) for words in sentences])
            scores = stepper.next_scores(states)
            assert scores.dtype == np.float32
            np.testing.assert_allclose(10.0 ** scores.astype(float), expected, rtol=2e-5)
            np.testing.assert_allclose(np.exp(stepper.next_scores(states, base="e")), expected, rtol=2e-5)
            ids, before = stepper.ids([words[i] for words in sentences]), states.copy()
            after, found = stepper.advance(states, ids, base=2)
            np.testing.assert_allclose(2.0**found, expected[np.arange(len(ids)), ids], rtol=2e-5)
            assert (states == before).all()
            states, totals = after, totals + found * np.log10(2)
        expected = any_model.score_batch([words[:4] for words in sentences], bos, static=True)
        np.testing.assert_allclose(totals + stepper.end_scores(states), expected, rtol=1e-5)


def test_states_are_plain(model):
    stepper = model.stepper()
    states, _ = stepper.advance(stepper.start(3), [3, 4, 3])
    assert (states[0] == states[2]).all() and (states[0] != states[1]).any()
    assert (stepper.next_scores(states[::-2]) == stepper.next_scores(states)[[2, 0]]).all()
    for again in (pickle.loads(pickle.dumps(model)).stepper(), pickle.loads(pickle.dumps(stepper))):
        assert (again.next_scores(states.tolist()) == stepper.next_scores(states)).all()
    assert stepper.next_scores(stepper.start(0)).shape == (0, len(model.vocabulary))
    assert stepper.advance(stepper.start(0), [])[1].shape == (0,)


def test_the_states_of_another_model_are_refused(model):
    others = [
        lmkit.train(zipf_sentences(400), "kn", order=4),  # It has the same n-grams.
        lmkit.train(zipf_sentences(400), order=3),
        lmkit.train([line.upper() for line in zipf_sentences(400)], order=4),
        lmkit.quantize(model, 16),
    ]
    stepper = model.stepper()
    for states in [other.stepper().start(1) for other in others] + [np.zeros_like(stepper.start(1))]:
        for use in (stepper.next_scores, stepper.end_scores, lambda states: stepper.advance(states, [3])):
            with pytest.raises(lmkit.UsageError, match="another model"):
                use(states)


def test_damaged_states_are_safe(any_model):
    stepper, rng = any_model.stepper(), np.random.default_rng(0)
    for size in (3, 50, 2**62):
        states = stepper.start(1)
        states[:, 1:] = rng.integers(-size // 8, size, states.shape[1] - 1)
        try:
            assert stepper.next_scores(stepper.advance(states, [3])[0]).shape[1] == len(stepper.vocabulary)
        except lmkit.UsageError as error:
            assert "another model" in str(error)


def test_mistakes(model):
    stepper = model.stepper()
    states = stepper.start(2)
    for call, message in [
        (lambda: stepper.advance(states, [3]), "2 states take 2 whole numbers"),
        (lambda: stepper.advance(states, ["w1", "w2"]), "`ids` turns tokens"),
        (lambda: stepper.advance(states, [3, -1]), "not -1"),
        (lambda: stepper.advance(states, [3, len(model.vocabulary)]), "ids must be from 0"),
        (lambda: stepper.next_scores(states[0]), "a row for each"),
        (lambda: stepper.next_scores(states, base=1), "base must be"),
        (lambda: stepper.ids("w1"), "a list of tokens"),
        (lambda: stepper.start(-1), "count must be"),
    ]:
        with pytest.raises(lmkit.UsageError, match=message):
            call()


@pytest.mark.parametrize("kind", ["ids", "quantized", "plre", "sentencepiece"])
def test_scores_come_in_the_order_of_the_tokenizers_ids(kind):
    if kind != "sentencepiece":
        method = "plre" if kind == "plre" else "mkn"
        model = lmkit.train(
            [[7, 2, 5], [7, 5], [2, 2, 9], [5, 8]], method, eos_id=3, min_count=2 if kind == "ids" else 1
        )
        model = lmkit.quantize(model, 8) if kind == "quantized" else model
    else:  # The model learns a character that the tokenizer has no id for.
        text = zipf_sentences(100)
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(text), model_prefix="pieces", vocab_size=17, minloglevel=2, num_threads=1
        )
        model = lmkit.train([*text[:3], "w1 é"], tokenizer="pieces.model")
    stepper = model.stepper()
    ids, states = np.arange(len(model.vocabulary)), stepper.start(len(model.vocabulary))
    assert stepper.vocabulary == model.vocabulary and (stepper.ids(model.vocabulary) == ids).all()
    after, scores = stepper.advance(states, ids, base="e")
    np.testing.assert_allclose(np.exp(scores), model.distribution(), rtol=1e-5)
    for i in ids[4:].tolist():
        scores = stepper.next_scores(after[[i]], base="e")[0]
        np.testing.assert_allclose(np.exp(scores), model.distribution([i]), rtol=1e-5)
