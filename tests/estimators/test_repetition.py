"""Training text that repeats itself, and validation text that is not held out."""

from collections import Counter

import pytest
from helpers import sample_lines, saved, warnings

import lmkit
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import inputs_of
from lmkit.corpus.splitting import split_text
from lmkit.runtime.workspace import Workspace

LINES, VALID, TEST = sample_lines("train", 1500), sample_lines("valid", 300), sample_lines("test", 300)
DOCUMENTS = [[*LINES[start : start + 50], ""] for start in range(0, len(LINES), 50)]
CLEAN = [line for document in DOCUMENTS for line in document]
REPEATED = {
    "twice": CLEAN * 2,
    "three times": CLEAN * 3,
    "a third twice": CLEAN + [line for document in DOCUMENTS[::3] for line in document],
    "each line twice": [line for line in CLEAN for _ in range(2)],
}


def says_repeated(caplog):
    return any("text is repeated" in line for line in warnings(caplog))


@pytest.fixture(scope="module")
def clean_perplexity():
    return lmkit.train(CLEAN, "ensemble", 3).evaluate(TEST).perplexity


@pytest.mark.parametrize("name", REPEATED)
def test_copies_do_not_mislead_the_gate(name, clean_perplexity, caplog):
    perplexity = lmkit.train(REPEATED[name], "ensemble", 3).evaluate(TEST).perplexity
    assert perplexity == pytest.approx(clean_perplexity, rel=0.05)
    assert says_repeated(caplog)


@pytest.mark.parametrize("copies", [1, 2, 3])
@pytest.mark.parametrize("method", ["mkn", "kn", "wb", "katz", "hpy", "plre", "class"])
def test_each_trainer_names_repetition(method, copies, caplog):
    options = {"hpy": {"burn_in": 1, "samples": 1}, "plre": {"rank": 2, "iterations": 2}}.get(method, {})
    lmkit.train(LINES[:300] * copies, method, **options)
    assert says_repeated(caplog) == (copies > 1)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_characters_of_a_closed_vocabulary_are_not_repetition(order, caplog):
    """Every word occurs twice or more, so few n-grams of characters occur once."""
    words = [line.split() for line in sample_lines("train", 3000)]
    seen = Counter(word for line in words for word in line)
    text = [[word for word in line if seen[word] > 1] for line in words]
    lmkit.train(text[:2700], order=order, chars=True, valid=text[2700:])
    assert not says_repeated(caplog)
    assert not any("training text" in line for line in warnings(caplog))


@pytest.mark.parametrize("valid", [LINES, LINES[::-1], LINES[200:500]], ids=["all", "reordered", "a part"])
@pytest.mark.parametrize("source", [LINES, lmkit.count(LINES)], ids=["text", "counts"])
def test_validation_text_from_the_training_text_is_refused(source, valid):
    with pytest.raises(lmkit.DataError, match="is in the training text"):
        lmkit.train(source, valid=valid)


@pytest.mark.parametrize("method", ["mkn", "wb", "plre", "ensemble"])
def test_a_mixture_is_not_fitted_on_the_text_of_one_part(method):
    models = [lmkit.train(LINES), lmkit.train(VALID, method, 3)]
    with pytest.raises(lmkit.DataError, match=f"is in the training text of .*{method}"):
        lmkit.mix(models, valid=VALID[:100], exact=True)
    assert min(lmkit.mix(models, valid=TEST, exact=True).info()["weights"]) > 0.1


def test_a_mixture_is_fitted_on_the_part_that_is_held_out(caplog):
    models = [lmkit.train(LINES), lmkit.train(VALID)]
    weights = [lmkit.mix(models, valid=valid).info()["weights"] for valid in (TEST, TEST + VALID)]
    assert weights[1] == pytest.approx(weights[0], abs=0.06)
    assert sum("is left out of the tuning" in line for line in warnings(caplog)) == 1


def test_what_the_training_text_has_is_left_out_of_the_tuning(caplog):
    held_out = lmkit.train(LINES, valid=VALID)
    assert not warnings(caplog)
    mixed = lmkit.train(LINES, valid=VALID + LINES[:300])
    assert "is in the training text too" in warnings(caplog)[0]
    assert mixed.evaluate(TEST).perplexity == pytest.approx(held_out.evaluate(TEST).perplexity, rel=0.005)
    assert saved(held_out) != saved(lmkit.train(LINES))


def test_a_split_puts_no_copy_of_the_training_text_into_the_test():
    with Workspace(1) as work:
        text = split_text(inputs_of(CLEAN * 2), Reader(), 0, work)
    test = [line for line in text.test.splitlines() if line]
    assert sum(map(set(text.train.splitlines()).__contains__, test)) < 0.02 * len(test)
