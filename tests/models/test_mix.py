import math

import numpy as np
import pytest
from helpers import arpa_of, assert_normalised, refused, run, saved, zipf_sentences
from reference.arpa import log_prob, read_strict

import lmkit
from lmkit.runtime.workspace import Workspace

FIRST = zipf_sentences(150, n_words=15)
SECOND = [line.replace("w1", "v1").replace("w0", "w3") for line in zipf_sentences(150, n_words=25, seed=1)]


def probability(table, ngram):
    if ngram[-1:] not in table:
        return 0
    return 10 ** log_prob(table, tuple(word if (word,) in table else "<unk>" for word in ngram))


@pytest.mark.parametrize("orders", [(3, 3, 3), (1, 4, 2), (5, 2, 1), (1, 1, 1)])
def test_every_ngram_has_the_weighted_mean(orders):
    texts, weights = (FIRST, SECOND, ["x w2 w2 y"]), [0.5, 0.3, 0.2]
    models = [lmkit.train(text, order=n, max_vocab=12) for text, n in zip(texts, orders, strict=True)]
    mixture, tables = lmkit.mix(models, weights=weights), [read_strict(arpa_of(model)) for model in models]
    table = read_strict(arpa_of(mixture))
    assert table.keys() == set().union(*tables)
    for ngram in table.keys() - {("<s>",)}:
        expected = sum(w * probability(own, ngram) for w, own in zip(weights, tables, strict=True))
        assert table[ngram][0] == pytest.approx(math.log10(expected), abs=1e-5)
    mixture.verify()
    assert_normalised(mixture, ["", "w2 w2", "v1 w1", "x z"])


def test_fitted_weights_maximise_the_likelihood():
    models, valid = [lmkit.train(FIRST[:100]), lmkit.train(SECOND[:100])], FIRST[100:] + SECOND[130:]
    tables = [read_strict(arpa_of(model)) for model in models]
    known = set(models[0].vocabulary + models[1].vocabulary)
    lines = [("<s>", *(w if w in known else "<unk>" for w in line.split()), "</s>") for line in valid]
    a, b = np.array([[probability(t, s[:i]) for s in lines for i in range(2, len(s) + 1)] for t in tables])
    best = max(np.arange(1, 1000) / 1000, key=lambda weight: np.log(weight * a + (1 - weight) * b).sum())
    mixture = lmkit.mix(models, valid=valid)
    assert mixture.info()["weights"] == pytest.approx([best, 1 - best], abs=2e-3)
    assert mixture.info()["valid_perplexity"] == pytest.approx(mixture.evaluate(valid).perplexity, abs=1e-3)


def test_a_model_mixed_with_itself_or_with_no_weight_is_unchanged():
    model, other = lmkit.train(FIRST), lmkit.train(SECOND)
    for mixture in (lmkit.mix([model, model]), lmkit.mix([other, model], weights=[0, 1])):
        assert mixture.vocabulary == model.vocabulary
        assert mixture.score_batch(SECOND) == pytest.approx(model.score_batch(SECOND), abs=1e-3)


def test_one_models_unknown_word_is_a_word_to_the_other():
    mixture = lmkit.mix([lmkit.train(["a UNK"], unk="UNK"), lmkit.train(["b UNK"])])
    assert len(read_strict(arpa_of(mixture))) == sum(mixture.info()["ngrams"])
    assert "UNK" in mixture


def test_threads_do_not_change_the_bytes(monkeypatch):
    models = [lmkit.train(FIRST, order=4), lmkit.train(SECOND)]
    monkeypatch.setattr(Workspace, "grain", 64)
    assert len({saved(lmkit.mix(models, valid=FIRST[:30] + SECOND[:9], threads=n)) for n in (1, 3)}) == 1


@pytest.mark.parametrize("weights", [[1], [0.5, 0.6], [-0.5, 1.5], [0, 0], [math.nan, 1], "0.5,0.5", 1])
def test_wrong_weights_are_refused_before_the_models_are_read(weights):
    with pytest.raises(lmkit.UsageError):
        lmkit.mix(["a.lm", "b.lm"], weights=weights)


def test_characters_do_not_mix_with_words():
    with pytest.raises(lmkit.DataError, match="characters"):
        lmkit.mix([lmkit.train(FIRST), lmkit.train(FIRST, chars=True)])


def test_the_command():
    lmkit.train(FIRST).save("a.lm")
    lmkit.train(SECOND).save("b.arpa")
    assert b"weights: 0.3,0.7" in run("mix", "a.lm", "b.arpa", "--weights", "0.3,0.7", "-o", "c.arpa").stderr
    lmkit.verify("c.arpa")
    assert "two or more" in refused("mix", "a.lm", "-o", "c.lm", code=2)
    assert "also an input" in refused("mix", "a.lm", "b.arpa", "-o", "a.lm", code=2)
