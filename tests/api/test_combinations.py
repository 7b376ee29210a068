"""Features that must also work together."""

import json
import re

import pytest
from helpers import printed, sample_lines, warnings
from subwords import byte_level, sentencepiece_model

import lmkit

LINES = [line for line in sample_lines("train", 120) if line]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "test.txt").write_text(f"the congress\nthe {'zq' * 40} of the\n")


@pytest.mark.parametrize("cache", [[], ["--cache"]])
def test_srilms_report_takes_no_long_spelling_for_a_zero(here, cache):
    lmkit.train(LINES, "wb", spell=True).save("model.lm")
    report = printed("eval", "model.lm", "test.txt", "--format", "srilm", *cache)
    expected = json.loads(printed("eval", "model.lm", "test.txt", "--json", *cache))
    assert "0 OOVs\n0 zeroprobs" in report
    assert float(re.search(r"logprob= (\S+)", report)[1]) == pytest.approx(expected["log10_prob"])


def test_a_comparison_shows_both_models_bits_per_byte(here):
    lmkit.train(LINES, "wb", spell=True).save("words.lm")
    lmkit.train(LINES, "wb", spell=True, chars=True).save("chars.lm")
    report = printed("eval", "words.lm", "test.txt", "--against", "chars.lm")
    expected = [lmkit.load(name).evaluate("test.txt").bits_per_byte for name in ("words.lm", "chars.lm")]
    assert re.findall(r"bits per byte +(\S+)", report) == [f"{bits:.4f}" for bits in expected]


def test_a_comparison_blames_the_normaliser_and_not_equal_vocabularies(caplog):
    result = lmkit.train(LINES, "wb", normalize="lower").compare(lmkit.train(LINES, "wb"), LINES)
    (message,) = warnings(caplog)
    assert not result.comparable and "normalised by lower" in message and "vocabularies" not in message


def test_token_ids_have_no_size_in_bytes():
    figures = lmkit.train([[5, 7, 9], [5, 9]], "wb", eos_id=0).evaluate([[5, 7]]).to_dict()
    assert figures["bytes"] is None and figures["bits_per_byte"] is None


@pytest.mark.parametrize("tokenizer", [sentencepiece_model, byte_level])
def test_a_phrase_keeps_its_marks_under_a_tokenizer(tokenizer):
    counts = lmkit.count(["the", "the a", "a the", "the"], order=5, tokenizer=tokenizer())
    expected = {"<s> the": 3, "<s> the </s>": 2, "<s>": 4, "</s>": 4, "<s> </s>": 0, "<s> a": 1}
    assert {phrase: counts.frequency(phrase) for phrase in expected} == expected


def test_the_start_of_a_word_is_normalised_like_the_text():
    model = lmkit.train(["Don't go", "done , Élan", "ΟΣΑ"], "wb", normalize="speech,strip-accents")
    expected = {
        "DO": {"don't", "done"},
        "Don’": {"don't"},
        "É": {"elan"},
        "ΟΣ": {"οσα"},
        "<u": {"<unk>"},
        "?": set(),
    }
    assert {start: set(dict(model.predict("", 0, starts_with=start))) for start in expected} == expected
    pieces = lmkit.train(LINES, "wb", normalize="lower", tokenizer=sentencepiece_model())
    assert pieces.predict("of", starts_with="Th") == pieces.predict("of", starts_with="th") != []


def test_a_record_without_words_never_passes(tmp_path):
    texts = ["", "!!!", "zq zq", " \n ", "...\nThe Congress"]
    path = tmp_path / "pool.jsonl"
    path.write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
    model, wanted = lmkit.train(LINES, "wb", normalize="speech"), [False, False, True, False, True]
    assert model.filter(texts, keep=2).mask.tolist() == wanted
    assert model.filter(path, field="text", max_perplexity=1e30).mask.tolist() == wanted
    assert lmkit.select(path, LINES, field="text", normalize="speech", keep=5).mask.tolist() == wanted
    assert model.perplexities(texts)[0] == pytest.approx(model.perplexity(""))
