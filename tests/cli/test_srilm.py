"""SRILM's programs on lmkit, against a slow reference and the fields that recipes read."""

import gzip
import math
import re
from pathlib import Path

import pytest
from helpers import sample_lines
from reference import srilm

import lmkit

TEXT = [line for line in sample_lines("train", 160) if line]
OTHER = [line for line in sample_lines("test", 120) if line]
ODD = [line.replace(" of ", " -pau- of ", 1).replace(" budget ", " <unk> ") for line in TEXT]
VOCAB = [*sorted({word for line in TEXT[:100] for word in line.split()}), "unseen", "unheard"]


@pytest.fixture(autouse=True)
def files(call):
    for name, lines in {"a.txt": TEXT, "b.txt": OTHER, "odd.txt": ODD}.items():
        Path(name).write_text("\n".join(lines))
    Path("vocab").write_text("".join(f"{word} P R O N\n" for word in VOCAB))


@pytest.fixture
def output(call):
    def output(line, stdin=b""):
        code, out, err = call(line, stdin=stdin)
        assert code == 0, err
        return out

    return output


def flags_of(line):
    pairs = re.findall(r"-([a-z0-9-]+)(?: ([^-]\S*))?", line)
    return {name: float(value) if value[:1].isdigit() else value for name, value in pairs}


def reference(lines, line):
    flags = flags_of(line)
    return srilm.estimate(lines, int(flags.get("order", 3)), flags, VOCAB if "vocab" in flags else None)


def assert_same(arpa, model, tolerance=1e-5):
    def logs(values):
        return {key: math.log10(value) if value > 0 else -99 for key, value in values.items()}

    log_probs, log_weights = srilm.read_arpa(arpa)
    assert log_probs.keys() == model.probs.keys()
    assert log_weights.keys() == {ngram[:-1] for ngram in model.probs} - {()}
    expected = logs(model.probs), logs({context: model.weights.get(context, 1) for context in log_weights})
    for found, wanted in zip((log_probs, log_weights), expected, strict=True):
        assert max((abs(found[key] - wanted[key]) for key in wanted), default=0) < tolerance
    Path("checked.arpa").write_text(arpa)
    lmkit.verify("checked.arpa")


@pytest.mark.parametrize(
    "words", ["", "-unk", "-vocab vocab", "-vocab vocab -unk -map-unk [oov] -limit-vocab"]
)
@pytest.mark.parametrize(
    "method",
    [
        "",
        "-order 1",
        "-order 4 -gt1min 2 -gt1max 5 -gt2min 3 -gt3min 1 -gt3max 3 -gt4min 1 -gt4max 0",
        "-kndiscount -interpolate",
        "-kndiscount -gt2min 2 -gt3min 1",
        "-ukndiscount -kn-modify-counts-at-end -gt1min 0 -gt3min 0",
        "-order 4 -wbdiscount1 -ukndiscount -kndiscount2 -interpolate2 -interpolate4",
        "-wbdiscount -interpolate",
        "-wbdiscount -order 4",
        "-cdiscount 0.7 -interpolate -gt3min 1",
        "-cdiscount 0 -cdiscount1 0.5",
        "-cdiscount 1 -interpolate -gt3min 1",
        "-addsmooth 0.01 -interpolate",
    ],
)
def test_estimates(output, method, words):
    line = f"{method} {words}"
    assert_same(output(f"ngram-count -text odd.txt -lm - {line}"), reference(ODD, line))


def test_a_context_that_every_word_follows(output):
    lines = ["a a b", "a", "b a b b", "b"]
    for method in ("", "-wbdiscount", "-wbdiscount -interpolate -unk"):
        assert_same(
            output(f"ngram-count -text - -lm - {method}", "\n".join(lines).encode()), reference(lines, method)
        )


KN = "-kndiscount -interpolate -gt3min 1"


@pytest.fixture
def models(output):
    """Three models in files, and their references."""
    lines = {"a": (TEXT, KN), "b": (OTHER, "-wbdiscount -order 2"), "c": (ODD, "-wbdiscount -unk")}
    for name, text in {"a": "a.txt", "b": "b.txt", "c": "odd.txt"}.items():
        output(f"ngram-count -text {text} {lines[name][1]} -lm {name}.lm")
    return {name: reference(*given) for name, given in lines.items()}


def test_mixtures(output, models):
    a, b, c = models.values()
    assert_same(output("ngram -lm a.lm -mix-lm b.lm -write-lm -"), srilm.mix([a, b], [0.5, 0.5]), 1e-4)
    three = "-lm a.lm -lambda 0.2 -mix-lm b.lm -mix-lm2 c.lm -mix-lambda2 0.5"
    assert_same(
        output(f"ngram {three} -write-lm -"), srilm.mix([srilm.mix([a, b], [0.4, 0.6]), c], [0.5, 0.5]), 1e-4
    )
    Path("list").write_text("a.lm -weight 0.2 -order 3\nb.lm -weight 0.3\n\nc.lm -weight 0.5 -type ARPA\n")
    assert_same(
        output("ngram -read-mix-lms -lm list -write-lm -"), srilm.mix([a, b, c], [0.2, 0.3, 0.5]), 1e-4
    )


@pytest.mark.parametrize(
    ("flags", "prune"),
    [
        ("-prune 1e-4", lambda a, _: srilm.prune(a, 1e-4)),
        ("-prune 3e-4 -minprune 3", lambda a, _: srilm.prune(a, 3e-4, 3)),
        ("-prune 1e-4 -prune-history-lm b.lm", lambda a, b: srilm.prune(a, 1e-4, 2, b)),
    ],
)
def test_pruning(output, models, flags, prune):
    before = len(models["a"].probs)
    expected = prune(models["a"], models["b"])
    assert len(expected.probs) < 0.9 * before
    assert_same(output(f"ngram -lm a.lm {flags} -write-lm -"), expected, 1e-4)


def test_a_pruned_model_is_rewritten_and_scored_without_its_missing_suffixes(output, models):
    pruned = output(f"ngram-count -text a.txt {KN} -prune 1e-4 -lm -")
    assert_same(pruned, expected := srilm.prune(models["a"], 1e-4), 1e-4)
    orphan = next(
        g for g in expected.probs if len(g) == 3 and g[1:] not in expected.probs and "<" not in g[1] + g[2]
    )
    Path("p.lm").write_text(pruned)
    output("ngram -lm p.lm -write-lm p.lm")
    assert Path("p.lm").read_text() == pruned
    assert (
        "[1gram]"
        in output("ngram -lm p.lm -ppl - -debug 2 -no-sos", " ".join(orphan[1:]).encode()).split("\n")[2]
    )


def test_low_probabilities(output):
    expected = srilm.prune_low_probs(reference(TEXT, "-kndiscount -gt3min 1"))
    whole = output("ngram-count -text a.txt -kndiscount -gt3min 1 -lm -")
    pruned = output("ngram -lm - -prune-lowprobs -write-lm -", whole.encode())
    assert len(pruned) < len(whole)
    assert_same(pruned, expected, 1e-4)


def test_the_order_is_3_when_reading_too(output):
    output("ngram-count -text a.txt -order 4 -wbdiscount -lm lm.txt.gz")
    assert b"ngram 4=" in gzip.decompress(Path("lm.txt.gz").read_bytes())
    assert output("ngram -lm lm.txt.gz -write-lm -") == output("ngram-count -text a.txt -wbdiscount -lm -")
    longer = output("ngram -lm lm.txt.gz -order 5 -write-lm -")
    assert (
        longer.startswith("\n\\data\\\n")
        and "ngram 5=0\n" in longer
        and longer.endswith("\\5-grams:\n\n\\end\\\n")
    )


@pytest.mark.parametrize("subset", ["", "-subset"])
def test_change_lm_vocab(output, models, subset):
    known = {*VOCAB, "<s>", "</s>"}
    events = (known if not subset else known & models["a"].events) - {"<s>"}
    expected = srilm.Model(events, {g: p for g, p in models["a"].probs.items() if known.issuperset(g)})
    Path("upper").write_text(Path("vocab").read_text().upper())
    arpa = output(f"change-lm-vocab -vocab upper -lm a.lm -write-lm - {subset} -tolower -order 3")
    assert_same(arpa, expected.renormalise(), 1e-4)
    if not subset:
        assert output("ngram -lm a.lm -vocab vocab -limit-vocab -renorm -write-lm -") == arpa


def test_tolower_merges_the_words_of_a_model(output):
    lines = [
        line.replace(" the ", " The ", number % 2).replace("<unk>", "<UNK>", 1)
        for number, line in enumerate(ODD)
    ]
    Path("cased.txt").write_text("\n".join(lines))
    flags = "-wbdiscount -interpolate -order 2 -unk"
    output(f"ngram-count -text cased.txt {flags} -lm cased.lm")
    cased, merged = reference(lines, flags), {}
    for ngram, prob in cased.probs.items():
        if len(ngram) == 2:
            forms = [word for word in {*cased.events, "<s>"} if word.lower() == ngram[0].lower()]
            prob *= (
                1 if len(forms) < 2 else cased.prob(ngram[:1]) / sum(cased.prob((form,)) for form in forms)
            )
        lower = tuple(word.lower() for word in ngram)
        merged[lower] = merged.get(lower, 0) + prob
    assert len(merged) < len(cased.probs)
    expected = srilm.Model(map(str.lower, cased.events), merged).renormalise()
    assert_same(output("ngram -lm cased.lm -order 2 -unk -tolower -write-lm -"), expected, 1e-4)


def test_tolower_changes_no_value_if_no_words_merge(output):
    Path("m").write_bytes(TINY.replace(b"we", b"WE"))
    lowered = output("ngram -lm m -tolower -unk -write-lm /dev/stdout")
    assert srilm.read_arpa(lowered) == srilm.read_arpa(TINY.decode().lower().replace("-3 act", "-3 act 0"))


def test_renorm_scales_unigrams_that_sum_to_more_than_one(output):
    Path("m").write_bytes(TINY.replace(b"-2 we", b"0 we"))
    output("ngram -lm m -renorm -write-lm m")
    lmkit.verify("m")


def test_counts_of_a_lower_order(output):
    arpa = output("ngram-count -read - -lm -", b"a\t3\nb\t1\n")
    assert "ngram 3=0" in arpa and srilm.read_arpa(arpa)[0][("a",)] == pytest.approx(math.log10(3 / 4))


def test_only_a_blank_line_is_no_sentence(output):
    text = b"\n<s> a </s>\n \r\n<s> </s>\n-pau-\n "
    assert counts_in(output("ngram-count -text - -order 2", text))[("<s>", "</s>")] == 1
    Path("m").write_bytes(TINY)
    assert output("ngram -lm m -ppl -", text).startswith("file -: 3 sentences, 1 words")


TINY = b"""\\data\\
ngram 1=6
ngram 2=2

\\1-grams:
-99 <s> -0.5
-1 </s>
-2 we -0.25
-3 act
-99 never
-4 <UNK>

\\2-grams:
-1 <s> we
-0.30103 act </s>

\\end\\
"""


def test_every_field_of_ppl(output, call):
    Path("m").write_bytes(TINY)
    Path("t").write_text("## a comment\nwe  zork -pau- act\n\n<s> never </s>\n")
    first = "1 sentences, 3 words, 1 OOVs\n0 zeroprobs, logprob= -4.30103 ppl= 27.14418 ppl1= 141.4214\n\n"
    second = "1 sentences, 1 words, 0 OOVs\n1 zeroprobs, logprob= -1 ppl= 10 ppl1= undefined\n\n"
    total = (
        "file t: 2 sentences, 4 words, 1 OOVs\n1 zeroprobs, logprob= -5.30103 ppl= 21.14743 ppl1= 447.2136\n"
    )
    assert call("ngram -lm m -ppl t") == (0, total, "")
    assert output("ngram -lm m -ppl t -debug 1") == f"we zork act\n{first}<s> never </s>\n{second}{total}"
    assert output("ngram -lm m -ppl t -debug 2").startswith(
        "we zork act\n"
        "\tp( we | <s> ) \t= [2gram] 0.1 [ -1 ]\n"
        "\tp( <unk> | we ...) \t= [OOV] 0 [ -inf ]\n"
        "\tp( act | <unk> ...) \t= [1gram] 0.001 [ -3 ]\n"
        f"\tp( </s> | act ...) \t= [2gram] 0.5 [ -0.30103 ]\n{first}"
    )
    mapped = output("ngram -lm m -ppl t -debug 2 -unk -map-unk <UNK>")
    assert "\tp( <UNK> | we ...) \t= [1gram] 5.623413e-05 [ -4.25 ]\n" in mapped
    assert "4 words, 0 OOVs" in mapped
    assert "although -unk" in call("ngram -lm m -ppl t -map-unk <UNK>")[2]
    Path("v").write_text("zork\n")
    assert "0 OOVs\n2 zeroprobs" in output("ngram -lm m -ppl t -vocab v")
    code, without_unk, warnings = call("change-lm-vocab -lm m -vocab v -map-unk <UNK>")
    assert (code, warnings) == (0, "") and "<UNK>" not in without_unk


def test_compute_best_mix(call, output, models):
    lines = [*TEXT[:10], *OTHER[:20], "zork"]
    Path("dev").write_text("\n".join(lines))
    for name in models:
        Path(f"{name}.ppl").write_text("a warning\n" + output(f"ngram -lm {name}.lm -ppl dev -debug 2"))

    def probs(model, line):
        words = ["<s>", *(word if word in model.events else "<unk>" for word in line.split()), "</s>"]
        return [model.prob(tuple(words[max(i - 2, 0) : i + 1])) for i in range(1, len(words))]

    rows = [row for line in lines for row in zip(*(probs(m, line) for m in models.values()), strict=True)]
    weights, before, steps = [0.5, 0.25, 0.25], [0, 0, 0], 0
    while max(abs(a - b) for a, b in zip(weights, before, strict=True)) > 0.001:
        parts = [[w * p for w, p in zip(weights, row, strict=True)] for row in rows]
        before, weights = weights, [sum(part[i] / sum(part) for part in parts) / len(rows) for i in range(3)]
        steps += 1
    _, out, err = call("compute-best-mix a.ppl b.ppl c.ppl")
    best, pairwise = re.fullmatch(
        rf"{len(rows)} non-oov words, best lambda \(([\d. e-]+)\)\npairwise cumulative lambda \((.*)\)\n", out
    ).groups()
    assert list(map(float, best.split())) == pytest.approx(weights, abs=1e-5)
    assert list(map(float, pairwise.split())) == pytest.approx(
        [1, weights[1] / sum(weights[:2]), weights[2]], abs=1e-5
    )
    assert err.startswith("iteration 1, lambda = (0.5 0.25 0.25), ppl = ") and err.count("\n") == steps
    assert call("compute-best-mix 'lambda=0.9 0.1' precision=1 a.ppl b.ppl")[2].count("(0.9 0.1)") == 1
    Path("short.ppl").write_text(output("ngram -lm a.lm -ppl - -debug 2", b"we"))
    assert call("compute-best-mix a.ppl short.ppl")[0] == 1


def counts_in(text):
    return {tuple(line.split()[:-1]): int(line.split()[-1]) for line in text.splitlines()}


def test_counts(output):
    written = output("ngram-count -text a.txt -sort -write -")
    assert counts_in(written) == srilm.count(TEXT, 3)
    assert list(counts_in(written)) == sorted(counts_in(written))
    Path("counts").write_text(written)
    assert_same(output(f"ngram-count -read counts {KN} -lm -"), reference(TEXT, KN))
    assert counts_in(output("ngram-count -read counts -text b.txt -write -")) == srilm.count(TEXT + OTHER, 3)
    limited = counts_in(output("ngram-count -read counts -vocab vocab -limit-vocab -write -"))
    expected = {g: c for g, c in srilm.count(TEXT, 3).items() if {*VOCAB, "<s>", "</s>"}.issuperset(g)}
    assert {ngram: count for ngram, count in limited.items() if count} == expected
    assert counts_in(output("ngram-count -text - -order 2 -kndiscount", b"a b\na b\nb"))[("b",)] == 2
    assert output("ngram-count -text - -write-vocab - -tolower", b"B a") == "-pau-\n</s>\n<s>\n<unk>\na\nb\n"


def test_weights_and_marks(output, call):
    weighted = counts_in(output("ngram-count -text - -text-has-weights", b"2 a b\n1 b\n"))
    assert weighted == srilm.count(["a b", "a b", "b"], 3)
    bare = counts_in(output("ngram-count -text - -no-sos -no-eos", b"a b </s>\nb </s>\n"))
    assert bare == {("<s>",): 0} | {g: c for g, c in srilm.count(["a b", "b"], 3).items() if "<s>" not in g}
    assert "only some lines" in call("ngram-count -text - -no-sos", stdin=b"<s> a\nb\n")[2]


def test_text_as_people_save_it(output):
    expected = output("ngram-count -text a.txt -lm -")
    Path("w.txt").write_bytes("\r\n\r\n".join(["## a comment", *TEXT]).encode("utf-16"))
    assert output("ngram-count -text w.txt -lm -") == expected


def test_only_a_line_that_starts_with_two_hashes_is_a_comment(output):
    counts = output("ngram-count -order 1 -text -", b"##a\nplay ##ing\n# b\n## c\n ##d\n")
    assert set(counts.split()[::2]) == {"<s>", "</s>", "play", "##ing", "#", "b", "##d"}


def test_a_recipe_can_see_that_ngram_count_is_installed(call):
    code, out, err = call("ngram-count")
    assert (code, out) == (0, "") and "-kndiscount" in err


def test_random_sentences(output, models):
    sentences = output("ngram -lm a.lm -gen 20 -seed 3")
    assert len(sentences.splitlines()) == 20 and set(sentences.split()) <= models["a"].events
    assert sentences == output("ngram -lm a.lm -gen 20 -seed 3") != output("ngram -lm a.lm -gen 20 -seed 4")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("ngram-count -text a.txt -maxent -lm out", 2, "-maxent is not supported"),
        ("ngram-count -text a.txt -kndiscount2 -wbdiscount2 -lm out", 2, "both for order 2"),
        ("ngram-count -text a.txt -order three -lm out", 2, "-order takes a whole number"),
        ("ngram-count -text a.txt -lm", 2, "-lm needs a value"),
        ("ngram-count -text a.txt -lm a.txt", 2, "a.txt"),
        ("ngram-count -text vocab -kndiscount -lm out", 1, "error in discount estimator for order 1"),
        ("ngram-count -text missing -lm out", 1, "missing"),
        ("ngram-count -text a.txt -text-has-weights -lm out", 1, "leave out -text-has-weights"),
        ("ngram-count -text a.txt -map-unk 1", 2, "a number"),
        ("ngram-count -lm out", 2, "-text"),
        ("ngram -lm - -write-lm out", 1, "this is empty"),
        ("ngram -lm a.txt -write-lm out", 1, "a.txt"),
        ("ngram -lm a.txt -bayes 0", 2, "-bayes is not supported"),
        ("ngram -lm a.txt -mix-lm a.txt -lambda 1.5", 2, "at most 1"),
        ("change-lm-vocab -lm a.txt", 2, "-vocab"),
        ("compute-best-mix a.txt b.txt", 1, "-debug 2"),
    ],
)
def test_mistakes(call, line, code, message):
    status, out, err = call(line)
    assert (status, out) == (code, "") and message in err
    assert not Path("out").exists() and Path("a.txt").read_text() == "\n".join(TEXT)
