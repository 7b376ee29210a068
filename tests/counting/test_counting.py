"""Counting, against a dictionary: in one sort, in runs, and from counts files."""

import gzip
import io
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import sample_lines, saved, zipf_sentences
from hypothesis import given
from hypothesis import strategies as st

import lmkit
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Sentences
from lmkit.counting import merge
from lmkit.counting.collect import Counting, collect
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import VocabularyLimits

LINES = st.lists(st.lists(st.sampled_from("aaabbcde"), min_size=1, max_size=12).map(" ".join), min_size=1)


def slow_counts(lines, order, known=None):
    counts = Counter()
    for line in lines:
        words = ["<s>", *(w if known is None or w in known else "<unk>" for w in line.split()), "</s>"]
        for n in range(1, order + 1):
            counts.update(" ".join(words[i : i + n]) for i in range(len(words) - n + 1))
    return counts


def as_dict(counts):
    lines = saved(counts, text=True).decode().splitlines()
    return {ngram: int(count) for ngram, count in (line.split("\t") for line in lines)}


class Cramped(Workspace):
    """Room for a handful of tokens."""

    grain = 32

    def __init__(self, room):
        super().__init__(1)
        self._room = room

    @property
    def room(self):
        return self._room


def count_in(work, inputs, order, **limits):
    how = Counting(order, Reader(), VocabularyLimits(**limits))
    return lmkit.Counts(collect(inputs, how, work)[0], work)


@given(LINES, st.integers(1, 7))
def test_counts_equal_a_dictionarys(lines, order):
    assert as_dict(lmkit.count(lines, order)) == slow_counts(lines, order)


@given(LINES, st.integers(1, 7), st.integers(60, 2000))
def test_text_may_be_cut_anywhere(lines, order, room):
    assert saved(count_in(Cramped(room), [Sentences(lines)], order)) == saved(lmkit.count(lines, order))


@given(st.lists(LINES, min_size=1, max_size=4), st.integers(1, 5), st.integers(300, 4000), st.integers(1, 5))
def test_merged_shards_equal_the_whole(shards, order, room, max_vocab):
    for i, shard in enumerate(shards):
        lmkit.count(shard, order + i % 2).save(f"{i}.counts")
    lines = [line for shard in shards for line in shard]
    merged = count_in(Cramped(room), [f"{i}.counts" for i in range(len(shards))], order, max_vocab=max_vocab)
    assert saved(merged) == saved(lmkit.count(lines, order, max_vocab=max_vocab))


def test_runs_merge_in_tiers(monkeypatch):
    monkeypatch.setattr(merge, "FAN_IN", 3)
    lines = zipf_sentences(200, n_words=100)
    assert as_dict(count_in(Cramped(4000), [Sentences(lines)], 4)) == slow_counts(lines, 4)


def test_threads_do_not_change_the_bytes(monkeypatch):
    lines = sample_lines("train", 2000)
    expected = saved(lmkit.train(lines, order=4, threads=1))
    monkeypatch.setattr(Workspace, "grain", 1024)
    assert saved(lmkit.train(lines, order=4, threads=5)) == expected


def test_every_kind_of_input_gives_the_model_of_the_text():
    lines = sample_lines("train", 1500)
    lmkit.count(lines[:500], 4).save("a.counts.gz")
    lmkit.count(lines[500:1000]).save("b.counts")
    Path("c.txt").write_text("\n".join(lines[1000:]), encoding="utf-8")
    assert gzip.decompress(Path("a.counts.gz").read_bytes()).startswith(b"\x89lmkit")
    expected = saved(lmkit.train(lines, min_count=2))
    assert saved(lmkit.train(["a.counts.gz", "b.counts", "c.txt"], order=3, min_count=2)) == expected
    lmkit.count(lines).save("all.txt", text=True)
    assert saved(lmkit.train("all.txt", counts=True, min_count=2)) == expected


def test_more_counts_files_than_descriptors():
    resource = pytest.importorskip("resource")
    lines = zipf_sentences(150)
    for i, line in enumerate(lines):
        lmkit.count([line]).save(f"{i}.counts")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (128, limits[1]))
    try:
        merged = lmkit.count([f"{i}.counts" for i in range(len(lines))])
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert as_dict(merged) == slow_counts(lines, 3)


def test_text_counts_need_only_the_top_order():
    lines = [line for line in zipf_sentences(100) if " " in line]
    top = [f"{ngram}\t{n}\n" for ngram, n in slow_counts(lines, 3).items() if ngram.count(" ") == 2]
    Path("top.txt").write_text("".join(reversed(top)))
    assert as_dict(lmkit.count("top.txt", counts=True)) == slow_counts(lines, 3)


def test_counts_past_32_bits_add_up():
    Path("big.txt").write_text(f"<s> a\t{2**31}\na </s>\t{2**31}\n")
    lmkit.count("big.txt", counts=True).save("big.counts")
    assert as_dict(lmkit.count(["big.counts"] * 3))["<s> a"] == 3 * 2**31
    assert np.isclose(lmkit.train(["big.counts"] * 3).distribution("a").sum(), 1)


def test_options_may_count_on_the_order_of_a_counts_file():
    lmkit.count(["a b c d"], 4).save("four.counts")
    assert lmkit.train("four.counts", prune=[0, 0, 0, 1]).order == 4


def test_counts_that_disagree_are_refused():
    lmkit.count(["a b"], 2).save("words.counts")
    lmkit.count(["a b"], 2, chars=True).save("chars.counts")
    with pytest.raises(lmkit.DataError, match=r"words\.counts.*too low for order 3"):
        lmkit.train("words.counts", order=3)
    with pytest.raises(lmkit.DataError, match=r"chars\.counts.*with `chars=True`"):
        lmkit.count(["words.counts", "chars.counts"])
    assert lmkit.train("chars.counts").info()["chars"] is True


@pytest.mark.parametrize(
    "spelling", ["31", "031", "31.", "31.0", "31.000000", "3.1E+01", "3.10e1", "310.0e0"]
)
def test_spellings_of_a_count(spelling):
    Path("counts").write_text(f"a {spelling}\r\n\n")
    assert as_dict(lmkit.count("counts", counts=True))["a"] == float(spelling)


@pytest.mark.parametrize(
    "spelling", ["1.5", "1.000", "1,000", "-1", "1e", "1e+", "3.15e1", "1e15", "9" * 30, "nan", ".", ""]
)
def test_what_is_no_count_is_refused(spelling):
    Path("counts").write_text(f"a\t1\nb\t{spelling}\n")
    with pytest.raises(lmkit.DataError, match=r"^counts:2: .* a whole count"):
        lmkit.count("counts", counts=True)


@pytest.mark.parametrize("method", ["kn", "mkn", "hpy", "plre"])
def test_text_counts_keep_their_empty_orders(method):
    lmkit.count(["a b", "b"], 6).save("short", text=True)
    assert saved(lmkit.train("short", method, 6, counts=True)) == saved(lmkit.train(["a b", "b"], method, 6))
    lmkit.count(["a b", "b a c"], 4).save("cut", text=True)
    with pytest.raises(lmkit.DataError, match="too low for order 6"):
        lmkit.train("cut", method, 6, counts=True)


def test_counts_keep_their_vocabulary_when_text_is_added():
    old, new, words = ["a b c", "b d"], ["c e a", "f"], ["a", "b", "c"]
    lmkit.count(old, vocab=words).save("old.counts")
    Path("new.txt").write_text("\n".join(new))
    assert saved(lmkit.count([Path("old.counts"), Path("new.txt")])) == saved(
        lmkit.count(old + new, vocab=words)
    )
    assert "e" in lmkit.train([Path("old.counts"), Path("new.txt")], "wb", vocab=[*words, "e"])


def test_counts_of_words_are_no_counts_of_characters():
    chars = lmkit.count(["é b"], chars=True, vocab=["é", "b", "unseen"])
    text = saved(chars, text=True)
    again = lmkit.count(io.BytesIO(text), counts=True, chars=True, vocab=["é", "b", "unseen"])
    assert saved(again) == saved(chars)
    with pytest.raises(lmkit.DataError, match="'the' is no character; drop `chars=True`"):
        lmkit.count(io.BytesIO(b"a\t3\nthe\t2\n"), counts=True, chars=True)


def test_several_columns_of_numbers_warn(caplog):
    lmkit.count(io.BytesIO(b"<s> in 1990 </s>\t12\n"), counts=True)
    assert not caplog.messages
    lmkit.count(io.BytesIO(b"the cat\t1990\t12\t3\n"), counts=True)
    assert "several numbers" in caplog.text
