"""Distributions, predictions and samples."""

import io
import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from helpers import sample_lines
from reference import arpa

import lmkit

CONTEXTS = ["", "w0", "w0 w1", "w2 w0 w0 w0 w1", "zz", "w0 zz w3", "w30 w31 w32"]


def assert_frequencies(samples, probs):
    """Each count is within 4.5 standard deviations of what is expected."""
    counts, n = Counter(samples), len(samples)
    for item, p in probs.items():
        assert abs(counts[item] - n * p) <= 4.5 * math.sqrt(n * p * (1 - p)) + 1, item


@pytest.mark.parametrize("context", CONTEXTS)
def test_distributions_follow_the_definition_of_backoff(model, table, context):
    words = tuple(word if word in model else "<unk>" for word in context.split())
    for start in (("<s>",), ()):
        expected = [10 ** arpa.log_prob(table, (*start, *words, w)) * (w != "<s>") for w in model.vocabulary]
        assert model.distribution(context, bos=bool(start)) == pytest.approx(expected, 1e-5)
        assert model.distribution(context.split(), bos=bool(start)) == pytest.approx(expected, 1e-5)


def test_a_context_is_read_as_text_is(model):
    for context in ("\ufeffw0\tw1\r\n", b"\xef\xbb\xbf<s> w0  w1"):
        assert np.array_equal(model.distribution(context), model.distribution(["w0", "w1"]))


@pytest.mark.parametrize("options", [{}, {"static": True}, {"cache": True}], ids=str)
def test_distributions_sum_to_one_and_multiply_to_the_score(any_model, lines, options):
    history, words = lines[:8], lines[-1].split()[:3] + lines[0].split()
    index, total = {word: i for i, word in enumerate(any_model.vocabulary)}, 0
    for i, word in enumerate([*words, "</s>"]):
        probs = any_model.distribution(words[:i], history=history, **options)
        assert probs.sum() == pytest.approx(1, abs=2e-2 if "quantized" in any_model._model.files[0] else 1e-5)
        total += math.log10(probs[index.get(word, 0)])
    scores = any_model.score_batch([*history, words], follow=not options.get("static"), **options)
    assert scores[-1] == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("cache", [False, True])
def test_predictions_are_the_head_of_the_distribution(any_model, cache):
    for context in CONTEXTS:
        probs = dict(zip(any_model.vocabulary, any_model.distribution(context, cache=cache), strict=True))
        del probs["<s>"]
        ranked = sorted(probs.values(), reverse=True)
        for top in (1, 7, 200, 10**30, 0):
            found = any_model.predict(context, top, cache=cache)
            assert [p for _, p in found] == pytest.approx(ranked[: top or None], 1e-9)
            assert dict(found) == pytest.approx({word: probs[word] for word, _ in found}, 1e-9)
            assert len(dict(found)) == len(found)


def test_short_lists_agree_with_the_whole_one_on_real_text(sample_model):
    model, words = lmkit.load(sample_model), " ".join(sample_lines("test", 4)).split()
    for i in range(25):
        context, bos = words[max(i - 2, 0) : i], i < 3
        everything = model.predict(context, 0, bos=bos)
        for top in (10, 256):
            assert [w for w, _ in model.predict(context, top, bos=bos)] == [w for w, _ in everything[:top]]


def test_sampled_sentences_are_as_frequent_as_they_score():
    model = lmkit.train(["a b"] * 5 + ["a c", "b", "c a b"])
    lines = [" ".join(words) for n in range(4) for words in product(["a", "b", "c", "<unk>"], repeat=n)]
    assert_frequencies(model.sample(6000), {line: 10 ** model.score(line) for line in lines})


@pytest.mark.parametrize("temperature", [0.5, 1, 2])
def test_temperature_is_a_power_of_the_distribution(any_model, temperature):
    weights = any_model.distribution("w0", static=True) ** (1 / temperature)
    samples = any_model.sample(600, prefix="w0", temperature=temperature, max_words=2)
    drawn = [f"{line} </s>".split()[1] for line in samples]
    assert_frequencies(drawn, dict(zip(any_model.vocabulary, weights / weights.sum(), strict=True)))
    assert "<s>" not in drawn


def test_samples_are_seeded_and_start_with_the_prefix(model):
    assert model.sample(20, seed=1) == model.sample(30, seed=1)[:20] != model.sample(20, seed=2)
    samples = [line.split() for line in model.sample(50, prefix="<s> Zz \t w0", max_words=4)]
    assert all(words[:2] == ["Zz", "w0"] for words in samples) and max(map(len, samples)) == 4
    assert model.sample(prefix=["w0", "w1", "w2"], max_words=1) == ["w0 w1 w2"]


@pytest.mark.parametrize("temperature", [0, 1e-300])
def test_no_temperature_takes_the_likeliest(temperature):
    model = lmkit.train(["a b c"] * 5 + ["a c", "b"])
    assert model.sample(2, temperature=temperature) == ["a b c"] * 2


def test_characters_are_predicted_and_joined():
    model = lmkit.train(["ab cd"] * 9, order=4, chars=True)
    assert [model.predict(context, 1)[0][0] for context in ("ab", "ab ", " ")] == ["<space>", "c", "a"]
    for prefix in ("", "a", "ab ", "ab c"):
        assert model.sample(prefix=prefix, temperature=0) == ["ab cd"]


def test_a_model_that_sums_to_less_than_one_is_sampled_in_proportion():
    text = b"\\data\\\nngram 1=4\n\\1-grams:\n-99 <s>\n-99 <unk>\n-1 </s>\n-0.69897 a\n\\end\\\n"
    assert_frequencies(lmkit.load(io.BytesIO(text)).sample(900, max_words=1), {"": 1 / 3, "a": 2 / 3})
