import gzip
import io
import itertools
import json
import pickle
import random
from pathlib import Path

import pytest
from helpers import arpa_of, refused, run, saved, zipf_sentences
from hypothesis import given
from hypothesis import strategies as st
from reference.arpa import read_strict, score

import lmkit
from lmkit._core.formats import read_number
from lmkit.corpus import blocks as decoding

SMALL = """\\data\\
ngram 1=5
ngram 2=3
ngram 3=1

\\1-grams:
-1.5\t<unk>\t0
0\t<s>\t-0.25
-0.75\t</s>\t0
-0.5\ta\t-0.125
-0.625\tb\t0

\\2-grams:
-0.375\t<s> a\t-0.5
-0.25\ta b\t0
-0.0625\tb </s>\t0

\\3-grams:
-0.125\t<s> a b

\\end\\
"""


def load(text, **options):
    return lmkit.load(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def arpa_text(table, order, rng):
    sections = [[ngram for ngram in table if len(ngram) == n] for n in range(1, order + 1)]
    lines = ["\\data\\", *(f"ngram {n}={len(section)}" for n, section in enumerate(sections, 1))]
    for n, section in enumerate(sections, 1):
        rng.shuffle(section)
        lines.append(f"\\{n}-grams:")
        lines += [f"{table[g][0]} {' '.join(g)} {table[g][1] or ''}" for g in section]
    return "\n".join([*lines, "\\end\\"])


@pytest.mark.parametrize(
    "options", [{}, {"unk": "<UNK>"}, *({"unk": unk, "min_count": 3} for unk in ("[OOV]", "<NOISE>", "x"))]
)
@pytest.mark.parametrize("order", [1, 3, 20])
def test_a_round_trip_gives_the_same_file(order, options):
    model = lmkit.train(zipf_sentences(100), order=order, **options)
    loaded = load(arpa_of(model))
    assert arpa_of(lmkit.load(io.BytesIO(saved(loaded)))) == arpa_of(model)
    assert loaded.vocabulary == model.vocabulary
    assert pickle.loads(pickle.dumps(loaded)).score("w1 w2 x") == pytest.approx(model.score("w1 w2 x"))


def test_lines_in_any_order_over_many_blocks_and_threads(monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 3000)
    table = read_strict(arpa_of(lmkit.train(zipf_sentences(1500, n_words=2000), order=4)))
    text = arpa_text(table, 4, random.Random(0))
    model = load(text, threads=3)
    assert saved(model) == saved(load(text, threads=1))
    assert read_strict(arpa_of(model)) == table


@given(st.integers(0, 10**6), st.integers(2, 5), st.floats(0.02, 0.6))
def test_missing_prefixes_and_suffixes_are_scored_by_the_definition(seed, order, density):
    rng, table = random.Random(seed), {}
    for n in range(1, order + 1):
        for ngram in itertools.product(["<s>", "a", "b", "<unk>", "</s>"], repeat=n):
            if n == 1 or ("<s>" not in ngram[1:] and "</s>" not in ngram[:-1] and rng.random() < density):
                table[ngram] = -rng.randint(1, 99) / 32, -rng.randint(0, 9) / 8 * (n < order)
    model = load(arpa_text(table, order, rng))
    exported = read_strict(arpa_of(model))
    for _ in range(20):
        sentence = " ".join(rng.choices("aabbz", k=rng.randint(0, 8)))
        assert model.score(sentence) == score(table, sentence) == score(exported, sentence)


VARIANTS = {
    "spaces": SMALL.replace("\t", "   ").replace("ngram 1=", "ngram  1 =   "),
    "no blank lines": SMALL.replace("\n\n", "\n").rstrip(),
    "blanks everywhere": SMALL.replace("\n", " \n \t\n  "),
    "crlf": SMALL.replace("\n", "\r\n"),
    "cr": SMALL.replace("\n", "\r"),
    "text around": "By hand; starts at \\data\\\n\\1-grams:\np w bo\n" + SMALL + "-1 more\n\\junk",
    "no back-offs": SMALL.replace("\t0\n", "\n"),
    "top back-off": SMALL.replace("<s> a b", "<s> a b\t0"),
    "numbers": SMALL.replace("-0.5", "-.5").replace("-0.25", "-2.5E-01").replace("\t0\n", "\t+0.\n"),
    "rounded zero": SMALL.replace("0\t<s>\t", "2.5e-08\t<s>\t"),
    "mark": "\ufeff" + SMALL,
    "utf-16": SMALL.encode("utf-16"),
    "gzip": gzip.compress(SMALL.encode()),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_other_spellings_of_one_model(name):
    assert arpa_of(load(VARIANTS[name])).decode() == SMALL


@pytest.mark.parametrize("section", ["", "\\4-grams:\n"])
def test_an_empty_order(section):
    model = load(SMALL.replace("3=1", "3=1\nngram 4=0").replace("\\end", section + "\\end"))
    assert model.info()["ngrams"] == [5, 3, 1, 0]
    assert model.score("a b") == load(SMALL).score("a b")


def test_words_that_look_like_numbers_or_titles():
    model = lmkit.train(["-1.5 \\end\\ 0 \\2-grams: \\data\\ nan", "0 0 \u00a0 <UNK>"])
    assert arpa_of(load(arpa_of(model))) == arpa_of(model)


def test_the_unknown_word(caplog):
    expected = load(SMALL).score("z")
    assert load(SMALL.replace("<unk>", "<UNK>")).score("z") == expected
    assert load(SMALL.replace("<unk>", "???"), unk="???").score("z") == expected
    assert "1-grams" not in caplog.text
    assert load(SMALL.replace("<unk>", "c"), chars=True).score("z", False, False) == -100
    foreign = SMALL.replace("<unk>", "c").replace("0\t<s>\t", "-99\t<s>\t")
    assert load(foreign).score("z", False, False) == -100
    assert "<unk> is not among the 1-grams" in caplog.text and "load-arpa --unk" in caplog.text
    with pytest.raises(lmkit.DataError, match="both <unk> and a"):
        load(SMALL, unk="a")


def test_minus_infinity_scores_finitely():
    assert load(SMALL.replace("-0.625", "-inf")).score("b", False, False) == -99


def test_characters(caplog):
    model = lmkit.train(["the cat", "a hat"], chars=True)
    assert load(arpa_of(model), chars=True).score("a cat") == pytest.approx(model.score("a cat"))
    assert "load-arpa --chars" not in caplog.text
    assert load(arpa_of(model)).score("a <space> c a t") == pytest.approx(model.score("a cat"))
    assert "load-arpa --chars" in caplog.text


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("2=3", "2=2", ":18: the header says 2 2-grams, but the section has 3"),
        ("2=3", "2=4", ":18: the header says 4 2-grams, but the section has 3"),
        ("2=3", f"2={10**15}", ":3: the header says 1,000,000,000,000,000 2-grams"),
        ("2=3", "2=4000000000", ":18: .* but the section has 3"),
        ("2=3", "2=three", ":3: .*mend the header"),
        ("ngram 3=1\n", "", r":17: '\\3-grams:' stands where the header calls for \\end"),
        ("\\data\\\n", "", "there is no line .data"),
        ("\\end\\\n", "", ":20: .*cut short"),
        (SMALL[SMALL.index("a b\t") + 1 :], "", ":15: the header says 3 2-grams, but the file ends after 1"),
        ("-0.625\tb", "\n-0.625\ta", ":12: the 1-gram 'a' is a duplicate of line 10"),
        ("b </s>", "<s> a", ":16: the 2-gram '<s> a' is a duplicate of line 14"),
        ("<s> a b", "b b a\n-1 b b a", ":20: the 3-gram 'b b a' is a duplicate of line 19"),
        ("-0.25\ta b", "0.25\ta b", ":15: .*is positive"),
        ("-0.25\ta b", "nan\ta b", ":15: the log probability 'nan'"),
        ("a b\t0", "a b\tinf", ":15: the back-off 'inf'"),
        ("-0.25\ta b", "-0,25\ta b", ":15: .*decimal comma"),
        ("a b\t0", "a c\t0", ":15: the word 'c' is not among the 1-grams"),
        ("a b\t0", "a", ":15: .*too few fields"),
        ("a b\t0", "a b 0 0", ":15: .*too many fields"),
        ("\tb\t", "\t" + "b" * 70000 + "\t", ":11: a word is longer"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_file_gets_its_line_and_cause(old, new, message):
    with pytest.raises(lmkit.DataError, match=message):
        load(SMALL.replace(old, new))


@given(
    st.lists(st.tuples(st.integers(0, len(SMALL)), st.integers(0, 6), st.text("\n \\-.e09ab", max_size=3)))
)
def test_a_damaged_file_loads_or_is_refused(edits):
    text = SMALL
    for start, length, new in edits[:3]:
        text = text[:start] + new + text[start + length :]
    try:
        model = load(text)
    except lmkit.DataError as error:
        assert "\n" not in str(error)
    else:
        assert -1e31 < model.score("a b z") < 1e31


@given(st.floats(-1e9, 1e9, width=32), st.sampled_from(["{!r}", "{:.4f}", "{:.9g}", "{:e}", "{:.30f}"]))
def test_numbers_are_read_as_python_reads_them(value, form):
    for text in (form.format(value), form.format(value % 10), form.format(-(value % 1))):
        assert read_number(text.encode()) == pytest.approx(float(text), rel=1e-7, abs=1e-44)


@pytest.mark.parametrize("text", ["-", ".", "1e", "1e+", "1.2.3", "--1", "0x1", "1.5a", "1e99", "1.:", "1./"])
def test_what_is_no_number(text):
    assert read_number(text.encode()) is None


def test_commands_take_arpa():
    Path("small.arpa").write_text(SMALL)
    run("load-arpa", "-o", "small.lm", stdin=SMALL.encode())
    assert arpa_of(lmkit.load("small.lm")).decode() == SMALL
    assert json.loads(run("info", "small.arpa", "--json").stdout)["ngrams"] == [5, 3, 1]
    assert "small.arpa: the distribution" in refused("verify", "small.arpa")
    lmkit.train(zipf_sentences(50)).save("good.arpa.gz")
    lmkit.verify("good.arpa.gz")
    with pytest.raises(lmkit.UsageError, match="for ARPA"):
        lmkit.load("small.lm", chars=True)
