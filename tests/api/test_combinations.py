"""Features that must also work together."""

import json
import re

import numpy as np
import pytest
from helpers import invoke, printed, sample_lines, warnings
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


def test_token_ids_are_not_given_an_empty_text(tmp_path):
    model = lmkit.train([[5, 7, 9], [5, 9]], "wb", eos_id=0)
    with pytest.raises(lmkit.UsageError, match="no text"):
        model.write_scores([[5, 7]], tmp_path / "scores", with_text=True)


@pytest.mark.parametrize("form", [list, np.array])
def test_each_sequence_of_ids_is_a_document_of_its_own(form):
    rows = [[5, 7, 9], [5, 7, 9], [9, 9, 5]]
    model = lmkit.mix([lmkit.train([[5, 7, 9], [5, 9]], "wb", eos_id=0)], exact=True, cache=0.5)
    alone = [model.perplexity(row) for row in rows]
    assert model.perplexities(form(rows)) == pytest.approx(alone)
    assert model.filter(form(rows), keep=1, follow=True).scores == pytest.approx(alone)


def test_compare_says_that_it_needs_text(here):
    np.save("ids.npy", np.arange(500) % 7)
    assert "these are token ids" in invoke("compare", "ids.npy")[1]


def test_a_distilled_model_is_not_said_to_keep_more_than_there_was(here, capsys):
    lmkit.train(LINES[:20], "class", order=2, classes=5).save("class.lm")
    assert invoke("prune", "class.lm", "--size", "2x", "-o", "large.lm") == (0, None)
    assert re.search(r"n-grams by order: [\d,]+; [\d,]+\n", capsys.readouterr().err)
