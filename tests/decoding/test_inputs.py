"""Labels as acoustic models have them, and what `CTCDecoder` and `decode` refuse."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import invoke, printed, run, warnings
from speech import LABELS, log_softmax, sentences, spoken

import lmkit

SAID = ["ab ba", "cab b aa", "a"]
FRAMES = spoken(SAID[0])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("speech") / "model.lm"
    lmkit.train([*sentences(100), "é"]).save(path)
    return path


@pytest.mark.parametrize(
    ("labels", "columns", "text"),
    [
        (["<pad>", "<s>", "</s>", "<unk>", "|", "a", "b", "c"], [1, 5, 6, 4, 3, 6, 0, 5, 2], "ab ba"),
        ({"b": 1, "|": 2, "[UNK]": 3, "[PAD]": 4, "a": 0}, [0, 4, 0, 2, 1], "aa b"),
        ([" ", "a", "b"], [1, 3, 1, 0, 2], "aa b"),
        (["-", "|", "a", "b"], [2, 0, 2, 1, 3], "aa b"),
        (["_", "<space>", "a", "b"], [2, 0, 2, 1, 3], "aa b"),
        (["<blk>", "<pad>", "▁a", "b", "▁", "<0xC3>", "<0xA9>", "a"], [2, 3, 4, 5, 6], "ab é"),
        (["[PAD]", "a", "b", "##a", "##b"], [1, 4, 2, 3], "ab ba"),
        (["<pad>", "Ġa", "b", "ĠÃ", "©", "a"], [1, 2, 3, 4], "ab é"),
    ],
)
def test_labels_of_other_toolkits(path, labels, columns, text):
    frames = log_softmax(9 * np.eye(max(len(labels), max(columns) + 1))[columns])
    assert lmkit.CTCDecoder(path, labels).decode(frames) == text


def spoilt(value, columns=2):
    frames = FRAMES.copy()
    frames[3, columns] = value
    return frames


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (spoilt(np.nan), "frame 3 holds NaN"),
        (spoilt(np.inf), r"frame 3 holds \+inf"),
        (spoilt(-np.inf, slice(None)), "frame 3 holds only -inf"),
        (np.exp(FRAMES), "probabilities, where their logarithms"),
        (FRAMES.T, "transpose"),
        (FRAMES[None], "decode_batch"),
        (FRAMES[0], r"shape is \(5,\)"),
        (FRAMES[:, :4], "one label for each column"),
        (FRAMES.argmax(axis=1), "floats, not int64"),
        ([[0.0], [0.0, 0.0]], "differ in length"),
        ("speech.npy", "floats"),
    ],
)
def test_wrong_frames(path, frames, message):
    decoder = lmkit.CTCDecoder(path, LABELS)
    with pytest.raises(lmkit.UsageError, match=message):
        decoder.decode(frames)
    with pytest.raises(lmkit.UsageError, match=f"utterance 1: .*{message}"):
        decoder.decode_batch([FRAMES, frames])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": ["", " ", "я"]}, "train the model on text"),
        ({"labels": ["", "a", "a"]}, "'a' occurs 2 times"),
        ({"labels": " abc"}, "a list"),
        ({"labels": [0, 1]}, "a string"),
        ({"labels": {"a": 1, "": 2}}, "not 0 to 1"),
        ({"labels": []}, "no label spells"),
        ({"hotwords": {"cab": np.nan}}, "the weight of 'cab'"),
        ({"hotwords": "cab"}, "a list of strings"),
        ({"lexicon": []}, "no words"),
        ({"lexicon": ["x"]}, "cannot spell"),
        ({"alpha": -1}, "alpha must be"),
        ({"beta": np.nan}, "beta must be"),
        ({"beam": 0}, "beam must be"),
        ({"model": LABELS}, "first argument is a Model"),
    ],
)
def test_wrong_arguments(path, arguments, message):
    with pytest.raises(lmkit.UsageError, match=message):
        lmkit.CTCDecoder(**{"model": path, "labels": LABELS, **arguments})


def test_doubtful_labels_are_reported(path, caplog):
    lmkit.CTCDecoder(path, LABELS)
    assert not warnings(caplog)
    lmkit.CTCDecoder(path, ["", " ", "a"])
    lmkit.CTCDecoder(path, ["", "a", "b", "c"])
    lmkit.CTCDecoder(path, LABELS, lexicon=["a", "x", "y"])
    few, no_space, unspelt = warnings(caplog)
    assert "spell only" in few and "no label ends a word" in no_space and "2 lexicon words" in unspelt


def save(name, **changes):
    frames = [spoken(text) for text in SAID]
    arrays = {
        "logprobs": np.concatenate(frames).astype(np.float16),
        "lengths": list(map(len, frames)),
        "labels": LABELS,
        "references": [*SAID[:2], "b"],
    }
    np.savez(name, **{key: value for key, value in (arrays | changes).items() if value is not None})
    return name


def test_the_command_reports_weights_and_errors(path):
    done = run("decode", path, "-", "--valid", save("valid.npz"), stdin=Path(save("test.npz")).read_bytes())
    assert done.stdout.decode().splitlines() == SAID
    assert b"fitted weights: --alpha 0.8 --beta 0.5" in done.stderr
    assert b"word error rate: 16.67% (95% interval" in done.stderr


def test_lists_and_json(path):
    rows = [
        line.split("\t")
        for line in printed("decode", path, save("a.npz"), "a.npz", "--nbest", 2).splitlines()
    ]
    assert [row[0] for row in rows] == list("001122334455") and [row[2] for row in rows[::2]] == SAID * 2
    record = json.loads(printed("decode", path, "a.npz", "--json").splitlines()[0])
    assert 0.9 < record["words"][1].pop("confidence") <= 1
    assert record["words"][1] == {"word": "ba", "start": 9, "end": 14}
    assert record["score"] == pytest.approx(float(rows[0][1]), abs=0.01)


def test_the_command_takes_a_lexicon_and_hot_words(path):
    Path("lexicon.txt").write_text("ab a b |\r\nbb b b |\r\n")
    assert printed("decode", path, save("a.npz"), "--lexicon", "lexicon.txt").startswith("ab bb\n")
    assert printed("decode", path, "a.npz", "--hotword", "bc", "--hotword-weight", 50).startswith("bc bc")
    save("b.npz", logprobs=spoken("cbcb"), lengths=None, references=None)
    assert printed("decode", path, "b.npz") == "cbcb\n" != printed("decode", path, "b.npz", "--closed")


@pytest.mark.parametrize(
    "labels",
    [
        json.dumps(LABELS).encode(),
        json.dumps({"c": 4, "<pad>": 0, "|": 1, "a": 2, "b": 3}, indent=1).encode("utf-16"),
        b"\n \na\nb\nc",
        b"\xef\xbb\xbf<blk> 0\r\n  1\r\na 2 \r\nb  3\r\nc 4\r\n#0 5\r\n\r\n",
        gzip.compress(b"<pad>\t0\n|\t-1.5\na\t-2\nb\t-3\nc\t-4\n"),
    ],
)
def test_files_of_labels(path, labels):
    Path("labels").write_bytes(labels)
    np.save("one.npy", FRAMES)
    np.save("batch.npy", [FRAMES, spoken("aa cc")])
    assert printed("decode", path, "one.npy", "batch.npy", "--labels", "labels") == "ab ba\nab ba\naa cc\n"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"logprobs": None}, "no array `logprobs`"),
        ({"logprobs": np.array([FRAMES, FRAMES[1:]], object)}, "pickled"),
        ({"logprobs": np.zeros(3)}, "shape"),
        ({"logprobs": np.full((42, 5), np.nan)}, "utterance 0: frame 0 holds NaN"),
        ({"lengths": [1, 2]}, "does not fit"),
        ({"lengths": [1.5]}, "whole numbers"),
        ({"labels": [1, 2]}, "not a list of strings"),
        ({"labels": LABELS[:4]}, "one label for each column"),
        ({"references": ["a"]}, "1 reference for 3 utterances"),
    ],
)
def test_wrong_files(path, changes, message):
    code, line = invoke("decode", path, save("bad.npz", **changes), "-o", "out.txt")
    assert code == 1 and line.startswith("error: bad.npz: ") and message in line
    assert not Path("out.txt").exists()


def test_files_that_do_not_go_together(path):
    def message(*arguments):
        return invoke("decode", path, *arguments, "-o", "out.txt")[1]

    assert "give --labels" in message(save("a.npz", labels=None))
    assert "labels differ" in message(save("a.npz"), save("b.npz", labels=LABELS[::-1]))
    assert "which --valid needs" in message("a.npz", "--valid", save("b.npz", references=None))
    assert "not NumPy's" in message(path)
    whole = Path("a.npz").read_bytes()
    for damaged in (whole[:300], whole[:300] + b"x" + whole[301:], b"\x93NUMPY\x01\x00\x08\x00{'descr'"):
        Path("cut.npz").write_bytes(damaged)
        assert "cut.npz: the file is" in message("cut.npz")
