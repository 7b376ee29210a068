"""train-class."""

import math
from collections import Counter
from itertools import pairwise

import pytest
from helpers import assert_normalised, invoke, printed, saved, warnings, zipf_sentences

import lmkit

TEXT = zipf_sentences(300, 30)


def likelihood(classes):
    """The log likelihood of TEXT under the class bigram model, but for a constant."""
    rows = [["<s>", *(classes[word] for word in line.split()), "</s>"] for line in TEXT]
    pairs = Counter(pair for row in rows for pair in pairwise(row))
    left, right = (Counter(pair[side] for pair in pairs.elements()) for side in (0, 1))
    return sum(n * math.log(n / left[a] / right[b]) for (a, b), n in pairs.items())


def test_no_single_move_improves_the_classes():
    classes = lmkit.train(TEXT, "class", classes=5, passes=50).classes()
    best = likelihood(classes)
    assert len(set(classes.values())) == 5
    for word in classes:
        for other in set(classes.values()):
            assert likelihood({**classes, word: other}) <= best + 1e-6


def test_it_finds_planted_classes():
    lines = [f"d{i % 3} a{i % 5} n{i % 7} v{i % 4}" for i in range(420)]
    classes = lmkit.train(lines, "class", classes=4).classes()
    assert len({(word[0], name) for word, name in classes.items()}) == len(set(classes.values())) == 4


def test_it_is_kneser_ney_of_the_classes_times_a_words_share():
    model = lmkit.train(TEXT, "class", order=3, classes=12)
    classes, counts = model.classes(), Counter(" ".join(TEXT).split())

    def rewritten(line):
        return " ".join(classes[word] for word in line.split())

    of_classes = lmkit.train(list(map(rewritten, TEXT)), order=3)
    totals = Counter(" ".join(map(rewritten, TEXT)).split())
    for line in zipf_sentences(20, 20, seed=3):
        shares = sum(math.log10(counts[word] / totals[classes[word]]) for word in line.split())
        assert model.score(line) == pytest.approx(of_classes.score(rewritten(line)) + shares, abs=1e-4)
    assert_normalised(model, ["", "w0", "w3 w1", "zz"])


def test_threads_and_counts_give_the_same_bytes():
    text = zipf_sentences(1500, 600)
    files = [saved(lmkit.train(text, "class", classes=20, threads=n)) for n in (1, 3)]
    assert files[0] == files[1] == saved(lmkit.train(lmkit.count(text), "class", classes=20))


def test_listed_words_that_the_text_lacks_get_some_probability():
    assert_normalised(lmkit.train(TEXT, "class", classes=4, vocab=["w0", "w1", "w2", "never"]), ["", "never"])


@pytest.mark.parametrize("layout", ["{0}\t{1}", "{1} {0} 7", "{1} 0.25 {0}"])
def test_listed_classes_can_be_given_again(tmp_path, layout):
    model = lmkit.train(TEXT, "class", classes=6)
    model.save(tmp_path / "model.lm")
    pairs = [line.split("\t") for line in printed("info", tmp_path / "model.lm", "--classes").splitlines()]
    (tmp_path / "map").write_text("".join(layout.format(*pair) + "\n" for pair in pairs))
    again = lmkit.train(TEXT, "class", class_map=tmp_path / "map")
    assert again.classes() == model.classes() == dict(pairs)
    assert again.evaluate(TEXT) == model.evaluate(TEXT)


def test_a_word_that_is_not_listed_is_a_class_by_itself(caplog):
    model = lmkit.train(["a b c", "b a d"], "class", class_map={"a": "c", "b": "c", "z": "y"})
    assert model.classes() == {"a": "c", "b": "c", "c": "c'", "d": "d", "z": "y"}
    assert "lacks 2 words" in warnings(caplog)[0]


def test_a_member_that_the_text_lacks_is_predicted_with_its_class():
    text = ["call ann now", "call bob now", "see it now"] * 3
    model = lmkit.train(text, "class", class_map={"ann": "NAME", "bob": "NAME", "eve": "NAME"})
    assert "eve" in model
    assert model.score("call ann now") > model.score("call eve now") > model.score("see eve now")
    assert_normalised(model, ["call", "call eve"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [("w0 A\nw1\n", "line 2"), ("w0 A\nw0 B\n", "two classes"), ("x A\n", "no word"), ("a b c\n", "columns")],
)
def test_a_bad_map_is_refused(tmp_path, content, cause):
    (tmp_path / "map").write_text(content)
    with pytest.raises(lmkit.DataError, match=cause):
        lmkit.train(TEXT, "class", class_map=tmp_path / "map")


def test_the_map_is_not_overwritten(tmp_path):
    (tmp_path / "map").write_text("w0 A\n")
    (tmp_path / "text").write_text("w0 w1\n")
    assert invoke("train-class", tmp_path / "text", "--class-map", tmp_path / "map", "-o", tmp_path / "map")[
        0
    ]
    assert (tmp_path / "map").read_text() == "w0 A\n"
