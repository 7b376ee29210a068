"""Hot words pay only as whole phrases."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import run, warnings
from reference.ctc import transcripts
from speech import LABELS, noise, sentences, spoken

import lmkit

PHRASES = ["a", "a a", "a b", "a b a", "b a", "b a b", "ab", "ab a", "b b", "c", "ba"]


@pytest.fixture(scope="module")
def model():
    return lmkit.train([*sentences(100), "a b c ab ba"], order=2)


def bonus(text, weights):
    """From the left, the longest phrase that starts at a word takes its words."""
    words, total = text.split(), 0
    while words:
        size = max((n for n in range(1, len(words) + 1) if " ".join(words[:n]) in weights), default=0)
        total += weights[" ".join(words[:size])] if size else 0
        words = words[max(size, 1) :]
    return total


def some_weights(seed):
    rng = np.random.default_rng(seed)
    return {str(phrase): float(rng.uniform(-2, 6)) for phrase in rng.choice(PHRASES, 6, replace=False)}


@pytest.mark.parametrize("seed", range(8))
def test_the_search_equals_brute_force(model, seed):
    frames, weights = noise(seed, 5, 5), some_weights(seed)
    scores = {text: score + bonus(text, weights) for text, score in transcripts(frames, LABELS).items()}
    with_model = {
        text: score + 0.8 * math.log(10) * model.score(text) + 0.5 * len(text.split())
        for text, score in scores.items()
        if all(word in model for word in text.split())
    }
    for source, expected in ((None, scores), (model, with_model)):
        decoder = lmkit.CTCDecoder(source, LABELS, beam=10_000, lexicon=source is not None)
        found, best = decoder.nbest(frames, 5, hotwords=weights), sorted(expected.values(), reverse=True)[:5]
        assert [one.score for one in found] == pytest.approx(best, abs=1e-3)
        assert [expected[one.text] for one in found] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_rescoring_counts_the_same_phrases(seed):
    rng, weights = np.random.default_rng(seed), some_weights(seed)
    texts = [" ".join(rng.choice(["a", "b", "ab"], 12)) for _ in range(40)]
    rows = [(str(i), 0.0, text) for i, text in enumerate(texts)]
    for margin, wins in ((-0.01, True), (0.01, False)):
        rivals = [(str(i), bonus(text, weights) + margin, "x") for i, text in enumerate(texts)]
        best = lmkit.rescore(None, rows + rivals, hotwords=weights).best
        assert list(best.values()) == (texts if wins else ["x"] * len(texts))


def test_a_calls_list_replaces_the_decoders_and_settings_can_change():
    decoder, frames = lmkit.CTCDecoder(None, LABELS, hotwords={"A, Cab": 5}), spoken("a cab")

    def gain(**options):
        (found,) = decoder.nbest(frames, 1, **options)
        return found.score - found.acoustic_score

    assert (gain(), gain(hotwords={"cab": 2}), gain(hotwords=[])) == pytest.approx((5, 2, 0), abs=1e-4)
    decoder.hotwords, decoder.hotword_weight = ["cab"], 1
    assert gain() == pytest.approx(1, abs=1e-4)
    with pytest.raises(AttributeError):
        decoder.beam_width = 5


def test_an_entry_that_cannot_be_spelt_is_skipped(model, caplog):
    decoder = lmkit.CTCDecoder(model, LABELS, hotwords={"cabc": 13, "r2d2": 13})
    assert decoder.decode(spoken("a cab ba", clarity=5.5)) == "a cabc ba"
    assert len(warnings(caplog)) == 1 and "r2d2" in warnings(caplog)[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_hot_words(encoding):
    Path("hot.txt").write_bytes("Cabc\t13\r\n\r\nb a\r\n".encode(encoding))
    assert lmkit.CTCDecoder(None, LABELS, hotwords=Path("hot.txt")).hotwords == {"Cabc": 13, "b a": None}
    np.savez("speech.npz", logprobs=spoken("a cab ba", clarity=5.5), labels=LABELS)
    assert run("decode", "--no-model", "speech.npz", "--hotwords", "hot.txt").stdout == b"a cabc ba\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a\nNestl\xe9\n", "hot.txt:2: the bytes are not UTF-8; save the list as UTF-8"),
        (b"Name,Weight\r\ncab,16\r\n", "hot.txt:2: .* put a tab before"),
        (b"ab\ncab; 1.5", "hot.txt:2: .* put a tab before"),
        (b"ab, cab, ba\n", "may be a list"),
        (b"ab\tmuch\n", "not a weight"),
    ],
)
def test_files_that_could_be_misread(content, message):
    Path("hot.txt").write_bytes(content)
    with pytest.raises(lmkit.DataError, match=message):
        lmkit.CTCDecoder(None, LABELS, hotwords=Path("hot.txt"))


@pytest.mark.parametrize(("value", "message"), [("ab, cab", "its own --hotword"), ("a.npz", "as --hotwords")])
def test_a_list_in_the_place_of_a_phrase(value, message):
    np.savez("a.npz", logprobs=spoken("a"), labels=LABELS)
    done = run("decode", "--no-model", "a.npz", "--hotword", value, code=2)
    assert message in done.stderr.decode()


def test_a_list_with_a_long_run_of_digits_is_read_at_once(tmp_path):
    (tmp_path / "hot.txt").write_text("a\t" + "1" * 200_000 + "x\n")
    with pytest.raises(lmkit.DataError, match="is not a weight"):
        lmkit.CTCDecoder(None, ["", " ", "a"], hotwords=tmp_path / "hot.txt")
