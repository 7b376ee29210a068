import gzip
import itertools
import math
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, arpa_of, assert_normalised, sample_lines, saved, zipf_sentences
from reference import arpa
from reference.arpa import read_strict
from reference.kneser_ney import KneserNey, count_ngrams

import lmkit

TRAIN = zipf_sentences(400, n_words=150)
TEST = [*zipf_sentences(15, n_words=160, seed=1), "never seen w1 w2", *TRAIN[:5]]
SETTINGS = [
    ("mkn", {}),
    ("mkn", {"discounts": 5}),
    ("mkn", {"backoff": True}),
    ("mkn", {"absolute": True}),
    ("mkn", {"prune": [0, 1]}),
    ("mkn", {"prune": [2, 2], "backoff": True}),
    ("kn", {}),
    ("kn", {"discount": 0.75}),
    ("kn", {"backoff": True, "absolute": True}),
]


def reference_for(method, order, options, discounts=None):
    options = dict(options)
    n_discounts = options.pop("discounts", 3 if method == "mkn" else 1)
    if "discount" in options:
        discounts = [[options.pop("discount")]] * order
    return KneserNey(TRAIN, order, n_discounts, discounts, **options)


def log_likelihood(reference, sentences):
    total = 0
    for sentence in sentences:
        words = ["<s>", *sentence.split(), "</s>"]
        total += sum(math.log10(reference.probability(words[:i], words[i])) for i in range(1, len(words)))
    return total


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize(("method", "options"), SETTINGS)
def test_equals_the_reference(method, options, order):
    model = lmkit.train(TRAIN, method, order, **options)
    reference, table = reference_for(method, order, options), arpa.read_strict(arpa_of(model))
    assert sorted({*model.vocabulary} - {"<s>"}) == reference.words
    for sentence in TEST:
        expected = log_likelihood(reference, [sentence])
        assert model.score(sentence) == pytest.approx(expected, abs=1e-4)
        assert arpa.score(table, sentence) == pytest.approx(expected, abs=1e-4)
        context = sentence.split()[:4]
        expected = [reference.probability(context, w) * (w != "<s>") for w in model.vocabulary]
        np.testing.assert_allclose(model.distribution(context, bos=False), expected, rtol=1e-4)
    assert_normalised(model, [sentence.split()[:n] for sentence in TEST for n in range(order)])
    model.verify()


def test_unigrams_equal_the_reference():
    model, reference = lmkit.train(TRAIN, order=1), KneserNey(TRAIN, 1)
    assert model.score_batch(TEST).sum() == pytest.approx(log_likelihood(reference, TEST))


def test_kneser_ney_keeps_the_marginal_constraint():
    """sum_v c(v) p(w|v) = c(w) - D N(. w) + D N(. .) p(w), which is c(w) but for the unigram discount."""
    d = 0.6
    model, counts = lmkit.train(TRAIN, "kn", 2, discount=d), count_ngrams(TRAIN, 2)
    marginal = sum(counts[(v,)] * model.distribution([v], bos=False) for v in model.vocabulary if v != "</s>")
    seen = np.array([counts[(w,)] * (w != "<s>") for w in model.vocabulary])
    moved = d * d * (np.count_nonzero(seen) / (len(seen) - 1) - (seen > 0))
    np.testing.assert_allclose(np.delete(marginal, 1), np.delete(seen + moved, 1), rtol=1e-4)


@pytest.mark.parametrize(("method", "options"), [case for case in SETTINGS if "discount" not in case[1]])
def test_tuned_discounts_are_a_maximum_of_the_reference(method, options):
    valid = zipf_sentences(150, n_words=150, seed=2)
    start = np.array(lmkit.train(TRAIN, method, 3, **options).info()["discounts"])
    tuned = np.array(lmkit.train(TRAIN, method, 3, valid=valid, **options).info()["discounts"])

    def objective(d):
        reference = reference_for(method, 3, options, d.tolist())
        return log_likelihood(reference, valid) * math.log(10) - 2 * ((d - start) ** 2).sum()

    best, rng = objective(tuned), np.random.default_rng(0)
    assert best > objective(start)
    for _ in range(2):
        step = rng.normal(0, 0.004, tuned.shape)
        for moved in (tuned + step, tuned - step):
            assert objective(moved.clip(0.01, np.arange(1, tuned.shape[1] + 1) - 0.01)) < best + 1e-3


def test_tuning_helps_on_test_text():
    plain, tuned = (lmkit.train(SAMPLES / "train.txt", valid=v) for v in (None, SAMPLES / "valid.txt"))
    assert tuned.evaluate(SAMPLES / "test.txt").perplexity < plain.evaluate(SAMPLES / "test.txt").perplexity
    assert tuned.info()["valid_perplexity"] == pytest.approx(tuned.evaluate(SAMPLES / "valid.txt").perplexity)


@pytest.mark.parametrize(
    ("sentences", "order"),
    [
        (["a b", "a b"], 3),
        (["a b b c c c d d d e e e f f f g g g g"], 1),
        ([" ".join(words) for words in itertools.product("abc", repeat=3)] * 5, 3),
    ],
)
@pytest.mark.parametrize("backoff", [False, True])
def test_fallback_discounts_come_with_one_warning(sentences, order, backoff, caplog):
    model = lmkit.train(sentences, order=order, backoff=backoff)
    assert ["fallback" in message for message in caplog.messages] == [True]
    for n in model.info()["fallback_orders"]:
        assert model.info()["discounts"][n - 1] == [0.5, 1, 1.5]
    assert_normalised(model, [[], ["a"], ["a", "b"], ["c", "z"]])


def test_pruning_keeps_exactly_the_frequent_ngrams():
    model = lmkit.train(TRAIN, order=4, prune=[0, 1, 3])
    expected = {g for g, c in count_ngrams(TRAIN, 4).items() if c > [0, 1, 3, 3][len(g) - 1]}
    assert set(arpa.read_strict(arpa_of(model))) == {*expected, ("<unk>",)}
    totals = Counter(map(len, count_ngrams(TRAIN, 4)))
    assert model.info()["ngrams_before_pruning"] == [totals[1] + 1, totals[2], totals[3], totals[4]]


def test_pruning_may_take_everything():
    model = lmkit.train(TRAIN, order=3, prune=[10**12])
    assert model.info()["ngrams"] == [3, 0, 0]
    assert_normalised(model, [[], ["w1"]])


@pytest.mark.parametrize("options", [{}, {"prune": [0, 1, 2]}, {"valid": SAMPLES / "valid.txt"}])
def test_threads_never_change_the_bytes(options):
    lines = sample_lines("train")
    lines += random.Random(0).sample(lines, len(lines))
    assert len({saved(lmkit.train(lines, order=4, threads=n, **options)) for n in (1, 2, 5)}) == 1


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mkn", {"prune": [1, 0]}, "did you mean 0 1"),
        ("mkn", {"prune": [0, 0, 1, 1]}, "4 pruning thresholds for order 3"),
        ("mkn", {"discounts": 0}, "from 1 to 32"),
        ("mkn", {"discount": 0.5}, "no option 'discount'"),
        ("kn", {"discount": 1.5}, "at most 1"),
        ("kn", {"discount": float("nan")}, "above 0"),
        ("kn", {"order": 65}, "from 1 to 64"),
        ("kn", {"threads": 0}, "threads"),
        ("nonesuch", {}, "choose from kn, mkn"),
    ],
)
def test_bad_options_are_refused(method, options, message):
    with pytest.raises(lmkit.UsageError, match=message):
        lmkit.train(["a b"], method, **options)


@pytest.mark.parametrize(("name", "prune"), [("lmplz", []), ("lmplz-pruned", [0, 1])])
def test_every_ngram_agrees_with_lmplz(name, prune):
    theirs = read_strict(gzip.decompress(Path(__file__).with_name(f"{name}.arpa.gz").read_bytes()))
    text = [line for line in sample_lines("train", 300) if line][:60]
    ours = read_strict(arpa_of(lmkit.train(text, prune=prune)))
    assert ours.keys() == theirs.keys()
    assert max(abs(a - b) for gram in ours for a, b in zip(ours[gram], theirs[gram], strict=True)) < 1e-5
