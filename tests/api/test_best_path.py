"""The best path through alternatives, against brute force."""

import itertools
import math
import random

import pytest
from helpers import zipf_sentences

import lmkit


def lattices(count, words):
    rng = random.Random(count)
    for _ in range(count):
        yield [
            {word: rng.uniform(0.05, 1) for word in rng.sample(words, rng.randint(1, 3))}
            for _ in range(rng.randint(1, 5))
        ]


def check(model, words, count=12, join=" ".join):
    share = model._model.predictor.log_unknown_share

    def score(lattice, path):
        text = join(word for word in path if word)
        unknown = sum(oov for _, _, oov in model.full_scores(text))
        weights = sum(math.log10(row[word]) for row, word in zip(lattice, path, strict=True))
        return model.score_batch([text], static=True)[0] + unknown * share + weights

    for lattice in lattices(count, words):
        best = max(score(lattice, path) for path in itertools.product(*lattice))
        assert score(lattice, model.best_path(lattice)) == pytest.approx(best, abs=1e-4)


WORDS = ["w0", "w1", "w2", "w3", "w5", "t0", "w0 w2", "", "zz"]


def test_every_kind_of_model(any_model):
    check(any_model, WORDS)


@pytest.mark.parametrize("options", [{"min_count": 8}, {"spell": True}, {"normalize": "upper"}])
def test_unknown_words_and_normalisers(options):
    check(lmkit.train(zipf_sentences(200), **options), [*WORDS, "zzzzzz"], 30)


def test_a_character_model_takes_characters_or_words():
    model = lmkit.train(zipf_sentences(200), chars=True, order=4)
    check(model, ["w", "1", "2", "0"], join="".join)
    check(model, ["w1", "w20", "w2 w0"])


def test_a_narrow_beam_is_greedy():
    model = lmkit.train(["a b"] * 3 + ["c d"] * 2, "wb", order=2)
    assert model.best_path([["a", "c"], "d"], beam=1) == ["a", "d"]
    assert model.best_path([["a", "c"], "d"]) == ["c", "d"]


def test_a_long_row_outlives_its_histories():
    model = lmkit.train(["a b c"] * 5 + ["b a"], "wb")
    path = model.best_path([["c", "b", "a"]] * 30_000)
    rivals = (["a", "b", "c"] * 10_000, ["a", "b"] * 15_000)
    assert len(path) == 30_000
    assert model.score(path) >= max(map(model.score, rivals)) - 0.1


@pytest.mark.parametrize("candidates", ["a b", [[]], [{"a": -1.5}], [{"a": 0}], [[1, 2]], [None]])
def test_wrong_candidates(model, candidates):
    with pytest.raises(lmkit.UsageError):
        model.best_path(candidates)


def test_no_positions(model):
    assert model.best_path([]) == []


def test_every_kind_of_model_restores(any_model):
    restored = any_model.restore("w0 x w0", map={"x": ["w2", "w33"]})
    assert restored == max(["w0 w2 w0", "w0 w33 w0"], key=any_model.score)
    assert any_model.restore("w0w2w0", spaces=True) == "w0 w2 w0"
