import copy
import io
import itertools
import logging
import pickle

import numpy as np
import pytest
from helpers import SAMPLES, arpa_of, assert_normalised, printed, run, sample_lines, saved, zipf_sentences
from reference.arpa import read_strict

import lmkit
import lmkit.kenlm
from lmkit.formats.opening import OpenModel
from lmkit.models.lowrank.factors import Factors, weights_of

TRAIN, TEST = zipf_sentences(300, n_words=30), zipf_sentences(60, n_words=35, seed=1)


@pytest.fixture(scope="module", params=[False, True], ids=["codes", "floats"])
def model(request):
    return lmkit.train(TRAIN, "plre", 3, rank=10, paper=request.param)


def exported(model, **options):
    file = io.BytesIO()
    model.save_arpa(file, **options)
    return file.getvalue()


def divergence(model, other, contexts):
    pairs = [[np.delete(m.distribution(context), 1) for m in (model, other)] for context in contexts]
    return np.mean([(p * np.log(p / q)).sum() for p, q in pairs])


@pytest.mark.parametrize("coded", [True, False])
@pytest.mark.parametrize("units", [0, 1, 2, 3, 17, 100])
def test_products_agree_with_numpy(units, coded):
    rng, n = np.random.default_rng(units), 600
    if coded:
        codes = rng.integers(0, 16, (2 * n, 32 * units), np.uint8)
        stored, numbers = codes[:, ::2] | codes[:, 1::2] << 4, codes.astype(float) ** 2
    else:
        stored = numbers = rng.random((2 * n, 4 * units), np.float32)
    factors = Factors(np.zeros((n, 3), np.uint32), np.zeros((n, 2), np.uint32), stored.ravel())
    weights_of(factors.rows)[:], weights_of(factors.columns)[:] = weights = rng.random((2, n))
    factors.rows[:, 1], factors.columns[:, 1] = np.arange(2 * n).reshape(2, n) * units
    factors.rows[:, 2] = units
    rows, columns = rng.integers(0, n, (2, 1000))
    dots = (numbers[rows] * numbers[n + columns]).sum(axis=1) if units else 1
    assert factors.products(rows, columns) == pytest.approx(
        weights[0, rows] * weights[1, columns] * dots, 1e-5
    )
    with pytest.raises(IndexError):
        factors.products(rows, columns - 1000)


def test_a_saved_model_is_the_same(model):
    model.save("model.lm")
    loaded = lmkit.load("model.lm")
    loaded.verify()
    assert saved(loaded) == saved(model)
    for other in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert other.score_batch(TEST).tolist() == model.score_batch(TEST).tolist()


def test_scores_do_not_depend_on_the_neighbours(model):
    assert model.score_batch(TEST * 3).tolist() == [model.score(line) for line in TEST] * 3


def test_with_every_ngram_arpa_has_exact_probabilities(model):
    table, plain = read_strict(exported(model, size=10**9)), read_strict(arpa_of(lmkit.train(TRAIN)))
    assert table.keys() >= plain.keys() and len(table) > 2 * len(plain)
    for context, ngrams in itertools.groupby(table, lambda g: g[:-1]):
        probs = dict(zip(model.vocabulary, model.distribution(context, bos=False), strict=True))
        written = {g[-1]: 10 ** table[g][0] for g in ngrams if g != ("<s>",)}
        assert np.allclose(list(written.values()), [probs[word] for word in written], rtol=1e-3, atol=0)


@pytest.mark.parametrize("extra", [None, -100, 0, 1, 500])
def test_arpa_has_its_size_and_sums_to_one(model, extra, caplog):
    seen = sum(model.info()["ngrams"])
    with caplog.at_level(logging.WARNING, "lmkit"):
        data = exported(model, size=None if extra is None else seen + extra)
    (warning,) = caplog.messages
    assert "approximates" in warning
    assert len(read_strict(data)) == seen + (seen if extra is None else extra)
    backoff = lmkit.load(io.BytesIO(data))
    backoff.verify()
    assert_normalised(backoff, ["", "w0", "w1 w0", "z w2"], 1e-4)


def test_a_larger_size_comes_closer(model):
    seen, sentences = sum(model.info()["ngrams"]), [line.split() for line in model.sample(150, seed=1)]
    contexts = [words[:n] for words in sentences for n in range(len(words) + 1)]
    sizes = [seen, seen + 200, seen + 400, 10**9]
    gaps = [divergence(model, lmkit.load(io.BytesIO(exported(model, size=n))), contexts) for n in sizes]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 0.01 * gaps[0]
    assert len(read_strict(exported(model, size="50%"))) == seen // 2


def test_arpa_beats_modified_kneser_ney():
    text, test = sample_lines("train", 5000), SAMPLES / "test.txt"
    model = lmkit.train(text, "plre")
    sizes = [None, "1x"]
    models = [model, *(lmkit.load(io.BytesIO(exported(model, size=n))) for n in sizes), lmkit.train(text)]
    perplexities = [m.evaluate(test).perplexity for m in models]
    assert perplexities == sorted(set(perplexities))


def test_an_exact_export_gives_no_warning(caplog):
    model = lmkit.train(TRAIN, "plre", power=[])
    with caplog.at_level(logging.WARNING, "lmkit"):
        caplog.clear()
        backoff = lmkit.load(io.BytesIO(exported(model, size=10**6)))
    assert not caplog.messages
    assert backoff.score_batch(TEST) == pytest.approx(model.score_batch(TEST), abs=1e-3)


def test_any_arrays_are_safe_to_score(model):
    """The checksums are right, so that only the model's own checks stand in the way."""
    rng, refusals = np.random.default_rng(0), 0
    for trial in range(33):
        damaged = lmkit.load(io.BytesIO(saved(model)))._model.predictor
        damaged.factors = [
            Factors(f.rows.copy(), f.columns.copy(), f.vectors.copy()) for f in damaged.factors
        ]
        damaged.probs, damaged.log_backoffs = map(copy.deepcopy, (damaged.probs, damaged.log_backoffs))
        targets = [*damaged.probs, *damaged.log_backoffs]
        targets += [array for factors in damaged.factors for array in factors.arrays(0).values()]
        target = targets[trial % len(targets)].reshape(-1).view(np.uint8)
        count = rng.choice([1, 50])
        target[rng.integers(0, len(target), count)] = rng.integers(0, 256, count)
        loaded = lmkit.load(io.BytesIO(saved(lmkit.Model(OpenModel(damaged)))))
        assert len(loaded.score_batch(TEST)) == len(TEST)
        assert len(loaded.distribution("w0 w1")) == len(model.vocabulary)
        try:
            read_strict(exported(loaded, size=sum(model.info()["ngrams"]) + 50))
            loaded.verify()
        except lmkit.DataError:
            refusals += 1
    assert refusals > 10


def test_damaged_files_are_safe_to_use_and_fail_verify(model):
    data, rng = np.frombuffer(saved(model), np.uint8), np.random.default_rng(0)
    start = 24 + int(data[12:16].view(np.uint32)[0]) + 1500  # past the header and the words
    for _ in range(30):
        damaged = data.copy()
        damaged[rng.integers(start, len(data), 500)] = rng.integers(0, 256, 500)
        loaded = lmkit.load(io.BytesIO(damaged.tobytes()))
        assert len(loaded.score_batch(TEST)) == len(TEST)
        assert all(len(loaded.distribution(line)) == len(model.vocabulary) for line in TEST[:20])
        with pytest.raises(lmkit.DataError, match="damaged"):
            loaded.verify()


def test_every_use_of_a_model(tmp_path):
    model = lmkit.train(TRAIN, "plre", rank=10)
    model.save("model.lm")
    (tmp_path / "test.txt").write_text("\n".join(TEST))
    seen = sum(model.info()["ngrams"])
    assert lmkit.kenlm.Model("model.lm").score(TEST[0]) == pytest.approx(model.score(TEST[0]), abs=1e-4)
    assert float(printed("score", "model.lm", "test.txt").split()[0]) == pytest.approx(
        model.score(TEST[0]), 1e-4
    )
    word, prob = printed("predict", "model.lm", "w1 w0", "--top", 1).split()
    assert float(prob) == pytest.approx(model.distribution("w1 w0").max(), 1e-4)
    assert word == model.vocabulary[model.distribution("w1 w0").argmax()]
    assert len(printed("sample", "model.lm", "--count", 3).splitlines()) == 3
    done = run("dump-arpa", "model.lm", "--size", seen + 9, "-q")
    assert len(read_strict(done.stdout)) == seen + 9
    assert len(done.stderr.splitlines()) == 1
    for derived in (
        lmkit.prune(model, size=seen // 2),
        lmkit.mix([model, model], weights=[0.5, 0.5]),
        lmkit.quantize(model, 8),
    ):
        derived.verify()


def test_a_draw_is_where_the_running_sum_passes_the_chance():
    """With this many words, most draws look at only the frequent ones."""
    text = [*zipf_sentences(300), *(f"w0 rare{i}" for i in range(4500))]
    scorer = lmkit.train(text, "plre", rank=2, iterations=2)._model.predictor.scorer
    state = scorer.state_after(np.array([1, 3], np.uint32))
    sums = scorer.distribution(state).cumsum()
    for chance in np.random.default_rng(0).random(200):
        assert scorer.draw(state, 1, chance.item) == sums.searchsorted((1 - chance) * sums[-1])
