"""`make experiments` on a tiny corpus."""

import csv
import gzip
import io
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, sample_lines, zipf_sentences

import lmkit
from scripts.experiments.catalogue import ROWS
from scripts.experiments.experiment import Experiment, has_breaks
from scripts.experiments.studies import held_out, tables, topics, training_size

needs_make = pytest.mark.skipif(shutil.which("make") is None, reason="needs make")
TEXTS = {
    split: zipf_sentences(count, seed=count) for split, count in (("train", 300), ("valid", 40), ("test", 50))
}


def write_texts(folder, texts=TEXTS, suffix=".txt", encode=bytes):
    folder.mkdir(parents=True, exist_ok=True)
    for split, lines in texts.items():
        (folder / f"{split}{suffix}").write_bytes(encode("\n".join([*lines, ""]).encode()))


@pytest.fixture
def experiment(tmp_path):
    write_texts(tmp_path / "tiny-2" / "text")
    return Experiment(tmp_path / "tiny-2", 2)


@pytest.fixture
def make(tmp_path):
    """Runs Make with this Python, as if it lacked matplotlib, on a compressed corpus without breaks."""
    write_texts(tmp_path / "Jo's text", suffix=".txt.gz", encode=gzip.compress)
    (tmp_path / "matplotlib.py").write_text("raise ImportError")
    stamp = tmp_path / ".installed"
    stamp.touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "MFLAGS"))}
    environment["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])
    settings = {
        "VENV": tmp_path,
        "SOURCES": "",  # Nothing is to be installed.
        "BIN": Path(sys.executable).parent,
        "EXPERIMENTS": tmp_path / "out",
        "CORPUS": tmp_path / "Jo's text",
        "ORDER": 2,
        "MODELS": "kn mkn.cache",
    }

    def run(*arguments, code=0):
        command = ["make", *(f"{name}={value}" for name, value in settings.items()), *arguments]
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    return run


def steps(output):
    return sorted(re.findall(r"--order \d+ (\w+) (?:\S*/|')?(\S+)", output))


@needs_make
def test_the_table_is_made_once(make, tmp_path):
    assert make("-j2", "experiments").count("The figures need matplotlib") == 1
    folder = tmp_path / "out" / "Jo_s_text-2"
    kn, cached = csv.DictReader(io.StringIO((folder / "table.tsv").read_text()), delimiter="\t")
    model, baseline = (lmkit.train(TEXTS["train"], method, 2) for method in ("kn", "mkn"))
    expected = model.compare(baseline, TEXTS["test"])
    found = [float(kn[f"perplexity{end}"]) for end in ("", "_low", "_high")]
    assert found == pytest.approx(
        [expected.evaluation.perplexity, *expected.evaluation.perplexity_interval], 1e-5
    )
    assert float(kn["relative_difference"]) == pytest.approx(expected.relative_difference, 1e-5)
    assert int(kn["bytes"]) == (folder / "models" / "kn.lm").stat().st_size and float(kn["cpu_seconds"]) > 0
    assert float(cached["cache_weight"]) == baseline.fit_cache(TEXTS["valid"])
    markdown = (folder / "table.md").read_text()
    assert f"| `train-kn` | {expected.evaluation.perplexity:.2f} |" in markdown and "no breaks" in markdown

    (tmp_path / ".installed").touch()
    make("--question", "experiments-table")
    assert not steps(make("experiments"))

    tabulating = [("table", "table.md"), ("table", "table.tsv")]
    assert steps(make("-n", "experiments-table", "MODELS=kn")) == tabulating
    mixing = steps(make("-n", "experiments-table", "MODELS=mix"))
    assert [name for step, name in mixing if step == "train"] == sorted(["mix", *ROWS["mix"].parts])
    assert ("train", "kn") in steps(make("-n", "-W", "lmkit/estimators/kneser_ney.py", "experiments-table"))

    (folder / "models" / "kn.lm").rename(folder / "models" / "kn.partial")  # as if it had been killed
    assert steps(make("-n", "experiments-table")) == [("score", "kn"), *tabulating, ("train", "kn")]

    other = tmp_path / "Jo's text" / "train.txt.gz"
    other.write_bytes(gzip.compress(b"other text, but older\n"))
    os.utime(other, (1, 1))
    assert ("train", "mkn") in steps(make("-n", "experiments-table"))


@needs_make
@pytest.mark.parametrize(
    ("setting", "message"),
    [("CORPUS=docs", "no train.txt"), ("ORDER=1", "at least 2"), ("MODELS=kn nk", "no model nk")],
)
def test_wrong_settings_get_one_line(make, setting, message):
    (line,) = make("experiments", setting, code=2).splitlines()
    assert message in line


def test_every_row_trains_and_scores(experiment):
    for row in ROWS.values():
        if row.command:
            experiment.train(row)
    scores = {name: experiment.score(row) for name, row in ROWS.items()}
    assert all(1 < score["perplexity"] < 30 for score in scores.values())
    assert scores["hpyd.static"]["perplexity"] != scores["hpyd"]["perplexity"]
    assert scores["mix"]["cpu_seconds"] > sum(scores[part]["cpu_seconds"] for part in ROWS["mix"].parts)


@pytest.mark.parametrize(("text", "expected"), [("\na\nb\n\n \n", False), ("a\n \r\nb", True)])
def test_breaks_stand_between_sentences(tmp_path, text, expected):
    (tmp_path / "text").write_text(text)
    assert has_breaks(tmp_path / "text") is expected


def test_the_curve_ends_at_the_whole_text(experiment):
    curve = training_size.measure(experiment, ROWS["mkn"])
    whole = lmkit.train(TEXTS["train"], order=2)
    assert curve["words"][-1] == whole.info()["words"]
    assert curve["bits"][-1] == pytest.approx(
        math.log2(whole.evaluate(TEXTS["test"]).perplexity_without_oovs)
    )


def test_held_out_counts(experiment):
    experiment.text("train").write_text("a b\n\nc b\na d\na d\n")
    # <s> a is seen twice and recurs once. Of a b, b </s>, a d and d </s>, all but the first recur once.
    assert held_out.measure(experiment)["alternate sentences"] == [(1, 0.75), (2, 1)]


def test_sampled_tables_match_the_formula_for_a_fixed_base(experiment):
    assert tables.expected_tables(np.array([3, 0, 1]), np.array([1.0, 1, 5])) == pytest.approx([11 / 6, 0, 1])
    experiment.text("train").write_text("\n".join(sample_lines("train", 1500)), encoding="utf-8")
    for curves in tables.measure(experiment)["fixed"]:
        assert sum(curves["sampled"]) == pytest.approx(sum(curves["exact"]), 0.05)


def test_words_are_drawn_as_text(experiment, tmp_path, caplog):
    from lmkit.plots import picture
    from lmkit.storage.output import open_output

    words = [r"$\frac{$", "caf\udce9", "\N{CJK UNIFIED IDEOGRAPH-732B}", "x" * 500]
    with open_output(tmp_path / "topics.png") as output, picture(output) as figure:
        topics.draw(figure, experiment, {"topics": [{"share": 1, "words": words}]})
    assert figure.axes[0].texts[0].get_text().startswith(words[0])
    assert (tmp_path / "topics.png").read_bytes().startswith(b"\x89PNG")
    assert caplog.text.count("the font lacks") == 1
