"""Word lists, and the other limits on the vocabulary."""

from pathlib import Path

import pytest
from helpers import sample_lines, warnings

import lmkit
from lmkit.estimators.methods import METHODS

LISTS = {
    "plain": b"b\nz\n",
    "windows": b"\xef\xbb\xbfb\r\n\r\nz",
    "marks": b"<s>\n</s>\n<unk>\nb\nz\nb\n",
    "counts": b"b 1\nz 2\n",
    "one-line": b"b z\n",
    "kaldi": b"<eps>\t0\n<s>\t1\nb\t2\nz\t3\n#0\t4\n</s>\t5\n",
    "uniq": b"      2 \n     12 b\n      3 z\n",
    "sentencepiece": b"<unk>\t0\n<s>\t0\n</s>\t0\nb\t-3.1\nz\t-1e-3\n",
    "thousands": b"b\t1,200\nz\t2\n",
    "a-number-missing": b"<unk>\t2\nb\t1\nz\n",
}


def vocabulary(lines, **options):
    return set(lmkit.train(lines, **options).vocabulary[3:])


def about_words(caplog):
    return [warning for warning in warnings(caplog) if "discounts" not in warning]


@pytest.mark.parametrize("form", LISTS)
def test_forms_of_word_lists(form, caplog):
    Path("words").write_bytes(LISTS[form])
    assert vocabulary(["a b"], vocab="words") == {"b", "z"}
    assert not about_words(caplog)


@pytest.mark.parametrize(
    "lines", [["a", "1990", "apollo 11"], ["a", "b", "apollo 11", "route 66", "dos 3.1"]]
)
def test_numbers_and_phrases_in_a_plain_list_are_words(lines, caplog):
    assert vocabulary(["a"], vocab=lines) == set(" ".join(lines).split())
    assert "several words" in about_words(caplog)[0]


def test_titles_are_left_out_with_a_warning(caplog):
    assert vocabulary(["b"], vocab=["word count", "b 2", "z 1"]) == {"b", "z"}
    assert "titles" in about_words(caplog)[0]


def test_words_may_look_like_numbers():
    assert vocabulary(["3.5"], vocab=["12 3.5", "7 1,000"]) == {"3.5", "1,000"}


@pytest.mark.parametrize(
    ("options", "share", "remedy"),
    [
        ({"vocab": ["A", "B"]}, 100, "--vocab"),
        ({"vocab": ["a,3", "b"]}, 80, "--vocab"),
        ({"min_count": 4}, 100, "--min-count"),
    ],
)
def test_limits_that_take_most_of_the_text_warn(options, share, remedy, caplog):
    lmkit.count(["a a a b c <unk> <unk>"], **options)
    (warning,) = warnings(caplog)
    assert warning.startswith(f"{share}% of the text is outside the vocabulary") and remedy in warning


def test_text_that_is_unknown_already_does_not_warn(caplog):
    lmkit.count(["a a b <unk> <unk> <unk> <unk>"], max_vocab=1)
    assert not warnings(caplog)


@pytest.mark.parametrize("method", [*METHODS, "mix"])
def test_validation_text_in_another_case_warns(method, caplog):
    text = sample_lines("valid", 20)
    valid = [line.upper() for line in text[:5]]
    if method == "mix":
        lmkit.mix([lmkit.train(text)] * 2, valid=valid)
    else:
        lmkit.train(text, method, 2, valid=valid, **({"max_topics": 1} if method == "hpyd" else {}))
    (warning,) = about_words(caplog)
    assert "of the words are unknown; --normalize lower would make most of them known" in warning


@pytest.mark.parametrize(
    ("written", "steps"),
    [
        ("The Café , Then Home .", "lower"),
        ("the café, then home.", "split-punctuation"),
        ("The Café, Then home.", "lower,split-punctuation"),
        ("the cafe\u0301 , then home .", "nfc"),
    ],
)
def test_the_warning_names_the_steps_that_would_mend_the_text(written, steps, caplog):
    model = lmkit.train(["the café , then home ."], "wb")
    model.evaluate([written] * 20)
    (warning,) = warnings(caplog)
    assert f"--normalize {steps} " in warning


def test_a_word_list_is_normalised_as_the_text_is():
    options = {"normalize": "lower,split-punctuation", "vocab": ["Paris", "in", "U.S."]}
    model = lmkit.train(["In Paris, not in the U.S."], "wb", **options)
    assert set(model.vocabulary[3:]) == {"paris", "in", "u", "s", "."}
