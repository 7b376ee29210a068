"""--line-counts gives what the repeated lines would."""

from collections import Counter
from functools import partial

import pytest
from helpers import printed, saved, warnings, zipf_sentences

import lmkit
from lmkit.corpus.blocks import Block
from lmkit.corpus.line_counts import repeated_blocks

TEXT = sorted(zipf_sentences(3000, n_words=9, longest=5))


def counted(lines):
    return [f"{count:7} {line}" for line, count in Counter(lines).items()]


@pytest.mark.parametrize(
    "options",
    [
        {"order": 1},
        {"order": 4, "prune": [0, 1, 2]},
        {"min_count": 300},
        {"chars": True, "normalize": "upper"},
        {"keep_empty": True},
        {"method": "plre", "rank": 2},
        {"method": "hpyd", "burn_in": 1, "samples": 1, "document_lines": 500},
    ],
)
def test_the_model_is_that_of_the_text(options):
    text = ["", "", *TEXT]
    assert saved(lmkit.train(counted(text), line_counts=True, **options)) == saved(
        lmkit.train(text, **options)
    )


def test_in_many_runs_and_ranges(monkeypatch, tmp_path):
    expected = saved(lmkit.count(TEXT, 4))
    monkeypatch.setattr("lmkit.counting.runs.MAX_TOKENS", 700)
    monkeypatch.setattr("lmkit.corpus.blocks.BLOCK_BYTES", 900)
    monkeypatch.setattr("lmkit.runtime.workspace.Workspace.grain", 64)
    (tmp_path / "a.txt").write_bytes("\r\n".join(counted(TEXT)).encode("utf-16"))
    assert saved(lmkit.count(tmp_path / "a.txt", 4, line_counts=True, threads=3)) == expected


def test_counts_past_32_bits_take_no_time():
    counts = lmkit.count(["5000000000000\ta b", "0 zero", "", "2 a"], 2, line_counts=True)
    assert counts.info()["words"] == 10**13 + 2
    assert counts.info()["ngrams"] == [5, 4]
    with pytest.raises(lmkit.DataError, match="10\\^18"):
        lmkit.count(["999999999999999 a b c"] * 5000, line_counts=True)


def test_other_commands_see_the_lines_repeated(monkeypatch):
    monkeypatch.setattr("lmkit.corpus.line_counts.BLOCK_BYTES", 50)
    model = lmkit.train(TEXT)
    result, expected = model.evaluate(counted(TEXT), line_counts=True), model.evaluate(TEXT)
    assert (result.words, result.log10_prob) == (expected.words, pytest.approx(expected.log10_prob))


def test_validation_text_may_have_counts_or_not():
    valid = ["w1 w8 w8 w7 w7 w0"] * 2 + ["3 w0 w0 w7 w7 w8 w8"]
    found = [
        lmkit.train(counted(TEXT), "wb", line_counts=True, valid=form).info()["valid_perplexity"]
        for form in (valid, counted(valid))
    ]
    assert found == [lmkit.train(TEXT, "wb", valid=valid).info()["valid_perplexity"]] * 2


@pytest.mark.parametrize("line", ["a b", "1.5 a", "-1 a", "2a", "1000000000000000 a"])
@pytest.mark.parametrize("call", [lmkit.count, lmkit.tokenize])
def test_a_line_without_a_count(call, line):
    with pytest.raises(lmkit.DataError, match=r"sentences:2: .* whole number"):
        call(["3 a", line], line_counts=True)


def test_counted_lines_draw_a_warning_without_the_option(tmp_path, caplog):
    (tmp_path / "a.txt").write_text("\n".join(counted(TEXT)))
    lmkit.count(tmp_path / "a.txt")
    assert "uniq -c" in warnings(caplog)[0]


def test_info_lists_the_words(tmp_path):
    lmkit.train(["b a b"], "wb").save(tmp_path / "m.arpa")
    assert printed("info", tmp_path / "m.arpa", "--words") == "<unk>\n<s>\n</s>\nb\na\n"
    assert printed("info", tmp_path / "m.arpa", "--words", "--json") == '["<unk>", "<s>", "</s>", "b", "a"]\n'


def test_a_line_that_counts_0_is_no_empty_sentence():
    options = {"line_counts": True, "keep_empty": True}
    assert saved(lmkit.count(["2 a b", "0 c"], **options)) == saved(lmkit.count(["a b"] * 2))
    with pytest.raises(lmkit.DataError, match="no text"):
        lmkit.train(["0 c"], **options)


def test_documents_have_no_counts():
    model, lines = lmkit.train(TEXT), counted(TEXT)
    for call in (model.perplexities, partial(model.filter, keep=1), partial(lmkit.select, domain=TEXT)):
        with pytest.raises(lmkit.UsageError, match="documents"):
            call(lines, line_counts=True)


@pytest.mark.parametrize("count", range(1, 9))
def test_the_last_repeats_of_a_waiting_pipe_are_answered(count, monkeypatch):
    monkeypatch.setattr("lmkit.corpus.line_counts.BLOCK_BYTES", 6)
    *others, last = repeated_blocks(iter([Block("a pipe", b"%d a\n" % count, 1, idle=True)]))
    assert last.idle and not any(block.idle for block in others)
    assert b"".join(block.data for block in [*others, last]) == b"a\n" * count
