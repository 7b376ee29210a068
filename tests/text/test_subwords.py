"""The word cache gives what the normaliser and the libraries give for whole lines."""

import json
import random
import re
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import subwords
from subwords import awkward_lines, expected_tokens, library_of, sentencepiece_model, slow_datatrove

import lmkit
from lmkit.text import rewriter
from lmkit.text.normalizers import STEPS, normalized
from lmkit.text.subwords import Spaces
from lmkit.text.tokenizer import Subwords, Tokenizer

LLAMA = {"normalization_rule_name": "identity", "remove_extra_whitespaces": False, "byte_fallback": True}
SOURCES = {
    "unigram": (sentencepiece_model, Spaces.VANISH),
    "unigram, bytes": (
        lambda: sentencepiece_model(byte_fallback=True, user_defined_symbols="<sep>"),
        Spaces.VANISH,
    ),
    "bpe": (lambda: sentencepiece_model("bpe", normalization_rule_name="identity"), Spaces.VANISH),
    "bpe, bytes": (
        lambda: sentencepiece_model("bpe", allow_whitespace_only_pieces=True, **LLAMA),
        Spaces.ATTACH,
    ),
    "across spaces": (lambda: sentencepiece_model("bpe", split_by_whitespace=False), Spaces.UNKNOWN),
    "a symbol with a space": (lambda: sentencepiece_model(user_defined_symbols="of the"), Spaces.UNKNOWN),
    "spaces after words": (lambda: sentencepiece_model(treat_whitespace_as_suffix=True), Spaces.UNKNOWN),
    "no prefix": (lambda: sentencepiece_model(add_dummy_prefix=False), Spaces.UNKNOWN),
    "unigram, all spaces": (lambda: sentencepiece_model(**LLAMA), Spaces.ATTACH),
    "byte level": (subwords.byte_level, Spaces.ATTACH),
    "byte level, prefix": (lambda: subwords.byte_level(add_prefix_space=True), Spaces.ATTACH),
    "byte level, whole": (lambda: subwords.byte_level(use_regex=False), Spaces.UNKNOWN),
    "word piece": (subwords.word_piece, Spaces.SEPARATE),
}


def prepared(tokenizer, lines):
    text = tokenizer.prepare("\n".join([*lines, ""]).encode()).decode()
    return [line.split(" ") if line else [] for line in text.split("\n")[:-1]]


@pytest.mark.parametrize("steps", [(), ("datatrove",), ("drop-punctuation",)], ids=str)
@pytest.mark.parametrize("kind", SOURCES)
def test_tokens_equal_the_librarys(kind, steps):
    make, spaces = SOURCES[kind]
    tokenizer, tokens_of = Subwords(normalize=steps, source=make()), library_of(make())[0]
    if not tokenizer.source.startswith(b"{") and version("sentencepiece") in ("0.2.0", "0.2.1", "0.2.2"):
        spaces = Spaces.UNKNOWN
    assert tokenizer.library.spaces is spaces
    normalise = slow_datatrove if steps == ("datatrove",) else lambda line: normalized(line, steps)
    lines = awkward_lines(200, 1, longest=20) + awkward_lines(300, 2, longest=4)
    for line, tokens in zip(lines, prepared(tokenizer, lines), strict=True):
        assert tokens == expected_tokens(tokens_of, line, normalise), line


@pytest.mark.parametrize("kind", ["unigram", "unigram, bytes"])
def test_ties_in_long_lines_are_broken_as_sentencepiece_breaks_them(kind):
    source, rng = SOURCES[kind][0](), random.Random(1)
    tokens_of = library_of(source)[0]
    words = ["the", "☃", "we", *(sign * n for sign in "-0.a" for n in range(3, 8))]
    lines = [" ".join(rng.choices(words, k=length)) for length in (5, 50, 500, 500, 9000)]
    expected = list(map(tokens_of, lines))
    assert expected[2] != [token for word in lines[2].split() for token in tokens_of(word)]
    assert prepared(Subwords(source=source), lines) == expected


def test_unused_pieces_are_left_to_sentencepiece():
    source = sentencepiece_model()
    # A piece is its spelling and a score of five bytes. Field 3 after them is its type, and 5 is UNUSED.
    piece = b"\n\x05" + "▁we".encode()
    start = source.index(piece + b"\x15")
    end = start + len(piece) + 5
    source = source[: start - 1] + bytes([end - start + 2]) + source[start:end] + b"\x18\x05" + source[end:]
    lines, tokens_of = ["state of the union", "we ☃ we", "we", "☃ of the"], library_of(source)[0]
    assert "▁we" not in tokens_of("we")
    assert prepared(Subwords(source=source), lines) == [expected_tokens(tokens_of, line) for line in lines]


def test_the_end_is_a_special_token_and_not_one_that_is_spelt_like_it():
    source = subwords.word_level("go", "</s>", "<|endoftext|>", "on")
    model = lmkit.train(np.array([1, 3, 1, 2, 4, 3, 4, 3]), "wb", tokenizer=source)
    model.save("model.lm")
    info = lmkit.info("model.lm")
    assert (info["sentences"], info["words"], info["eos_id"]) == (3, 5, 3)
    assert info["eos_token"] == "<|endoftext|>"
    assert model.distribution([1]).round(6)[2] == round(10 ** model.full_scores([1, 2])[1][0], 6)
    assert model.score("go </s> on") == model.score([1, 2, 4]) != model.score([1, 4])


@pytest.mark.parametrize("token", ["[SEP]", {"content": "[SEP]"}])
def test_a_tokenizers_own_eos_token_is_the_end(token):
    source = subwords.word_level("go", "<|endoftext|>", "[SEP]")
    Path("tokenizer.json").write_bytes(source)
    Path("tokenizer_config.json").write_text(json.dumps({"eos_token": token}))
    for given in (".", SimpleNamespace(backend_tokenizer=source, eos_token="[SEP]")):
        info = lmkit.count([[1, 3, 1, 3, 1]], tokenizer=given).info()
        assert (info["sentences"], info["eos_token"]) == (3, "[SEP]")
    assert lmkit.count([[1]], tokenizer=".", eos_id=2).info()["eos_token"] == "<|endoftext|>"


@pytest.mark.parametrize("step", STEPS)
def test_a_step_gives_the_same_by_word_as_by_line(step, monkeypatch):
    monkeypatch.setattr(rewriter, "_CACHE_BYTES", 20_000)
    for seed in range(3):
        lines = awkward_lines(100, seed, longest=12)
        whole = [normalized(line.replace("\ufeff", ""), (step,), ("<unk>",)) for line in lines]
        expected = [re.findall(r"(?:[^\s\0]|[\x1c-\x1f])+", line) for line in whole]
        assert prepared(Tokenizer(normalize=(step,)), lines) == expected


@pytest.mark.parametrize(
    ("steps", "text", "expected"),
    [
        ("lower", "ΟΔΟΣ <S> É", "οδος <s> é"),
        ("upper", "<s> a <unk> b </s>", "<s> A <unk> B </s>"),
        ("nfc", "e\u0301 ﬁ", "é ﬁ"),
        ("nfkc", "e\u0301 ﬁ\xa0１", "é fi 1"),
        ("strip-accents", "Crème 한국", "Creme 한국"),
        ("zero-digits", "1,250 ٣", "0,000 0"),
        ("split-punctuation", "'It's $3.50, e.g.' <unk> हिन्दी।", "' It's $ 3.50 , e . g . ' <unk> हिन्दी ।"),
        ("lower,drop-punctuation", "Well-known, isn't it?", "well known isn't it"),
        ("speech", "“We’re—FINE!”", "we're fine"),
        ("speech", "İzmir I\u0307ÇİN i\u0307yi", "izmir için iyi"),
        ("lower", "İstanbul\xa0ÇOK\u2009iyi", "istanbul çok iyi"),
        ("speech", "[noise] So, <UNK> [Vocalized-Noise].", "[noise] so <UNK> [Vocalized-Noise]"),
        ("speech", "[T]he a[i] [1] <b>x [two words]", "t he a i 1 b x two words"),
        ("ccnet", " Été\t12.5—１“x” ", 'ete00.0 - 0"x"'),
        ("datatrove", " Été\t12.5—１“x” ", 'ete0 - 0"x"'),
    ],
)
def test_what_each_step_does(steps, text, expected):
    assert Tokenizer(normalize=tuple(steps.split(","))).prepare(text.encode()).decode() == expected


def test_a_stored_model_keeps_the_steps_that_it_was_trained_with():
    old, text = Path(__file__).parents[1] / "formats/v2/speech.lm", ["İzmir [noise]"]
    lmkit.load(old).save("copy.lm")
    for model in (old, lmkit.load(old, normalize="speech"), "copy.lm"):
        assert lmkit.tokenize(text, model=model) == [["i\u0307zmir", "noise"]]
    lmkit.train(text, "wb", order=2, normalize="speech").save("new.lm")
    assert lmkit.tokenize(text, model="new.lm") == [["izmir", "[noise]"]]
    assert lmkit.load("new.lm").predict(starts_with="[no")[0][0] == "[noise]"
    lmkit.mix([old, "new.lm"], weights=[0.5, 0.5], exact=True).save("mixed.lm")
    assert "noise" in lmkit.load("mixed.lm")


def test_a_tokenizers_own_unknown_token_is_the_unknown_word():
    Path("tokenizer.json").write_bytes(subwords.word_piece())
    assert lmkit.tokenize(["\N{SNOWMAN}"], tokenizer="tokenizer.json") == [["[UNK]"]]
    model = lmkit.train(["we must \N{SNOWMAN}", "we act"], "wb", tokenizer="tokenizer.json")
    found = model.evaluate(["we must \N{COMET} we"])
    assert found.oovs == 1 and found.bits_per_byte is None
    assert model.distribution("we").sum() == pytest.approx(1)
