"""Where each line gets a score, it depends on no other line, unless the user asks for that."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import invoke, printed, zipf_sentences

import lmkit

# More than `score_batch` takes on the calling thread, and with copies, which a cache would reward.
LINES = zipf_sentences(40, n_words=45, seed=3) * 2


@pytest.fixture(scope="module", params=[False, True], ids=["as trained", "with a stored cache"])
def path(request, any_path):
    if not request.param:
        return any_path
    cached = any_path.with_name("cached.lm")
    lmkit.mix([any_path], exact=True, cache=True).save(cached)
    return cached


def column(*args):
    Path("text.txt").write_text("\n".join(LINES) + "\n")
    return [json.loads(line)["log10_prob"] for line in printed(*args, "text.txt", "--json").splitlines()]


def test_each_line_scores_as_it_does_alone(path):
    model = lmkit.load(path)
    alone = [model.evaluate([line]).log10_prob for line in LINES]
    assert model.score_batch(LINES) == pytest.approx(alone, abs=1e-4)
    assert model.score_batch(LINES[:3] * 2) == pytest.approx(alone[:3] * 2, abs=1e-4)
    assert column("score", path) == pytest.approx(alone, abs=1e-4)
    rows = [row.split("\t") for row in printed("score", path, "text.txt", "--table").splitlines()[1:]]
    surprisals = np.bincount([int(row[0]) - 1 for row in rows], [float(row[3]) for row in rows])
    assert -surprisals == pytest.approx(alone, abs=1e-3)


@pytest.mark.parametrize("options", [{"bos": False, "eos": False}, {"static": True}])
def test_the_order_of_the_lines_changes_nothing(path, options):
    model = lmkit.load(path)
    scores = model.score_batch(LINES, **options)
    assert np.array_equal(model.score_batch(LINES[::-1], **options)[::-1], scores)
    assert model.score_batch(LINES[:2], **options) == pytest.approx(scores[:2], abs=1e-4)


def test_a_filter_gives_copies_the_same_score(path):
    Path("text.txt").write_text("\n".join(LINES) + "\n")
    first, second = np.split(lmkit.load(path).filter("text.txt", keep=1).scores, 2)
    assert np.array_equal(first, second)


def test_following_adds_up_to_what_eval_gives(path):
    model = lmkit.load(path)
    total = model.evaluate(LINES).log10_prob
    assert model.score_batch(LINES, follow=True).sum() == pytest.approx(total, abs=1e-2)
    assert sum(column("score", path, "--follow")) == pytest.approx(total, abs=1e-2)
    with_cache = model.evaluate(LINES, cache=True).log10_prob
    assert sum(column("score", path, "--cache")) == pytest.approx(with_cache, abs=1e-2)


def test_a_record_is_one_document(path):
    Path("records.jsonl").write_text(2 * (json.dumps({"text": "\n".join(LINES)}) + "\n"))
    records = printed("score", path, "records.jsonl", "--field", "text").splitlines()
    total = lmkit.load(path).evaluate(LINES).log10_prob
    assert [json.loads(record)["log10_prob"] for record in records] == pytest.approx([total] * 2, abs=1e-2)


@pytest.mark.parametrize("command", [["score"], ["filter", "--keep", "1"]])
def test_follow_and_static_exclude_each_other(sample_model, command):
    Path("text.txt").write_text("a b\n")
    code, message = invoke(*command, sample_model, "text.txt", "--follow", "--static")
    assert code == 2 and "--follow" in message and "--static" in message
