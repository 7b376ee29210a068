"""KenLM's programs on lmkit, against the files that KenLM made in tests/formats/kenlm."""

import io
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from reference.arpa import read_strict

import lmkit

KENLM = ROOT / "tests/formats/kenlm"
ARPA, TEXT = KENLM / "model.arpa", KENLM / "text.txt"


def test_lmplz_writes_kenlms_model(call):
    code, out, err = call("lmplz -o 4 -S 10% -T . --vocab_estimate 65536", stdin=TEXT.read_bytes())
    ours, theirs = read_strict(out.encode()), read_strict(ARPA.read_bytes())
    assert code == 0 and ours.keys() == theirs.keys()
    assert "Unigram tokens 244 types 27\nStatistics:\n1 27 D1=" in err
    np.testing.assert_allclose([ours[key] for key in theirs], list(theirs.values()), atol=1e-5)


def test_lmplz_drops_the_ngrams_of_unlisted_words(call, tmp_path):
    (tmp_path / "words").write_text("w0 w2\nw7 w13")
    (tmp_path / "model").write_text(call("lmplz -o 4 --limit_vocab_file words --text", TEXT)[1])
    allowed = {"w0", "w2", "w7", "w13", "<s>", "</s>", "<unk>"}
    expected = {gram for gram in read_strict(ARPA.read_bytes()) if allowed >= set(gram)}
    assert read_strict((tmp_path / "model").read_bytes()).keys() == expected
    lmkit.verify("model")


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("-o3 '' --limit_vocab_file '' --discount_fallback", "-o 3 --discount_fallback 0.5 1 1.5"),
        ("--order=3 --prune=0 0 1 --discount_fallback=.4 .9", "-o 3 --prune 0 0 1 --discount_fallback .4 .9"),
        ("-o 3 --prune 0 --disc --prune 1", "-o 3 --prune 0 1 1 --discount_fallback"),
    ],
)
def test_lmplz_reads_flags_as_boost_does(call, spelt, plain):
    ours = call(f"lmplz {spelt}", stdin=b"a b a b\na b c\nc\n")
    assert ours[0] == 0 and ours == call(f"lmplz {plain}", stdin=b"a b a b\na b c\nc\n")


def test_lmplz_gives_unk_the_unigrams_discounts_if_asked(call):
    """The counts are 3, 1 and 1 of 5, and the discounts 1.5, 0.5 and 0.5."""
    out = call("lmplz -o 1 --discount_fallback --interpolate_unigrams 0", stdin=b"a a a b\n")[1]
    probs = {gram[0]: 10 ** values[0] for gram, values in read_strict(out.encode()).items()}
    assert probs == pytest.approx({"a": 0.3, "b": 0.1, "</s>": 0.1, "<unk>": 0.5, "<s>": 1})


def test_the_programs_keep_raw_bytes(call, tmp_path):
    words = [b"\xef\xbb\xbfa", b"caf\xe9", b"b\xc2\xa0c", b"\xc2\x85", b"\x10f", b"d\fe", b"\v<s>"]
    assert call("lmplz -o 2 --discount_fallback --arpa lm", stdin=b" ".join(words) + b"\r\n")[0] == 0
    arpa = (tmp_path / "lm").read_bytes()
    assert b"ngram 1=10\n" in arpa and all(b"\t%s\t" % word in arpa for word in words)
    assert call("filter single model:lm kept", stdin=b"\n".join(words[:5]))[0] == 0
    assert call("build_binary kept binary")[0] == 0
    assert "OOV: 1\n" in call("query -v 1 binary", stdin=b" ".join([*words[:5], b"caf\xe8\n"]))[1]


def test_a_name_does_not_compress(call, tmp_path):
    assert call("lmplz -o 4 --arpa lm.arpa.gz --text", TEXT)[0] == 0
    assert call("filter single model:lm.arpa.gz kept.gz", stdin=b"w0")[0] == 0
    assert call("build_binary kept.gz lm.zip")[0] == 0
    starts = [(tmp_path / name).read_bytes()[:6] for name in ("lm.arpa.gz", "kept.gz", "lm.zip")]
    assert starts == [b"\\data\\", b"\\data\\", b"mmap l"]


def test_lmplz_fails_where_kenlm_does(call):
    for text, remedy in {b"a b\n": "--discount_fallback", b"a <unk> b\n": "--skip_symbols"}.items():
        code, out, err = call("lmplz -o 2", stdin=text)
        assert (code, out) == (134, "") and remedy in err
    plain = call("lmplz -o 2 --discount_fallback 0.25", stdin=b"a b x<s>\n\n")
    assert (
        call("lmplz -o 2 --discount_fallback 0.25 --skip_symbols", stdin=b"<s> a <unk> b x<s>\n</s>\n")
        == plain
    )
    assert plain[0] == 0 and "D1=0.25 D2=0.25 D3+=0.25" in plain[2] and "\t<s> </s>" in plain[1]


@pytest.mark.parametrize(
    "line",
    [
        "lmplz -o 2 --renumber",
        "lmplz -o 2 --collapse_values",
        "lmplz -o 2 --intermediate x",
        "lmplz -o 2 --interpolate_unigrams 2",
        "lmplz -o 2 -o 3",
        "lmplz -o 2 --vocab_pad 9",
        "lmplz -o 2 --other",
        "build_binary a b -r x",
        "query a -s",
    ],
)
def test_a_flag_that_is_not_honoured_is_refused_by_name(call, line):
    code, out, err = call(line)
    assert (code, out) == (1, "") and [word for word in line.split() if word[0] == "-"][-1] in err


def test_build_binary(call, tmp_path):
    assert call("build_binary -v -p 2", ARPA, "a")[::2] == (0, f"Reading {ARPA}\nSUCCESS\n")
    assert (lmkit.info("a")["type"], lmkit.info("a")["word_list"]) == ("probing", False)
    assert call("build_binary -q 5 -b 3 trie", ARPA, "b")[0] == 0
    assert (tmp_path / "b").stat().st_size == (KENLM / "quantised.kenlm").stat().st_size
    code, _, err = call("build_binary -q 8", ARPA, "c")
    assert code == 1 and err.endswith("\nERROR\n") and not (tmp_path / "c").exists()
    assert "probing 12164 assuming -p 1.5\n" in call("build_binary", ARPA)[2]


def test_build_binary_reads_flags_as_getopt_does(call, tmp_path):
    assert call("build_binary -T -s -t . -m 900 -va256 trie", ARPA, "spelt")[0] == 0
    assert call("build_binary -v -a 0 trie", ARPA, "plain")[0] == 0
    assert (tmp_path / "spelt").read_bytes() == (tmp_path / "plain").read_bytes()
    assert lmkit.info("plain")["type"] == "array trie"
    assert "assuming -a 0 array" in call("build_binary -a 256", ARPA)[2]
    assert call("build_binary -T missing/prefix", ARPA, "probing")[0] == 0


def test_build_binary_mends_what_it_is_asked_to(call, tmp_path):
    (tmp_path / "odd").write_text("\\data\\\nngram 1=2\nngram 2=1\n\n\\1-grams:\n-1\ta\n-2\tb\n\n"
                                  "\\2-grams:\n0.25\ta b\n\n\\end\\\n")  # fmt: skip
    assert "positive" in call("build_binary -s odd out")[2]
    assert "add -s" in call("build_binary -i odd out")[2]
    assert "add -s" in call("build_binary -i -T -s odd out")[2]
    assert call("build_binary -s -i -u -.7e1 odd out")[0] == 0
    assert [score for score, _, _ in lmkit.load("out").full_scores("a b c")] == [-1, 0, -7, -7]


@pytest.mark.parametrize("name", ["probing", "quantised-array-no-words"])
def test_query_prints_kenlms_bytes(call, name):
    printed = call("query -v word", KENLM / f"{name}.kenlm", stdin=(KENLM / "test.txt").read_bytes())
    assert printed == (0, (KENLM / f"{name}.query").read_text(encoding="utf-8"), "")


@pytest.mark.parametrize(
    ("options", "said"),
    [({"normalize": "lower"}, "by lower"), ({"chars": True}, "characters"), ({"spell": True}, "spelling")],
)
def test_query_says_what_it_ignores_of_a_model(call, options, said):
    lmkit.train(["the cat", "a cat"], "wb", **options).save("model.lm")
    code, _, messages = call("query model.lm", stdin=b"The dog\n")
    assert code == 0 and said in messages and "lmkit score" in messages


def test_query_takes_numbered_levels(call):
    same = {"-v 0": "-v summary", "-v 1": "-v sentence -v summary", "-v2": "", "-v word -v 0": "-v summary"}
    for numbered, named in same.items():
        ours = call(f"query {numbered}", ARPA, stdin=b"w0\n")
        assert ours[0] == 0 and ours == call(f"query {named}", ARPA, stdin=b"w0\n")


def test_query_reads_marks_as_words(call):
    """The expected lines are KenLM's."""
    path, text = KENLM / "probing.kenlm", b"\n<s> w0 </s>\n"
    assert call("query -n -v sentence", path, stdin=text)[1] == "Total: 0 OOV: 0\nTotal: -1.488797 OOV: 0\n"
    lines = call("query", path, stdin=text)[1].splitlines()
    assert lines[0] == "</s>=2 1 -1.3663405\tTotal: -1.3663405 OOV: 0"
    assert float(lines[1].split()[-3]) == pytest.approx(-2.8551373) and lines[4:] == [
        "OOVs:\t0",
        "Tokens:\t5",
    ]
    assert float(lines[2].removeprefix("Perplexity including OOVs:\t")) == pytest.approx(6.98708)


def test_filter_keeps_the_values(call, tmp_path):
    assert call("filter single", f"model:{ARPA}", "out", stdin=b"w0 w1\nw2")[0] == 0
    allowed, whole = {"w0", "w1", "w2", "<s>", "</s>", "<unk>"}, io.BytesIO()
    lmkit.load(ARPA).save_arpa(whole)
    expected = {
        gram: values for gram, values in read_strict(whole.getvalue()).items() if allowed >= set(gram)
    }
    assert read_strict((tmp_path / "out").read_bytes()) == expected
    assert "union" in call("filter union model:a b")[2]


def test_filter_keeps_tags(call):
    lmkit.train(["a <noise> b <c d>"], "wb").save("lm.arpa")
    assert call("filter single model:lm.arpa out", stdin=b"a")[0] == 0
    assert set(lmkit.load("out").vocabulary) == {"<unk>", "<s>", "</s>", "a", "<noise>"}


def test_the_distribution_answers_each_line_at_once():
    script = (
        "import kenlm, lmkit.kenlm, _kenlm_programs as p; assert kenlm.Model is lmkit.kenlm.Model; p.query()"
    )
    command = [sys.executable, "-c", script, "-b", "-v", "sentence", str(ARPA)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT / "compat"
    ) as query:
        for _ in range(2):
            query.stdin.write(b"\n")
            query.stdin.flush()
            assert query.stdout.readline() == b"Total: -1.3663405 OOV: 0\n"
    assert query.returncode == 0
