import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, arpa_of, kenlm_of, refused, run, sample_lines, saved, unpacked, zipf_sentences
from reference.arpa import read_strict, score

import lmkit
from lmkit import kenlm
from lmkit.runtime.workspace import Workspace

TRAIN, TEST = zipf_sentences(400, n_words=500), zipf_sentences(60, n_words=600, seed=1)


def reloaded(model):
    return lmkit.load(io.BytesIO(saved(model)))


@pytest.mark.parametrize("bits", [2, 5, 8, 16])
@pytest.mark.parametrize("order", [1, 2, 4, 20])
def test_it_scores_as_its_unpacked_values(order, bits):
    model = lmkit.train(TRAIN[: 1600 // max(order, 4)], order=order)
    small = reloaded(lmkit.quantize(model, bits))
    table = read_strict(arpa_of(unpacked(small)))
    assert table.keys() == read_strict(arpa_of(model)).keys()
    assert small.score_batch(TEST) == pytest.approx([score(table, line) for line in TEST], abs=1e-4)
    for n in range(2, order + 1):
        assert len({p for ngram, (p, _) in table.items() if len(ngram) == n}) <= 2**bits
    plain = lmkit.load(io.BytesIO(arpa_of(unpacked(small))))
    for context in ("", "w0", "w1 w0 w0", "z w1"):
        assert small.distribution(context) == pytest.approx(plain.distribution(context), rel=1e-5)
    small.verify()


def test_enough_bits_lose_nothing():
    model = lmkit.train(TRAIN, order=4)
    small = pickle.loads(pickle.dumps(lmkit.quantize(model, 16)))
    assert arpa_of(small) == arpa_of(model)
    assert (small.score_batch(TEST) == model.score_batch(TEST)).all()


def test_eight_bits_cut_the_file_to_two_fifths_and_keep_the_perplexity(sample_model):
    model, small = lmkit.load(sample_model), lmkit.quantize(sample_model)
    assert len(saved(small)) < sample_model.stat().st_size * 0.4
    text = SAMPLES / "test.txt"
    assert small.evaluate(text).perplexity == pytest.approx(model.evaluate(text).perplexity, rel=1e-3)
    for line in sample_lines("test", 50):
        assert small.distribution(line.split()[:2]).sum() == pytest.approx(1, abs=0.02)


def test_the_layout_of_release_1_0_gives_the_same_answers():
    path = Path(__file__).parents[1] / "formats/v1/wide.quantized"  # It has contexts of over 255 words.
    old = lmkit.load(path)
    old.verify()
    assert old.score_batch(sample_lines("test", 20)).sum() == pytest.approx(-1348.6568, abs=1e-3)  # as in 1.1
    new = reloaded(old)
    assert arpa_of(new) == arpa_of(old)
    assert (new.score_batch(TRAIN + TEST) == old.score_batch(TRAIN + TEST)).all()
    for line in TRAIN[:40]:
        context = line.split()[:2]
        assert new.predict(context) == old.predict(context)
        assert (new.distribution(context) == old.distribution(context)).all()


@pytest.mark.parametrize("prune", [[0], [0, 1, 1]])
def test_contexts_that_span_many_blocks_are_searched_rightly(prune):
    model, text = lmkit.train(sample_lines("train", 1500), order=4, prune=prune), sample_lines("test", 200)
    small = lmkit.quantize(model, 16)
    assert (small.score_batch(text) == model.score_batch(text)).all()
    for context in ("", "of", "of the", "of the united"):
        assert small.predict(context) == model.predict(context)


def test_an_outlier_keeps_a_value_of_its_own():
    lines = arpa_of(lmkit.train(TRAIN, order=2)).split(b"\n")
    lines[-4] = b"-99\t" + lines[-4].split(b"\t")[1]
    model = lmkit.load(io.BytesIO(b"\n".join(lines)))
    exact, rounded = (read_strict(arpa_of(m)) for m in (model, unpacked(lmkit.quantize(model, 6))))
    assert max(abs(exact[ngram][0] - rounded[ngram][0]) for ngram in exact) < 0.1


def test_verify_still_sees_a_model_that_does_not_sum_to_one():
    text = arpa_of(lmkit.train(TRAIN)).replace(b"\n-1.", b"\n-0.")
    with pytest.raises(lmkit.DataError, match="sum to one"):
        lmkit.quantize(io.BytesIO(text)).verify()


@pytest.fixture(scope="module", params=["lmkit, 2 bits", "lmkit, 8 bits", "KenLM, 3 bits"])
def rounded(request):
    toolkit, bits, _ = request.param.split()
    model = lmkit.train(TRAIN[:150], order=4)
    if toolkit == "KenLM,":
        return lmkit.load(io.BytesIO(kenlm_of(model, quantize=int(bits))))
    return reloaded(lmkit.quantize(model, int(bits)))


def test_its_arpa_has_its_distributions_scaled_to_one(rounded):
    plain = lmkit.load(io.BytesIO(arpa_of(rounded)))
    for context in ("", "z w1", *(line.split()[:n] for line in TRAIN[:8] for n in (1, 2, 3))):
        probs = rounded.distribution(context)
        assert plain.distribution(context) == pytest.approx(probs / probs.sum(), rel=1e-4)


def test_whatever_is_made_of_it_verifies(rounded):
    other = lmkit.train(TEST)
    limits = [{"size": 600}, {"size": "100%"}, {"size": 600, "refit": False}, {"threshold": 0}, {"order": 2}]
    plain = [lmkit.mix([rounded, other]), *(lmkit.prune(rounded, **limit) for limit in limits)]
    assert {model.info()["kind"] for model in plain} == {"backoff"}
    cached = lmkit.mix([rounded], exact=True, cache=True)
    others = [lmkit.quantize(rounded, 16), lmkit.quantize(cached, 5), lmkit.mix([rounded, other], exact=True)]
    files = [arpa_of(rounded), arpa_of(cached), kenlm_of(rounded), *map(saved, plain + others)]
    for data in files:
        lmkit.verify(io.BytesIO(data))


def test_threads_do_not_change_the_bytes(monkeypatch):
    model = lmkit.train(TRAIN, order=4)
    monkeypatch.setattr(Workspace, "grain", 16)
    one, three = (lmkit.quantize(model, 7, threads=n) for n in (1, 3))
    assert saved(one) == saved(three)
    assert three.score_batch(TEST) == pytest.approx(model.score_batch(TEST), abs=0.2)


def test_damaged_arrays_are_safe_to_score_and_fail_verify():
    data, rng = (
        np.frombuffer(saved(lmkit.quantize(lmkit.train(TRAIN), 3)), np.uint8),
        np.random.default_rng(0),
    )
    start = 24 + int(data[12:16].view(np.uint32)[0]) + 4000  # past the header and the first words
    for _ in range(30):
        damaged = data.copy()
        damaged[rng.integers(start, len(data), 300)] = rng.integers(0, 256, 300)
        model = lmkit.load(io.BytesIO(damaged.tobytes()))
        assert len(model.score_batch(TRAIN)) == len(TRAIN)
        with pytest.raises(lmkit.DataError, match="damaged"):
            model.verify()


def test_the_commands_agree():
    text = "\n".join(TRAIN).encode()
    lmkit.train(TRAIN).save("model.lm")
    expected = saved(lmkit.quantize("model.lm", 6))
    assert run("train-mkn", "--quantize", 6, stdin=text).stdout == expected
    assert run("quantize", "model.lm", "--bits", 6).stdout == expected
    assert run("load-arpa", "model.lm", "--quantize", 6).stdout == expected
    assert lmkit.info(io.BytesIO(expected)).items() >= {"kind": "quantized", "bits": 6}.items()
    assert "binary" in refused("load-arpa", "model.lm", "--quantize", 6, "-o", "model.arpa", code=2)
    with pytest.raises(lmkit.UsageError, match="from 2 to 16"):
        lmkit.quantize("model.lm", 17)


@pytest.mark.parametrize("order", [1, 3, 9])
def test_a_decoder_gets_the_same_scores_word_by_word(order):
    small = lmkit.quantize(lmkit.train(TRAIN, order=order), 5)
    small.save("small.lm")
    unpacked(small).save("plain.arpa")
    models = kenlm.Model("small.lm"), kenlm.Model("plain.arpa")
    for line in TEST + TRAIN[:40]:
        states, total = (kenlm.State(), kenlm.State()), 0
        for model, state in zip(models, states, strict=True):
            model.BeginSentenceWrite(state)
        for word in [*line.split(), "</s>"]:
            ours, plain = (
                m.BaseFullScore(state, word, state) for m, state in zip(models, states, strict=True)
            )
            assert ours.ngram_length == plain.ngram_length and states[0] == states[1]
            total += ours.log_prob
        assert total == pytest.approx(small.score(line)) == pytest.approx(models[1].score(line))


def test_verify_names_a_remedy_that_works_for_rounded_arpa():
    unpacked(lmkit.quantize(lmkit.train(zipf_sentences(200)), 3)).save("rounded.arpa")
    with pytest.raises(lmkit.DataError, match=r"rounding.*prune --threshold 0"):
        lmkit.verify("rounded.arpa")
    lmkit.prune("rounded.arpa", threshold=0).verify()
