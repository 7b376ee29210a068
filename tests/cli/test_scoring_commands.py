"""eval, score, predict, sample and dump-arpa, as users run them."""

import gzip
import json
import select
import subprocess
import tracemalloc
from pathlib import Path

import pytest
from helpers import LMKIT, arpa_of, printed, refused, run, zipf_sentences
from reference import arpa

import lmkit

TEXT = zipf_sentences(40, n_words=45, seed=1)


@pytest.fixture(autouse=True)
def model(_in_scratch_folder):
    model = lmkit.train(zipf_sentences(200))
    model.save("m.lm")
    Path("test.txt").write_text("\n".join([*TEXT[:20], "", *TEXT[20:]]))
    return model


def lines_of(*args, **options):
    return (run(*args, **options).stdout.decode() if options else printed(*args)).splitlines()


def test_eval_reports_in_three_forms(model):
    table = arpa.read_strict(arpa_of(model))
    total, words = sum(arpa.score(table, line) for line in TEXT), " ".join(TEXT).split()
    tokens, oovs = len(words) + 40, sum((word,) not in table for word in words)
    figures = json.loads(run("eval", "m.lm", "--json", stdin=Path("test.txt").read_bytes()).stdout)
    assert [figures[key] for key in ("sentences", "words", "oovs", "tokens")] == [
        40,
        len(words),
        oovs,
        tokens,
    ]
    assert figures["perplexity"] == pytest.approx(10 ** (-total / tokens))
    assert lines_of("eval", "m.lm", "test.txt")[0].split() == ["perplexity", f"{figures['perplexity']:.4f}"]
    first, second = lines_of("eval", "m.lm", "test.txt", "--format", "srilm")
    assert first == f"file test.txt: 40 sentences, {len(words)} words, 0 OOVs"
    assert f" ppl= {figures['perplexity']:.7g} " in second


def test_eval_against_reads_a_pipe_once(model):
    other = lmkit.train(TEXT, order=2)
    other.save("other.lm")
    flags = "--against", "other.lm", "--seed", 3, "--cache", "--against-cache-weight", 0
    done = run("eval", "m.lm", *flags, "--json", stdin=Path("test.txt").read_bytes())
    expected = model.compare(other, "test.txt", seed=3, cache=True, other_cache=False)
    assert json.loads(done.stdout) == {**expected.to_dict(), "cache_weight": 0.3}
    assert b"vocabularies differ" in done.stderr
    assert lines_of("eval", "m.lm", "test.txt", *flags)[-1].split()[:2] == ["difference", "none,"]
    model.save("other.lm")
    expected = model.compare(model, "test.txt", seed=3, cache=True, other_cache=False)
    assert f"{expected.difference:+.4f} (95% interval" in lines_of("eval", "m.lm", "test.txt", *flags)[-3]


def test_eval_fits_the_cache_and_gives_an_interval(model):
    Path("valid.txt").write_text("\n".join(TEXT[:9] + TEXT[:3]))
    weight = model.fit_cache("valid.txt")
    done = run(
        "eval", "m.lm", "test.txt", "--cache", "--valid", "valid.txt", "--interval", "--static", "--json"
    )
    expected = model.evaluate("test.txt", cache=weight, interval=True).to_dict()
    assert json.loads(done.stdout) == {**expected, "cache_weight": weight}
    assert f"--cache-weight {weight:g}" in done.stderr.decode()


def test_score_writes_a_line_for_each(model):
    lines = [b"w0  w1", b"", b"zz\tw0 \xff", b" ", b"w2"]
    output = run("score", "m.lm", "--with-text", "--encoding", "utf-8", stdin=b"\r\n".join(lines)).stdout
    rows = [row.split(b"\t", 4) for row in output.split(b"\n")[:-1]]
    assert [row[4] for row in rows] == lines
    assert [float(row[0]) for row in rows] == pytest.approx(list(map(model.score, lines)))
    assert [float(row[1]) for row in rows] == pytest.approx(list(map(model.perplexity, lines)))
    assert [row[2:4] for row in rows[:3]] == [[b"3", b"0"], [b"1", b"0"], [b"4", b"2"]]


def test_score_shows_each_word_as_typed(model):
    line = 'w0 w0 "\\\x01\u2028'
    flags = "--json", "--words", "--with-text", "--no-bos", "--no-eos"
    (record,) = map(json.loads, lines_of("score", "m.lm", *flags, stdin=line.encode()))
    assert record["text"] == line and [word["word"] for word in record["words"]] == line.split(" ")
    assert [(word["order"], word["oov"]) for word in record["words"]] == [(1, False), (2, False), (1, True)]
    assert record["log10_prob"] == pytest.approx(model.score(line, bos=False, eos=False))


@pytest.mark.parametrize("flags", [[], ["--cache"], ["--field", "t"]], ids=str)
def test_score_answers_each_line_as_a_coprocess(model, flags):
    lines, command = (
        ["w0 w1", "w0", "", "w0 w1", "w0 w1"],
        [*LMKIT, "score", "m.lm", "--json", "--threads", "2"],
    )
    with subprocess.Popen(
        [*command, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as child:
        for line, expected in zip(lines, model.score_batch(lines, cache="--cache" in flags), strict=True):
            child.stdin.write(f"{json.dumps({'t': line}) if '--field' in flags else line}\n".encode())
            assert select.select([child.stdout], [], [], 60)[0]
            assert json.loads(child.stdout.readline())["log10_prob"] == pytest.approx(expected)
    assert child.returncode == 0


@pytest.mark.parametrize("options", [{"with_text": True}, {"cache": True}, {"field": "t"}], ids=str)
def test_score_takes_no_more_memory_for_more_text(options, monkeypatch):
    monkeypatch.setattr("lmkit.corpus.blocks.BLOCK_BYTES", 1 << 14)
    model, text, peaks = lmkit.load("m.lm", threads=1), " ".join(TEXT), []
    for count in (60, 60, 400):
        Path("long.txt").write_text(f"{json.dumps({'t': text}) if 'field' in options else text}\n" * count)
        tracemalloc.start()
        model.write_scores("long.txt", "/dev/null", **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_predict(model):
    rows = dict(line.split("\t") for line in lines_of("predict", "m.lm", "w0 w1", "--top", 0))
    assert list(rows) == [word for word, _ in model.predict("w0 w1", 0)]
    assert sum(map(float, rows.values())) == pytest.approx(1, abs=1e-5)
    flags = "--no-bos", "--json", "--cache-weight", 0.5, "--history", "test.txt"
    found = [tuple(json.loads(line).values()) for line in lines_of("predict", "m.lm", "w0", "w1", *flags)]
    assert found == model.predict("w0 w1", bos=False, cache=0.5, history="test.txt")


def test_sample(model):
    flags = "--count", 100, "--prefix", "w1", "--temperature", 0.7, "--max-words", 5, "--seed", 4
    assert lines_of("sample", "m.lm", *flags) == model.sample(
        100, prefix="w1", temperature=0.7, max_words=5, seed=4
    )


def test_dump_arpa(model):
    plain = run("dump-arpa", "m.lm").stdout
    assert arpa.score(arpa.read_strict(plain), TEXT[0]) == pytest.approx(model.score(TEXT[0]))
    assert not run("dump-arpa", "m.lm", "-o", "m.arpa.gz").stderr
    assert gzip.decompress(Path("m.arpa.gz").read_bytes()) == plain


def test_dump_arpa_grows_a_low_rank_model_to_a_size():
    model = lmkit.train(zipf_sentences(200), "plre", rank=4, iterations=5)
    model.save("low.lm")
    least = sum(model.info()["ngrams"])
    done = run("dump-arpa", "low.lm", "--size", least + 100)
    assert least < len(arpa.read_strict(done.stdout)) <= least + 100
    assert len(done.stderr.splitlines()) == 1


def test_a_topic_model_follows_the_text_unless_static():
    documents = [[line.replace("w", "ab"[i % 2]) for line in zipf_sentences(30, seed=i)] for i in range(12)]
    model = lmkit.train([line for lines in documents for line in [*lines, ""]], "hpyd", burn_in=5, samples=2)
    model.save("topics.lm")
    Path("a.txt").write_text("\n".join(documents[0]))
    static = json.loads(printed("eval", "topics.lm", "a.txt", "--static", "--json"))["perplexity"]
    assert model.evaluate("a.txt").perplexity < static == model.evaluate("a.txt", static=True).perplexity
    run("dump-arpa", "topics.lm", "--adapt", "a.txt", "-o", "a.arpa")
    same, other = (
        (lmkit.load("a.arpa").evaluate(text), model.evaluate(text, static=True)) for text in documents[2:4]
    )
    assert same[0].perplexity < same[1].perplexity and other[0].perplexity > other[1].perplexity


@pytest.mark.parametrize(
    ("command", "code", "cause"),
    [
        ("eval test.txt m.lm", 1, "the model goes first"),
        ("eval m.lm", 1, "no text"),
        ("eval m.lm test.txt --against m.lm --format srilm", 2, "does not go with"),
        ("eval m.lm test.txt --by-document", 2, "add --interval"),
        ("eval m.lm test.txt --valid test.txt", 2, "add --cache"),
        ("eval m.lm --cache --valid -", 2, "only once"),
        ("score m.lm --cache-weight nan", 2, "--cache-weight must"),
        ("score m.lm test.txt --field text", 1, "test.txt:1: this is not JSON"),
        ("predict m.lm w0 --top -1", 2, "--top"),
        ("sample m.lm --temperature -1", 2, "--temperature must"),
        ("dump-arpa m.lm --adapt test.txt", 2, "train-hpyd"),
    ],
)
def test_a_wrong_call_gets_one_line_and_no_output(command, code, cause):
    assert cause in refused(*command.split(), "-o", "out", code=code)
    assert not Path("out").exists()
