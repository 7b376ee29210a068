"""Intervals of perplexities, and of their differences."""

import math

import numpy as np
import pytest
from helpers import zipf_sentences

import lmkit

TEXT = zipf_sentences(500, seed=5)


@pytest.fixture(scope="module")
def rival():
    return lmkit.train(zipf_sentences(400), order=2)


def influences(model, lines):
    """Each sentence's first-order effect on the perplexity: the delta method."""
    scores, tokens = model.score_batch(lines), np.array([len(line.split()) + 1 for line in lines])
    rate = scores.sum() / tokens.sum()
    return -(10**-rate) * math.log(10) * (scores - rate * tokens) / tokens.sum()


def assert_normal_interval(interval, centre, effects):
    half = 1.96 * math.sqrt((effects**2).sum())
    assert interval == pytest.approx((centre - half, centre + half), abs=0.15 * half)


def test_an_interval_is_as_wide_as_the_delta_method_says(model):
    result = model.evaluate(TEXT, interval=True, resamples=3000)
    assert result.perplexity == model.evaluate(TEXT).perplexity
    assert_normal_interval(result.perplexity_interval, result.perplexity, influences(model, TEXT))


def test_a_long_text_is_resampled_in_runs(model, monkeypatch):
    monkeypatch.setattr("lmkit.scoring.bootstrap._MOST_UNITS", 100)
    result, runs = (
        model.evaluate(TEXT, interval=True, resamples=3000),
        influences(model, TEXT).reshape(100, 5),
    )
    assert_normal_interval(result.perplexity_interval, result.perplexity, runs.sum(axis=1))


def test_documents_are_drawn_whole(model):
    text = [line for sentence in TEXT[:200] for line in [sentence] * 4 + ["", ""]]
    result = model.evaluate(text, interval=True, by_document=True, resamples=3000)
    assert_normal_interval(result.perplexity_interval, result.perplexity, influences(model, TEXT[:200]))


def test_a_comparison_is_paired(model, rival, caplog):
    result = model.compare(rival, iter(TEXT), resamples=3000)
    assert result.evaluation == model.evaluate(TEXT, interval=True, resamples=3000)
    assert result.against == rival.evaluate(TEXT, interval=True, resamples=3000)
    assert result.difference == result.evaluation.perplexity - result.against.perplexity
    effects = influences(model, TEXT) - influences(rival, TEXT)
    assert_normal_interval(result.difference_interval, result.difference, effects)
    low, high = result.relative_difference_interval
    assert low < result.relative_difference < high
    assert (result.p_value < 0.05) == (low * high > 0)
    assert not caplog.records


def test_a_model_ties_with_itself_unless_its_cache_differs(model):
    tie = model.compare(model, TEXT, cache=True)
    assert (tie.difference, tie.difference_interval, tie.p_value) == (0, (0, 0), 1)
    repeated = TEXT[:20] * 5
    win = model.compare(model, repeated, cache=True, other_cache=False)
    assert win.against.perplexity == model.evaluate(repeated).perplexity
    assert win.difference_interval[1] < 0 and win.p_value < 0.01


def test_the_seed_decides_the_draws(model, rival):
    first, again, other = (model.compare(rival, TEXT, seed=seed, resamples=100) for seed in (1, 1, 2))
    assert first == again != other


def test_doubtful_comparisons_draw_warnings(caplog):
    first, second = lmkit.train(["a b"]), lmkit.train(["a c"])
    caplog.clear()
    first.compare(second, ["a b"])
    assert "vocabularies differ (2 and 2 words, 1 shared)" in caplog.text and "1 sentence" in caplog.text
