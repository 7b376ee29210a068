"""The document cache."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import sample_lines, zipf_sentences
from reference.cache import cached_probs

import lmkit


def token_scores(model, source, **options):
    file = io.BytesIO()
    model.write_scores(source, file, json=True, words=True, **options)
    return [word["log10_prob"] for line in file.getvalue().splitlines() for word in json.loads(line)["words"]]


def assert_follows_definition(model, lines, weight):
    document = []
    for line in lines:
        pairs = zip([*line.split(), "</s>"], model.full_scores(line), strict=True)
        document.append([(None if unknown else word, 10**score) for word, (score, _, unknown) in pairs])
    expected = np.log10(cached_probs(document, weight))
    assert token_scores(model, lines, cache=weight) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("sentences", "weight"), [(30, 1.0), (310, 0.3)], ids=["short", "past the window"])
def test_scores_follow_the_definition(model, sentences, weight):
    assert_follows_definition(model, zipf_sentences(sentences, n_words=50, seed=3), weight)


def test_words_that_share_a_bucket_stay_apart():
    model = lmkit.train([" ".join(f"w{i}" for i in range(9000))], order=2)
    first, twin, other = (model.vocabulary[i] for i in (10, 10 + 8192, 11))
    assert_follows_definition(model, [f"{first} {other}", f"{twin} {other} {first} {twin}"] * 2, 0.5)


def test_later_words_never_change_earlier_scores(any_model, lines):
    scores = token_scores(any_model, [*lines, "w0 w2 w3"], cache=True)
    changed = token_scores(any_model, [*lines, "w0 w2 w2 w2", *lines], cache=True)
    assert scores[:-2] == changed[: len(scores) - 2] and scores[-2] != changed[len(scores) - 2]


def test_a_blank_line_or_a_new_file_starts_afresh(any_model, lines):
    alone = token_scores(any_model, lines, cache=True)
    assert token_scores(any_model, [*lines, " ", *lines], cache=True)[-len(alone) :] == alone
    assert token_scores(any_model, [*lines, *lines], cache=True)[-len(alone) :] != alone
    Path("a.txt").write_text("\n".join(lines))
    assert token_scores(any_model, ["a.txt", "a.txt"], cache=True) == alone * 2
    fresh = any_model.distribution("w0", cache=True)
    assert np.array_equal(any_model.distribution("w0", history=[*lines, ""], cache=True), fresh)


def test_blocks_and_threads_do_not_matter(any_path, lines, monkeypatch):
    text = [*lines, "", "", *lines, "", *lines]
    expected = lmkit.load(any_path, threads=1).evaluate(text, cache=True, interval=True, by_document=True)
    for size in (4, 200):
        monkeypatch.setattr("lmkit.corpus.sources.BLOCK_BYTES", size)
        monkeypatch.setattr("lmkit.corpus.sources._RUN", 1)
        monkeypatch.setattr("lmkit.transforms.cache_weight._PIECE", 3)
        model = lmkit.load(any_path, threads=3)
        assert model.evaluate(text, cache=True, interval=True, by_document=True) == expected


def test_repeated_unknown_words_gain_nothing(model):
    lines = ["w0 w1", "xx yy zz xx yy zz"]
    assert model.score_batch(lines, cache=True)[1] < model.score(lines[1]) + 0.1


def test_the_fitted_weight_is_the_best_and_helps_on_other_text(sample_model):
    model, valid, test = lmkit.load(sample_model), sample_lines("valid", 600), sample_lines("test", 600)
    weight = model.fit_cache(valid)
    below, best, above = (model.evaluate(valid, cache=weight + step).perplexity for step in (-0.01, 0, 0.01))
    assert below > best < above
    assert model.evaluate(test, cache=weight).perplexity < 0.97 * model.evaluate(test).perplexity
    assert model.evaluate(test, cache=0) == model.evaluate(test)
