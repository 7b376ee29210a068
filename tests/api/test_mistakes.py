"""Arguments that Python would accept, and that would give a wrong model or lose a file."""

import io
from pathlib import Path

import numpy as np
import pytest
from helpers import warnings

import lmkit

TEXT = ["a b", "", "b c"]
RECORD = {"text": "a b"}


class Frame:
    columns = ("text",)

    def __iter__(self):
        return iter(self.columns)


def closed():
    with io.BytesIO(b"a b\n") as file:
        return file


@pytest.mark.parametrize("chars", [False, True])
@pytest.mark.parametrize(
    "use", ["score", "perplexity", "full_scores", "distribution", "predict", "score_batch", "evaluate"]
)
def test_a_record_is_not_its_keys(use, chars):
    with pytest.raises(lmkit.UsageError, match=r"not (dict|\{'text')|list of sentences"):
        getattr(lmkit.train(TEXT, chars=chars), use)(RECORD)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: lmkit.train([RECORD]), "a sentence is a string"),
        (lambda: lmkit.train(RECORD), "not dict"),
        (lambda: lmkit.train(Frame()), "not Frame"),
        (lambda: lmkit.train(TEXT, vocab=100), "give max_vocab"),
        (lambda: lmkit.train(TEXT, temp_dir=3), "must be a path"),
        (lambda: lmkit.train(TEXT, chars="false"), "True or False"),
        (lambda: lmkit.train(closed()), "the file is closed"),
        (
            lambda: lmkit.train(io.TextIOWrapper(io.BytesIO(b"caf\xe9\n"), "utf-8")),
            "not utf-8; pass the path",
        ),
        (lambda: lmkit.train("a b " * 2000), "^.{,150}not the text itself$"),
        (lambda: lmkit.load("a\0b"), "is no path"),
        (lambda: lmkit.train(TEXT).save("a\0b"), "no file name"),
    ],
)
def test_a_wrong_argument_is_an_error_of_ours(call, cause):
    with pytest.raises(lmkit.Error, match=cause):
        call()


@pytest.mark.parametrize("collection", [iter, set, np.array])
def test_file_names_that_are_read_as_sentences_warn(collection, caplog):
    Path("a.txt").write_text("a b\n")
    lmkit.count(collection(["a.txt"]))
    assert "pass a list" in warnings(caplog)[0]


@pytest.mark.parametrize(
    "call",
    [
        lambda model, _: model.save_arpa("text", adapt="text"),
        lambda model, _: model.write_scores("text", "model"),
        lambda model, file: model.write_scores(file, "text"),
        lambda _, file: lmkit.train(file, "hpy", trace="text"),
    ],
)
def test_an_input_is_never_the_output(call):
    Path("text").write_text("\n".join(TEXT))
    lmkit.train("text", "hpyd", samples=1).save("model")
    before = [Path(name).read_bytes() for name in ("text", "model")]
    with open("text") as file, pytest.raises(lmkit.UsageError, match="also an input"):
        call(lmkit.load("model"), file)
    assert [Path(name).read_bytes() for name in ("text", "model")] == before
