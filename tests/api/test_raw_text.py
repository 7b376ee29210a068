"""Models that store a normaliser and a tokenizer, and text that is token ids."""

import io
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import invoke, printed, sample_lines, saved, warnings
from subwords import byte_level, library_of, sentencepiece_model

import lmkit
from lmkit.text.subwords import open_library

RAW = [line.title() for line in sample_lines("train", 150) if line]
TEST = ["We Must Act, NOW ☃☃!", "The  State\tof the Union"]


@pytest.fixture(scope="module", params=[sentencepiece_model, byte_level])
def source(request):
    return request.param()


@pytest.fixture(scope="module")
def stored(source):
    return lmkit.load(io.BytesIO(saved(lmkit.train(RAW, tokenizer=source, normalize="lower"))))


def ready(source, lines):
    return [" ".join(library_of(source)[0](line.lower())) for line in lines]


def test_a_stored_tokenizer_scores_as_its_ready_output_does(source, stored):
    plain = lmkit.train(ready(source, RAW))
    expected = plain.score_batch(ready(source, TEST))
    for model in (stored, pickle.loads(pickle.dumps(stored)), lmkit.prune(stored, threshold=0, refit=False)):
        assert list(map(model.score, TEST)) == pytest.approx(expected, rel=1e-5)
        assert model.score_batch(TEST * 40)[-2:] == pytest.approx(expected, rel=1e-5)
    assert stored.evaluate(TEST).bytes == len("\n".join(TEST).encode()) + 1
    assert lmkit.info(io.BytesIO(saved(stored)))["format_version"] == 2
    counts = lmkit.count(RAW, tokenizer=source, normalize=["lower"])
    assert saved(lmkit.train(counts)) == saved(stored)
    with pytest.raises(lmkit.DataError, match="counts of subwords, normalised by lower"):
        lmkit.train(counts, normalize="upper")


def test_files_that_cannot_store_them_take_the_flags(source, stored, caplog):
    Path("tokenizer").write_bytes(source)
    Path("test.txt").write_text("\n".join(TEST))
    stored.save("model.arpa")
    assert "cannot store" in warnings(caplog)[0]
    flags, expected = {"tokenizer": "tokenizer", "normalize": "lower"}, stored.evaluate(TEST).log10_prob
    assert lmkit.load("model.arpa").evaluate(TEST, **flags).log10_prob == pytest.approx(expected)
    lmkit.load("model.arpa").save("plain.lm")
    given = pickle.loads(pickle.dumps(lmkit.load("plain.lm", **flags)))
    assert given.evaluate(TEST).log10_prob == pytest.approx(expected)
    arguments = ("--tokenizer", "tokenizer", "--normalize", "lower")
    assert invoke("load-arpa", "model.arpa", *arguments, "-o", "model.lm") == (0, None)
    stored.save_kenlm("model.bin")
    binary = pickle.loads(pickle.dumps(lmkit.load("model.bin", **flags)))
    assert binary.evaluate(TEST).log10_prob == pytest.approx(expected)
    scores = printed("score", "model.lm", "test.txt")
    assert scores == printed("score", "model.arpa", "test.txt", *arguments)
    assert scores == printed("score", "model.lm", "test.txt", *arguments)
    assert "leave out --normalize" in invoke("score", "model.lm", "test.txt", "--normalize", "nfc")[1]


def test_next_token_scores_come_in_the_tokenizers_order(source, stored):
    tokens_of, ids_of = library_of(source)
    ids = ids_of("we must act")
    assert [stored.vocabulary[i] for i in ids] == tokens_of("we must act")
    assert len(stored.vocabulary) == len(open_library(source).pieces)
    expected = [score for score, _, _ in stored.full_scores("We must act")]
    for n, token in enumerate([*ids, open_library(source).eos_id]):
        probs = stored.distribution(ids[:n])
        assert probs.sum() == pytest.approx(1) and np.log10(probs[token]) == pytest.approx(
            expected[n], rel=1e-5
        )


def test_the_stepper_takes_and_gives_the_tokenizers_ids(source, stored):
    stepper, ids = stored.stepper(), library_of(source)[1]("we must act")
    assert stepper.vocabulary == stored.vocabulary
    assert stepper.ids(library_of(source)[0]("we must act")).tolist() == ids
    states = stepper.start()
    for token in ids:
        states, _ = stepper.advance(states, [token])
    scores, size = stepper.next_scores(states, base="e")[0], len(stepper.vocabulary)
    assert np.exp(scores) == pytest.approx(stored.distribution(ids), rel=1e-4)
    each = stepper.advance(states.repeat(size, axis=0), np.arange(size), base="e")[1]
    predicted = np.array(stepper.vocabulary) != "<s>"
    assert each[predicted] == pytest.approx(scores[predicted], rel=1e-4)


def test_predict_and_sample_give_text(source):
    model = lmkit.train(["we must act"] * 9, order=6, tokenizer=source)
    assert model.sample(temperature=0) == ["we must act"] == model.sample(prefix="we must", temperature=0)
    for context, rest in (("", "we must act"), ("we", " must act"), ("we must act", "</s>")):
        word = model.predict(context, 1)[0][0]
        assert word and rest.startswith(word)
    assert {word.strip()[0] for word, _ in model.predict("we", 0, starts_with="a")} == {"a"}


def test_a_record_is_one_sentence_under_a_preset():
    model = lmkit.train(["Ab\nc 12 d", "x"], normalize="datatrove")
    assert set(model.vocabulary[3:]) == {"abc", "0", "d", "x"}
    assert [oov for _, _, oov in model.full_scores("a\nbc 7")] == [False] * 3
    assert model.score_batch(["a\nbc 7"] * 70)[0] == pytest.approx(model.score("abc 0"))


def test_a_missing_library_or_a_wrong_file_is_named(monkeypatch):
    with pytest.raises(lmkit.DataError, match="no SentencePiece model or tokenizer"):
        lmkit.train(RAW, tokenizer=b"some words\n")
    with pytest.raises(lmkit.DataError, match="no SentencePiece model or tokenizer"):
        lmkit.train(RAW, tokenizer=b'{"a": 1}')
    with pytest.raises(lmkit.UsageError, match="no normalisation 'lowr'; choose from lower"):
        lmkit.train(RAW, normalize="lowr")
    monkeypatch.setitem(sys.modules, "sentencepiece", None)
    with pytest.raises(lmkit.UsageError, match="pip install sentencepiece"):
        lmkit.train(RAW, tokenizer=b"other words\n")


ROWS = [np.random.default_rng(n).integers(1, 30, 1 + n % 9).tolist() for n in range(200)]
FLAT = np.array([token for row in ROWS for token in (*row, 0)])


@pytest.mark.parametrize(
    "form", ["lists", "iterator", "flat", "padded", "npy", "npy rows", "uint16", "uint32"]
)
def test_every_form_of_ids_gives_the_model_of_their_numbers(form, monkeypatch):
    monkeypatch.setattr("lmkit.corpus.token_ids._BLOCK_IDS", 64)
    padded = np.array([row + [-100] * (9 - len(row)) for row in ROWS])
    np.save("npy", FLAT.astype(">i4"))
    np.save("npy rows", padded.clip(0))
    FLAT.astype("uint16" if form == "uint16" else "uint32").tofile("raw")
    text = {"lists": ROWS, "iterator": iter(ROWS), "flat": FLAT, "padded": padded}.get(form)
    kind = None if text is not None else form.removesuffix(" rows")
    text = text if kind is None else f"{form}.npy" if kind == "npy" else "raw"
    numbers = [" ".join(map(str, row)) for row in ROWS]
    model, expected = lmkit.train(text, ids=kind, eos_id=0), lmkit.train(numbers)
    assert model.score_batch(ROWS) == pytest.approx(expected.score_batch(numbers))
    assert model.evaluate(FLAT).log10_prob == pytest.approx(expected.evaluate(numbers).log10_prob)
    assert model.score(ROWS[5]) == expected.score(numbers[5])
    assert model.vocabulary == (*map(str, range(30)), "<unk>")
    probs, theirs = model.distribution([3]), expected.distribution("3")
    assert probs.tolist() == [theirs[expected.vocabulary.index(w)] for w in ("</s>", *model.vocabulary[1:])]


def test_a_sequence_without_an_end_is_one_sentence(monkeypatch, caplog):
    monkeypatch.setattr("lmkit.corpus.token_ids._BLOCK_IDS", 64)
    model = lmkit.train(FLAT)
    assert "--eos-id" in warnings(caplog)[0]
    assert model.score(ROWS[8]) == lmkit.train([" ".join(map(str, FLAT))]).score(" ".join(map(str, ROWS[8])))


def test_ids_and_text_meet_in_a_tokenizer(source, stored):
    ids_of = library_of(source)[1]
    lines = [line.lower() for line in RAW if open_library(source).unk_id not in ids_of(line.lower())]
    rows = list(map(ids_of, lines))
    assert len(rows) > 100 and saved(lmkit.train(rows, tokenizer=source)) == saved(
        lmkit.train(lines, tokenizer=source)
    )
    assert stored.score_batch(rows).tolist() == stored.score_batch(lines).tolist()
    with pytest.raises(lmkit.DataError, match="sequence 2: the id 9999 is not below"):
        stored.evaluate([[5], [5, 9999]])


@pytest.mark.parametrize(
    ("data", "kind", "cause"),
    [
        (b"\1\0\2", "uint16", "not a whole array"),
        (b"\1\0", "npy", "no NumPy"),
        (b"we must act now .\n", "uint16", "is text"),
    ],
)
def test_wrong_ids_are_refused(data, kind, cause):
    with pytest.raises(lmkit.DataError, match=cause):
        lmkit.train(io.BytesIO(data), ids=kind)
