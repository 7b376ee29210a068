"""Text counts as others publish them: in many files, with other marks, and without the rare n-grams."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_normalised, saved, warnings, zipf_sentences

import lmkit

TEXT, HELD_OUT = zipf_sentences(900, n_words=90), zipf_sentences(150, n_words=90, seed=1)
LINES = saved(lmkit.count(TEXT), text=True).splitlines(keepends=True)
QUICK = {"hpy": {"burn_in": 5, "samples": 3}}


def counts_of(lines):
    return lmkit.count(io.BytesIO(b"".join(lines)), counts=True)


def at_least(least):
    return counts_of(line for line in LINES if b" " not in line or int(line.split(b"\t")[1]) >= least)


@pytest.mark.parametrize("options", [{}, {"min_count": 9}, {"prune": [0, 1, 2]}], ids=str)
def test_files_of_counts_are_read_as_one(options):
    by_order = [[line for line in LINES if line.count(b" ") == k] for k in range(3)]
    for parts in ([LINES], by_order, [LINES[i::5] for i in range(5)], [[], LINES]):
        paths = [Path(f"{i}.tsv") for i in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            path.write_bytes(b"".join(part))
        assert saved(lmkit.train(paths, counts=True, **options)) == saved(lmkit.train(TEXT, **options))


@pytest.mark.parametrize(
    ("method", "options"),
    [("mkn", {}), ("kn", {"backoff": True}), ("mkn", {"valid": HELD_OUT}), ("wb", {}), ("katz", {})],
)
def test_counts_without_singletons_give_the_pruned_model(method, options):
    model = lmkit.train(at_least(2), method, **options)
    pruned = lmkit.train(TEXT, method, prune=[0, 1], **options)
    assert model.info()["cut_orders"] == [2, 3]
    np.testing.assert_allclose(model.score_batch(HELD_OUT), pruned.score_batch(HELD_OUT), rtol=1e-4)


@pytest.mark.parametrize("valid", [None, zipf_sentences(100, n_words=90, seed=2)], ids=["plain", "tuned"])
@pytest.mark.parametrize("method", ["mkn", "hpy", "plre"])
@pytest.mark.parametrize("least", [2, 6])
def test_every_trainer_gives_the_missing_mass_to_the_back_off(method, least, valid):
    model = lmkit.train(at_least(least), method, valid=valid, **QUICK.get(method, {}))
    assert_normalised(model, ["", "w0", "w0 w1", "w50", "w3 w70"], 1e-4)
    pruned = lmkit.train(TEXT, prune=[0, least - 1])
    assert model.evaluate(HELD_OUT).perplexity < 1.05 * pruned.evaluate(HELD_OUT).perplexity


def test_a_context_keeps_its_own_count():
    text = ["turn left"] * 5 + [f"turn x{i}" for i in range(45)]
    lines = saved(lmkit.count(text, 2), text=True).splitlines(keepends=True)
    cut = counts_of(line for line in lines if b" " not in line or not line.endswith(b"\t1\n"))
    for method in ("kn", "mkn", "wb", "katz", "hpy", "plre"):
        assert 0.04 < dict(lmkit.train(cut, method).predict("turn", 0))["left"] < 0.13, method


def test_the_marks_of_web_1t():
    text = [*TEXT[:50], "w1 <unk>"]
    ours = saved(lmkit.count(text), text=True)
    theirs = ours.replace(b"<s>", b"<S>").replace(b"</s>", b"</S>").replace(b"<unk>", b"<UNK>")
    assert saved(counts_of([theirs]), text=True) == ours
    words = saved(lmkit.count(["<S> a </S> <UNK>"]), text=True)  # Beside <s>, they are words.
    assert saved(counts_of([words]), text=True) == words


@pytest.mark.parametrize(("spelling", "count"), [("2.999999", 3), ("268.0001", 268), ("3633.002", 3633)])
def test_a_count_within_rounding_is_whole(spelling, count):
    assert counts_of([f"a\t{spelling}\n".encode()]).info()["words"] == count


def test_a_form_feed_is_part_of_a_word():
    assert lmkit.train(counts_of([b"<s> a\fb\t1\na\fb </s>\t1\n"])).vocabulary[3:] == ("a\fb",)


def test_counts_that_cannot_give_a_good_model_warn(caplog):
    counts_of(LINES)
    assert not warnings(caplog)
    counts_of(line for line in LINES if b"s>" not in line)
    counts_of(line for line in LINES if line.count(b" ") == 2 and not line.endswith(b"\t1\n"))
    no_marks, no_lower_orders = warnings(caplog)
    assert "no <s> or </s>" in no_marks and "give the counts of the lower orders" in no_lower_orders


@pytest.mark.parametrize("data", [b"a b\t1950\t7\t2\na b\t1951\t3\t1\n", b"a b\t1950,7,2\t1951,3,1\n"])
def test_google_books_are_named(data):
    with pytest.raises(lmkit.DataError, match="Google Books"):
        counts_of([data])


def test_counts_can_be_pickled_and_added():
    first, second = lmkit.count(TEXT[:40]), lmkit.count(TEXT[40:90])
    assert saved(pickle.loads(pickle.dumps(first))) == saved(first)
    second.save("second.counts")
    for source in ([first, second], (first, "second.counts")):
        assert saved(lmkit.train(source)) == saved(lmkit.train(TEXT[:90]))
