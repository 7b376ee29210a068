"""Text that is not what it is taken for gets a warning, and word lists give only their words."""

import io
import random
from pathlib import Path

import pytest
from helpers import SAMPLES, invoke, sample_lines, warnings

import lmkit

SENTENCES = ["we must act now", "yes, they said", "the people have spoken", "thank you all"]


def rows(form, header=""):
    return header + "".join(form.format(i=i, text=text) + "\n" for i, text in enumerate(SENTENCES))


SHAPES = {
    "array": ('[\n  {\n    "text": "we must"\n  }\n]\n', "JSON", "--field"),
    "csv": (rows('"{text}",{i}', "sentence,label\n"), "CSV", "--field"),
    "bars": (rows("LJ-{i}|{text}|{text}"), "CSV", "--field"),
    "tsv": (rows("c{i}\t{text}\ten", "id\tsentence\tlocale\n"), "TSV", "--field"),
    "kaldi": (rows("sw02001-A_00{i} {text}"), "Kaldi", "--skip-id"),
    "conllu": ("# text = Go\n1\tGo\tgo\tVERB\tVB\t_\t0\troot\t_\t_\n\n", "CoNLL-U", "awk"),
    "glued": (rows("<s>{text} </s>"), "glued", "space"),
    "japanese": ("今日はとても良い天気ですね。\n明日は雨が降るそうです。\n", "no spaces", "--chars"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_is_named_in_training_and_in_evaluation(shape, caplog, sample_model):
    text, *words = SHAPES[shape]
    Path("input").write_text(text, encoding="utf-8")
    for use in (lmkit.count, lmkit.load(sample_model).evaluate):
        caplog.clear()
        use("input")
        assert warnings(caplog)[0].startswith("input: ") and all(w in warnings(caplog)[0] for w in words)


@pytest.mark.parametrize(
    ("shape", "remedy"),
    [
        ("csv", {"field": "sentence"}),
        ("tsv", {"field": "sentence"}),
        ("kaldi", {"skip_id": True}),
    ],
)
def test_the_remedy_ends_the_warning(shape, remedy, caplog):
    Path("input").write_text(SHAPES[shape][0])
    counts = lmkit.count("input", **remedy)
    assert counts.info()["words"] == len(" ".join(SENTENCES).split())
    assert lmkit.train(counts, "wb").evaluate("input", **remedy).oovs == 0
    assert not warnings(caplog)


def test_characters_that_are_split_twice(caplog):
    lmkit.count(["g o <space> o n"])
    lmkit.count(io.BytesIO(SHAPES["japanese"][0].encode()), chars=True)
    assert not warnings(caplog)
    lmkit.count(["g o <space> o n"], chars=True)
    assert "already split" in warnings(caplog)[0]


def test_plain_text_gets_no_warning(caplog):
    lines = sample_lines("train", 3000)
    for start in range(0, len(lines), 60):
        lmkit.count(lines[start : start + random.Random(start).choice([3, 4, 60])], 1, threads=1)
    for text in (
        ["Well, yes", "No, never", "Oh, dear"],
        ["<s> a b </s>", "<s> c </s>", "<s> d </s>"],
        ["1990 was cold", "1990 was long", "1991 was not"],
        ["今日 は とても 良い 天気 です ね 。", "明日 は 雨 が 降る そう です 。"],
        ["[applause]", "{laughter}", "thank you"],
    ):
        lmkit.count(text, 1)
    assert not warnings(caplog)


@pytest.mark.parametrize("text", [SHAPES["japanese"][0] * 9, "мы должны действовать\n", "ok\n"])
def test_real_utf_16_is_read(text):
    assert lmkit.count(io.BytesIO(text.encode("utf-16-le")), encoding="utf-16-le", chars=True).info()["words"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (";;; a dictionary\n;;;\nread R IY1 D\nread(2) R EH1 D\nbook B UH1 K\n", "read book"),
        ("read 0.5 r_B iy_I d_E\nread 0.5 r_B eh_I d_E\nbook 1.0 b_B uh_I k_E\n<UNK> 1.0 spn\n", "read book"),
        ("## Vocab made by a tool\n##\n## Includes 2 words ##\nread\nbook\n", "read book"),
        ("#\n##\n##ing\n[UNK]\nread\n", "# ## ##ing read"),
        ("# 12\nread 3\nbook 1\n", "# read book"),
        ("<epsilon>\t0\nread\t1\nbook\t2\n", "read book"),
        ("<eps> 0\n<UNK> 1\nread 2\nbook 3\n#0 4\n<s> 5\n</s> 6\n", "read book"),
        ("we must act now\nthey have spoken\n", "we must act now they have spoken"),
    ],
    ids=range(8),
)
def test_a_word_list_gives_only_its_words(content, words):
    Path("list").write_text(content)
    assert set(lmkit.train(["read we must"], vocab="list").vocabulary[3:]) == set(words.split())


def test_eval_names_what_it_counts():
    lmkit.train(SAMPLES / "valid.txt", order=2, chars=True).save("chars.lm")
    Path("text").write_text("we act\n")
    assert invoke("eval", "chars.lm", "text", "-o", "report") == (0, None)
    assert ["characters", "6"] in [line.split() for line in Path("report").read_text().splitlines()]
