"""The beam search finds what trying every alignment finds."""

import math
import pickle

import numpy as np
import pytest
import sentencepiece
from reference.ctc import label_sequences, transcripts, word_errors
from speech import LABELS, WORDS, log_softmax, noise, sentences, spoken

import lmkit

WIDE = 10_000
LN10 = math.log(10)
TEXT = sentences(200)
PIECES = ["▁a", "▁b", "a", "b", ""]


@pytest.fixture(scope="module")
def model():
    return lmkit.train(TEXT, order=3)


def assert_best(decoder, frames, expected):
    """`expected` has the score of every transcript."""
    best = sorted(expected.values(), reverse=True)[:5]
    found = decoder.nbest(frames, 5)
    assert [one.score for one in found] == pytest.approx(best, abs=1e-3)
    assert [expected[one.text] for one in found] == pytest.approx(best, abs=1e-3)
    assert expected[decoder.decode(frames)] == pytest.approx(best[0], abs=1e-3)


def scores_of(model, acoustic, alpha, beta, exempt=(), hot=()):
    def total(text):
        words = text.split()
        unknown = sum(word not in model and word not in exempt for word in words)
        bonus = beta * len(words) + 3 * sum(word in hot for word in words)
        return acoustic[text] + alpha * LN10 * (model.score(text) - 10 * unknown) + bonus

    return {text: total(text) for text in acoustic}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("labels", [LABELS, PIECES], ids=["characters", "pieces"])
def test_a_model_of_words(model, labels, seed):
    frames, alpha, beta = noise(seed, 5, 5), [0.6, 0, 0.1, 2][seed % 4], seed % 3 - 0.5
    acoustic = transcripts(frames, [label.replace("▁", " ") for label in labels])

    def check(expected, **options):
        assert_best(lmkit.CTCDecoder(model, labels, alpha, beta, WIDE, **options), frames, expected)

    def within(words):
        return {text: score for text, score in acoustic.items() if set(text.split()) <= set(words)}

    check(scores_of(model, acoustic, alpha, beta))
    check(scores_of(model, within(WORDS), alpha, beta), lexicon=True)
    listed = ["a", "bb", "ba"]
    check(scores_of(model, within(listed), alpha, beta, listed), lexicon=listed)
    hot = ["bb", "ab"]
    check(scores_of(model, acoustic, alpha, beta, hot, hot), hotwords=hot, hotword_weight=3)
    for one in lmkit.CTCDecoder(model, labels, alpha, beta, WIDE).nbest(frames, 3):
        assert one.acoustic_score == pytest.approx(acoustic[one.text], abs=1e-3)


@pytest.mark.parametrize("kind", ["plre", "quantized", "hashed", "cache", "unigram"])
def test_other_kinds_of_model(model, kind):
    other = {
        "plre": lambda: lmkit.train(TEXT, "plre", order=3, rank=2, iterations=3),
        "quantized": lambda: lmkit.quantize(model, 8),
        "hashed": lambda: lmkit.hashed(model),
        "cache": lambda: lmkit.mix([model, lmkit.train(TEXT, order=2)], exact=True, cache=True),
        "unigram": lambda: lmkit.train(TEXT, order=1),
    }[kind]()
    frames = noise(1, 5, 5)
    expected = scores_of(other, transcripts(frames, LABELS), 0.8, 0.5)
    assert_best(lmkit.CTCDecoder(other, LABELS, beam=WIDE), frames, expected)
    assert lmkit.CTCDecoder(other, LABELS).decode(spoken("a ab ba cab b", clarity=4)) == "a ab ba cab b"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("labels", [LABELS, ["▁", "▁ab", "a", "c", ""]], ids=["characters", "pieces"])
def test_a_model_of_characters(labels, seed):
    model, frames = lmkit.train(TEXT, order=4, chars=True), noise(seed, 5, 5)
    expected = {
        text: score + 0.7 * LN10 * model.score(text) + 2 * len(text.split())
        for text, score in transcripts(frames, [label.replace("▁", " ") for label in labels]).items()
    }
    assert_best(lmkit.CTCDecoder(model, labels, 0.7, 2, WIDE), frames, expected)
    listed = {text: score for text, score in expected.items() if set(text.split()) <= {"a", "ac", "c"}}
    assert_best(lmkit.CTCDecoder(model, labels, 0.7, 2, WIDE, lexicon=["a", "ac", "c"]), frames, listed)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "name", [PIECES.__getitem__, lambda i: chr(100 + i), int], ids=["pieces", "nemo", "ids"]
)
def test_a_model_of_the_labels_own_pieces(name, seed):
    rng, frames = np.random.default_rng(seed), noise(seed, 5, 5)
    model = lmkit.train([[name(i) for i in rng.integers(4, size=4)] for _ in range(30)], order=3)
    expected = {}
    for sequence, prob in label_sequences(frames, 4).items():
        words = "".join(PIECES[i] for i in sequence).replace("▁", " ").split()
        score = math.log(prob) + 0.8 * LN10 * model.score(list(map(name, sequence))) + 0.5 * len(words)
        expected[" ".join(words)] = max(score, expected.get(" ".join(words), -math.inf))
    model.save("pieces.arpa")
    for form in (model, "pieces.arpa"):
        assert_best(lmkit.CTCDecoder(form, PIECES[:4], beam=WIDE), frames, expected)


def test_a_model_of_characters_is_recognised_without_its_flag():
    model, frames = lmkit.train(TEXT, chars=True), noise(0, 12, 5)
    model.save("chars.arpa")
    expected = lmkit.CTCDecoder(model, LABELS).nbest(frames, 1)[0]
    for other in ("chars.arpa", lmkit.train([list(line.replace(" ", "|")) for line in TEXT])):
        (found,) = lmkit.CTCDecoder(other, LABELS).nbest(frames, 1)
        assert found.words == expected.words and found.score == pytest.approx(expected.score, abs=1e-3)


def test_a_model_that_stores_the_acoustic_models_tokenizer():
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(TEXT), model_prefix="pieces", vocab_size=12, minloglevel=2, num_threads=1
    )
    model, pieces = (
        lmkit.train(TEXT, tokenizer="pieces.model"),
        sentencepiece.SentencePieceProcessor("pieces.model"),
    )
    frames = spoken(pieces.encode("ba cab b", out_type=str), [*model.vocabulary, ""])
    (found,) = lmkit.CTCDecoder(model, model.vocabulary, 1, 0).nbest(frames, 1)
    assert found.text == "ba cab b"
    assert found.score - found.acoustic_score == pytest.approx(LN10 * model.score("ba cab b"), abs=1e-3)
    for labels in (LABELS, ["", *"▁stuvwxyz"]):
        with pytest.raises(lmkit.UsageError, match=r"own (pieces|tokenizer)"):
            lmkit.CTCDecoder(model, labels)


@pytest.mark.parametrize("chars", [True, False])
def test_a_script_without_spaces(chars):
    joiner, labels, frames = "" if chars else " ", ["", "中", "文", "字"], noise(0, 5, 4)
    model = lmkit.train([joiner.join(line) for line in ["中文", "文字", "中文字"]], order=2, chars=chars)
    expected = {}
    for sequence, prob in label_sequences(frames, 0).items():
        text = joiner.join(labels[i] for i in sequence)
        expected[text] = math.log(prob) + 0.8 * LN10 * model.score(text) + 0.5 * len(sequence)
    assert_best(lmkit.CTCDecoder(model, labels, beam=WIDE), frames, expected)


@pytest.fixture(scope="module")
def speech():
    said = sentences(40, seed=1)
    return [spoken(text, clarity=3.5, blur=1.5, seed=i) for i, text in enumerate(said)], said


def test_the_usual_beam_is_nearly_exact_and_the_model_removes_errors(model, speech):
    frames, said = speech
    usual = lmkit.CTCDecoder(model, LABELS).decode_batch(frames)
    wide = lmkit.CTCDecoder(model, LABELS, beam=400).decode_batch(frames[:10])
    assert sum(map(str.__eq__, usual, wide)) >= 9
    alone = lmkit.CTCDecoder(model, LABELS, 0, 0).decode_batch(frames)
    errors = lmkit.word_error_rate(usual, said)
    assert errors.errors == sum(map(word_errors, said, usual)) < sum(map(word_errors, said, alone)) / 2
    assert (
        errors.interval[0] < errors.rate == errors.errors / len(" ".join(said).split()) < errors.interval[1]
    )


def test_threads_padding_logits_and_pickling_change_nothing(speech):
    frames = speech[0][:12]
    decoder = lmkit.CTCDecoder(lmkit.train(TEXT, threads=3), LABELS, 0.8, lexicon=True, hotwords=["cb"])
    expected = list(map(decoder.decode, frames))
    assert decoder.decode_batch(iter(frames)) == expected
    assert [found[0].text for found in decoder.nbest_batch(frames, 8)] == expected
    assert decoder.nbest_batch(frames, 3) == [decoder.nbest(one, 3) for one in frames]
    assert pickle.loads(pickle.dumps(decoder)).nbest(frames[0]) == decoder.nbest(frames[0])
    assert decoder.nbest(frames[0] + 7)[0].score == pytest.approx(decoder.nbest(frames[0])[0].score, abs=1e-3)
    for padding in (0, -100):
        batch = np.full((len(frames), max(map(len, frames)) + 2, 5), padding, np.float64, order="F")
        for row, one in zip(batch, frames, strict=True):
            row[: len(one)] = one
        assert decoder.decode_batch(batch) == expected


def test_fitting_leaves_bad_weights(model, speech):
    frames, said = speech[0][:15], speech[1][:15]
    decoder = lmkit.CTCDecoder(model, LABELS, 0.05, 4, beam=10)
    before = lmkit.word_error_rate(decoder.decode_batch(frames), said)
    assert decoder.fit(frames, said, beta=1).errors < before.errors / 2
    assert decoder.alpha > 0.1 and decoder.beta == 1


def test_word_times(model):
    (found,) = lmkit.CTCDecoder(model, LABELS).nbest(spoken(" ab  cab a"), 1)
    assert found.words == (("ab", 3, 8), ("cab", 15, 23), ("a", 27, 29))
    (found,) = lmkit.CTCDecoder(model, PIECES).nbest(spoken(["▁a", "b", "▁b", "a"], PIECES), 1)
    assert found.words == (("ab", 0, 5), ("ba", 6, 11))


def test_a_long_recording(model):
    said = " ".join(sentences(150, seed=2))
    assert lmkit.CTCDecoder(model, LABELS).decode(spoken(said, blur=0.5)) == said


def test_a_clear_unknown_word_is_kept_and_a_hot_word_wins(model):
    assert lmkit.CTCDecoder(model, LABELS).decode(spoken("a cbcb ba")) == "a cbcb ba"
    frames = spoken("a cab ba", clarity=5.5)
    assert lmkit.CTCDecoder(model, LABELS).decode(frames) == "a cab ba"
    assert lmkit.CTCDecoder(model, LABELS, hotwords=["cabc"], hotword_weight=13).decode(frames) == "a cabc ba"


def test_clear_speech_still_gives_as_many_transcripts_as_asked(model):
    found = lmkit.CTCDecoder(model, LABELS).nbest(spoken("a ab", clarity=12), 5)
    assert found[0].text == "a ab" and len({one.text for one in found}) == 5


def test_there_is_always_a_transcript(model):
    decoder = lmkit.CTCDecoder(model, LABELS, lexicon=["cab"], beam=1)
    assert decoder.decode(np.zeros((0, 5))) == ""
    certain = np.where(np.eye(5)[[4, 2, 3, 1, 4, 2]] == 1, 0, -np.inf)
    assert decoder.decode(certain) == "cab"  # The last word is cut off.
    assert decoder.decode(certain[[1, 1, 2]]) == ""
    assert lmkit.CTCDecoder(model, LABELS, beam=1).decode(certain) == "cab ca"
    extreme = log_softmax(np.random.default_rng(0).normal(0, 1e4, (50, 5)))
    for weight in (0, 1e6):
        assert math.isfinite(lmkit.CTCDecoder(model, LABELS, weight, -weight).nbest(extreme, 2)[0].score)
