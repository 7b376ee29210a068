"""Other toolkits' labels, models of characters and n-best lists give the plain ones' result."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import run
from speech import LABELS, noise, sentences, spoken

import lmkit

TEXT = sentences(200)
SAID = "a ab cab"


@pytest.fixture(scope="module")
def model():
    return lmkit.train(TEXT, order=3)


@pytest.mark.parametrize(
    "content",
    [
        "| 1\na 2\nb 3\nc 4\n",
        "<ctc>\n|\na\nb\nc\n\n",
        "<pad>\n|\nA\nB\nC\n",
        json.dumps({"labels": LABELS, "is_bpe": False}),
        json.dumps({"eng": {"<pad>": 0, "|": 1, "a": 2, "b": 3, "c": 4}}),
    ],
)
def test_files_of_labels(model, content):
    model.save("model.lm")
    np.save("frames.npy", spoken(SAID))
    Path("labels").write_text(content)
    assert run("decode", "model.lm", "frames.npy", "--labels", "labels").stdout.decode() == f"{SAID}\n"


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (["", "a", "a@@", "b", "c@@"], ["a", "a@@", "b", "c@@", "a@@", "b"]),
        (["", "a</w>", "a", "b</w>", "c"], ["a</w>", "a", "b</w>", "c", "a", "b</w>"]),
        (["", "_a", "a", "b", "_c"], ["_a", "_a", "b", "_c", "a", "b"]),
    ],
)
def test_marks_of_pieces(model, labels, said):
    assert lmkit.CTCDecoder(model, labels).decode(spoken(said, labels)) == SAID


def test_a_blank_that_the_labels_do_not_show(model):
    frames = np.concatenate([spoken(SAID), *[spoken([""])] * 20])
    with pytest.raises(lmkit.UsageError, match="blank"):
        lmkit.CTCDecoder(model, LABELS[1:]).decode(frames)
    assert lmkit.CTCDecoder(model, LABELS[1:], blank=0).decode(frames) == SAID


def test_a_first_blank_that_hides_behind_a_silent_label(model):
    frames = np.concatenate([spoken(SAID, ["", "<s>", *LABELS[1:]])] * 3)
    frames = np.concatenate([frames, np.tile(frames[2], (60, 1))])
    with pytest.raises(lmkit.UsageError, match="blank"):
        lmkit.CTCDecoder(model, ["<s>", *LABELS[1:]]).decode(frames)
    named = lmkit.CTCDecoder(model, ["<s>", *LABELS[1:]], blank=0)
    assert named.decode(spoken(SAID, ["", "<s>", *LABELS[1:]])) == SAID


@pytest.mark.parametrize("space", ["_", "▁", "SPACE"])
def test_spellings_of_the_space_in_a_model_of_characters(space):
    def best(mark):
        model = lmkit.train([[mark if letter == " " else letter for letter in line] for line in TEXT])
        return lmkit.CTCDecoder(model, LABELS).nbest(noise(0, 12, 5), 1)[0]

    assert best(space).words == best("|").words and best(space).score == pytest.approx(best("|").score)


def test_a_lexicon_of_phones(model):
    labels = ["", "AE", "B", "K"]
    Path("lexicon").write_text("a AE\nab AE B\ncab K AE B\n")
    frames = spoken(["AE", "B", "K", "AE", "B"], labels)
    assert lmkit.CTCDecoder(model, labels, lexicon="lexicon").decode(frames) == "ab cab"


@pytest.mark.parametrize(
    ("layout", "content", "is_shown"),
    [
        ("nemo", "zz zz\t-1\na ab\t-1.5\nzz\t-1\na\t-1.5\n", False),
        ("kaldi", "0-1\t-1\tzz zz\n0-2\t-1.5\ta ab\n", False),
        ("moses", "0 ||| zz zz ||| F0= -1 ||| -1\n0 ||| a ab ||| F0= -1.5 ||| -1.5\n", True),
        ("fairseq", "S-0\tx\nH-0\t-1\tzz zz\nP-0\t-1 -1\nH-0\t-1.5\ta ab\nP-0\t-1 -2\n", True),
    ],
)
def test_layouts_of_lists(model, layout, content, is_shown):
    Path("lists").write_text(content)
    if not is_shown:
        with pytest.raises(lmkit.DataError, match=f"`layout` {layout}"):
            lmkit.rescore(model, "lists")
    assert lmkit.rescore(model, "lists", layout=None if is_shown else layout).best["0"] == "a ab"
