"""Other toolkits' models mean what they mean to those toolkits, or are refused by name."""

import io
import re
from math import log10
from pathlib import Path

import pytest
from helpers import arpa_of, invoke, printed, saved, warnings

import lmkit


def arpa(*orders, preamble=""):
    header = "".join(f"ngram {n}={len(lines)}\n" for n, lines in enumerate(orders, 1))
    body = "".join(f"\n\\{n}-grams:\n" + "\n".join([*lines, ""]) for n, lines in enumerate(orders, 1))
    return f"{preamble}\\data\\\n{header}{body}\n\\end\\\n".encode()


def load(data):
    return lmkit.load(io.BytesIO(data))


CLOSED = ["-99 <s> -0.2", "-0.5 a 0.1", "-0.6 b", "-0.4 </s>"], ["-0.3 <s> a", "-0.7 a b"]


@pytest.mark.parametrize("preamble", ["iARPA\n\n", "iARPA\r\n", "\\interpolated\n\n"])
def test_values_that_are_not_yet_interpolated(preamble):
    unigrams = ["-99 <s> -0.5", "-0.5 a -0.3", "-0.6 b -0.2", "-0.4 </s>", "-2 <unk>"]
    orders = unigrams, ["-0.3 <s> a -0.1"], ["-0.9 <s> a b"]  # "a b" is left out.
    first = 10**-0.3 + 10**-0.5 * 10**-0.5
    second = 10**-0.9 + 10**-0.1 * (10**-0.3 * 10**-0.6)
    model = load(arpa(*orders, preamble=preamble))
    assert model.score("a b") == pytest.approx(log10(first * second) - 0.2 - 0.4, abs=1e-6)
    assert load(arpa_of(model)).score("a b") == pytest.approx(model.score("a b"), abs=1e-6)
    assert load(arpa(*orders, preamble="made from iARPA\n")).score("a b") == pytest.approx(-1.8)


@pytest.mark.parametrize("marks", [(b"!ENTER", b"!EXIT"), (b"<S>", b"</S>")])
def test_other_spellings_of_the_marks(marks):
    data = arpa(*CLOSED)
    assert saved(load(data.replace(b"<s>", marks[0]).replace(b"</s>", marks[1]))) == saved(load(data))


def test_only_four_kinds_of_space_split_fields():
    model = load(arpa(["-99 <s>", "-1 </s>", "-1 a", "-1 \fa", "-1 \v", "-1 a\fb -0.5"], ["-0.25 \fa \v"]))
    assert model.vocabulary[3:] == ("a", "\fa", "\v", "a\fb")
    assert dict(model.predict(["\fa"]))["\v"] == pytest.approx(10**-0.25)
    assert b"\t\fa \v\n" in arpa_of(load(saved(model)))


def test_a_second_model_in_the_file_is_reported(caplog):
    load(arpa(*CLOSED) * 2)
    assert any("second model" in line for line in warnings(caplog))


@pytest.mark.parametrize(
    "derive",
    [lambda m: m, lambda m: load(saved(m)), lambda m: lmkit.prune(m, size=6), lambda m: lmkit.mix([m, m])],
    ids=["dump", "binary", "prune", "mix"],
)
def test_a_missing_unknown_word_is_written_as_zero(derive):
    assert re.search(rb"\n(\S+)\t<unk>", arpa_of(derive(load(arpa(*CLOSED)))))[1] == b"-99"


@pytest.mark.parametrize(
    ("unigrams", "oovs", "zeros", "log_prob"),
    [
        (["-99 c"], 1, 1, -0.7 - 0.6 - 0.4),
        (["-99 <unk>", "-98.5 c"], 1, 0, -0.7 - 98.5 - 0.6 - 0.4),
        (["-2 <unk>", "-99 c"], 0, 1, -0.7 - 1.9 - 0.6 - 0.4),
        (["-100 <unk>", "-3 c"], 0, 0, -0.7 - 99.9 - 3 - 0.6 - 0.4),
    ],
)
def test_srilm_leaves_out_exactly_the_zeros(unigrams, oovs, zeros, log_prob):
    Path("m.arpa").write_bytes(arpa(CLOSED[0] + unigrams, ["-0.7 <s> a"]))
    Path("text").write_text("a new c b\n")
    first, second = printed("eval", "m.arpa", "text", "--format", "srilm").splitlines()
    assert first == f"file text: 1 sentences, 4 words, {oovs} OOVs" and second.startswith(
        f"{zeros} zeroprobs"
    )
    n = 5 - oovs - zeros
    expected = [log_prob, 10 ** (-log_prob / n), 10 ** (-log_prob / (n - 1))]
    assert list(map(float, re.findall(r"= (\S+)", second))) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "git lfs pull"),
        (b"blmt 2 5 9\n5\n", "IRSTLM binary.*compile-lm"),
        (arpa(*CLOSED, preamble="qARPA 2 256 256\n\n"), "IRSTLM's quantised"),
        (b"SRILM_BINARY_NGRAM_002\nmaxorder 3\n", "SRILM binary.*-write-lm"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "Sphinx"),
        (b"\x04\x22\x4d\x18\x64\x40", "lz4 -dc"),
    ],
    ids=range(6),
)
def test_files_that_cannot_be_read_are_named(start, words):
    Path("file").write_bytes(start)
    for command in ("info", "count"):
        code, message = invoke(command, "file", "-o", "out")
        assert code == 1 and re.match(f"error: file: this is .*{words}", message)
