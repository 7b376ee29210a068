"""No output replaces an input or another output, and the outputs of a folder appear together."""

import os
import shutil
from pathlib import Path

import pytest
from helpers import invoke, sample_lines

import lmkit
from lmkit.scoring import filtering


@pytest.fixture
def model(sample_model):
    os.mkdir("out")
    for name in ("a.txt", "b.txt", "out/a.txt"):
        Path(name).write_text("\n".join(sample_lines("test", 20)))
    shutil.copy(sample_model, "model.lm")
    return lmkit.load("model.lm")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("args", "role"),
    [
        ("filter model.lm a.txt --keep 5 --plot a.png -o a.png", "another output"),
        ("filter model.lm b.txt --keep 5 --plot link.png", "an input"),
        ("score model.lm a.txt --cache --valid out/a.txt -o out/", "an input"),
        ("select a.txt --domain out/a.txt --keep 5 -o out/", "an input"),
        ("score model.lm out/a.txt -o out/", "an input"),
    ],
)
def test_an_output_in_use_is_refused(args, role, model):
    os.symlink("b.txt", "link.png")
    before = contents()
    code, message = invoke(*args.split())
    assert code == 2 and f"also {role}" in message
    assert contents() == before


def test_a_bad_second_input_replaces_no_output(model):
    Path("b.txt").write_bytes(b"caf\xe9\n")
    before = contents()
    with pytest.raises(lmkit.DataError, match=r"b\.txt:1"):
        model.write_scores(["a.txt", "b.txt"], "out/")
    assert contents() == before and os.listdir("out") == ["a.txt"]


def test_an_input_that_changes_between_the_passes_is_refused(model, monkeypatch):
    write = filtering.Executor.write

    def write_after_a_change(*args):
        Path("a.txt").write_text("\n".join(sample_lines("train", 20)))
        return write(*args)

    monkeypatch.setattr(filtering.Executor, "write", write_after_a_change)
    with pytest.raises(lmkit.DataError, match=r"a\.txt: the input changed"):
        model.filter("a.txt", "kept.txt", keep=5)
    assert not os.path.exists("kept.txt")


@pytest.mark.parametrize(
    ("method", "options"),
    [("write_scores", {}), ("filter", {"keep": 1})],
)
def test_a_tokenizer_is_an_input(method, options, model):
    tokenizers = pytest.importorskip("tokenizers")
    tokenizers.Tokenizer(tokenizers.models.WordLevel({"?": 0}, "?")).save("tokenizer.json")
    with pytest.raises(lmkit.UsageError, match="also an input"):
        getattr(model, method)("a.txt", "tokenizer.json", tokenizer="tokenizer.json", **options)
