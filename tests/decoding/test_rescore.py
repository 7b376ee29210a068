import math
import random
from pathlib import Path

import pytest
from helpers import invoke, printed, run
from reference.ctc import word_errors
from speech import WORDS, sentences

import lmkit

SAID = dict(enumerate(sentences(60, seed=5)))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("rescore") / "model.lm"
    lmkit.train(sentences(300)).save(path)
    return path


def hypotheses(scale=1.0):
    """Each reference and four corruptions of it, shuffled, with scores that are mostly noise."""
    rng, rows = random.Random(0), []
    for key, text in SAID.items():
        for rate in (0, 0.4, 0.4, 0.4, 0.4):
            heard = " ".join(rng.choice(WORDS) if rng.random() < rate else word for word in text.split())
            rows.append((key, scale * round(rng.gauss(-10 - word_errors(text, heard), 1.5), 3), heard))
    rng.shuffle(rows)
    return rows


def write(name, lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))
    return name


def test_the_best_total_wins_in_every_format(path):
    model, rows, expected = lmkit.load(path), [*hypotheses(), (60, -1.0, ""), (60, -math.inf, "a")], {}
    for key in dict.fromkeys(row[0] for row in rows):
        expected[key] = max(
            (row for row in rows if row[0] == key),
            key=lambda row: row[1] + 0.8 * math.log(10) * model.score(row[2]) - len(row[2].split()),
        )[2]
    assert lmkit.rescore(model, rows, 0.8, -1).best == expected
    write("tabs", ["id\tscore\ttext", "", *(f"{key}\t{score}\t{text}\r" for key, score, text in rows)])
    write(
        "moses", (f"{key} ||| {text}  ||| LM0= -3 TM0= 1 2 ||| {score} ||| 0-0" for key, score, text in rows)
    )
    for name in ("tabs", "moses"):
        lines = printed("rescore", path, name, "--alpha", 0.8, "--beta", -1).splitlines()
        assert lines == [f"{key}\t{text}" for key, text in expected.items()]


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_fitting_finds_the_scale_of_the_scores(path, scale):
    found = lmkit.rescore(path, hypotheses(scale), references=SAID)
    assert found.errors.errors == sum(word_errors(SAID[key], text) for key, text in found.best.items())
    assert 0 == found.errors_at_best.errors < found.errors.errors < found.errors_before.errors / 2
    assert 0.2 < found.alpha / scale < 10
    assert lmkit.rescore(path, hypotheses(scale), found.alpha, found.beta).best == found.best


def test_references_in_every_format(path):
    rows = hypotheses()
    expected = lmkit.rescore(path, rows, references=SAID)
    for lines in (SAID.values(), *([f"{key}{gap}{text}" for key, text in SAID.items()] for gap in "\t ")):
        assert lmkit.rescore(path, rows, references=write("references", lines)) == expected
    some = lmkit.rescore(path, rows, beta=2, references=write("references", [f"7\t{SAID[7]}"]))
    assert some.errors.words == len(SAID[7].split()) and len(some.best) == len(SAID) and some.beta == 2


def test_quotes_are_text(path):
    write("list", ['u3\t-1\t"a b"', 'u4\t-1\t"a" b\t'])
    assert lmkit.rescore(path, "list").best == {"u3": '"a b"', "u4": '"a" b'}


def test_a_normaliser_changes_the_scores_and_not_the_text(path):
    write("list", ["u1\t-1\tA, CC!", "u1\t-1.1\tA, AB!"])
    assert printed("rescore", path, "list") == "u1\tA, CC!\n"
    lmkit.load(path).save("model.arpa")
    assert printed("rescore", "model.arpa", "list", "--normalize", "speech") == "u1\tA, AB!\n"


def test_the_command_reports(path):
    write("references", ["u1 a ab", "u2 b"])
    done = run("rescore", path, "--references", "references", stdin=b"u1\t-1\ta cc\nu1\t-2\ta ab\nu2\t0\ta\n")
    assert done.stdout == b"u1\ta ab\nu2\ta\n"
    assert b"fitted weights" in done.stderr and b"word error rate: 33.33%" in done.stderr
    assert b"own choice gives 66.67%" in done.stderr


@pytest.mark.parametrize(
    ("lines", "references", "message"),
    [
        ([], [], "list: there are no hypotheses"),
        (["u1 -1 a"], [], "list:1: the line has no id, score and text"),
        (["u1\t-1\ta", "u1\tnan\tb"], [], "list:2: 'nan' is not a score"),
        (["u1\ta b\t-1"], [], "list:1: 'a b' is not a score"),
        (["u1\t-1\t-2\ta"], [], "list:1: the line has more than three columns"),
        (["0 ||| a ||| -1"], [], "list:1: the line has no"),
        (["u1\t-1\ta"], ["u2\ta"], "references: no reference has an id"),
        (["u1\t-1\ta", "u2\t-1\ta"], ["x1 a", "x2 b", "x3 c"], "references: no reference has an id"),
        (["u1\t-1\ta", "u2\t-1\ta"], ["x1 a", "x2 b"], "references: no reference has an id"),
        (["u1\t-1\ta"], ["u1\ta", "u1\tb"], "references:2: 'u1' has a reference already"),
    ],
)
def test_wrong_files(path, lines, references, message):
    code, line = invoke(
        "rescore", path, write("list", lines), "--references", write("references", references)
    )
    assert code == 1 and message in line
