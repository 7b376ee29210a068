"""Training, ARPA, scoring and start-up, beside KenLM."""

import json
import re

import click

import lmkit
from scripts.bench import baselines
from scripts.bench.corpus import first_words
from scripts.bench.harness import Bench


def _training(bench: Bench) -> None:
    lmplz, (build, probing) = baselines.lmplz(bench)[0], baselines.probing(bench)
    ours, model = baselines.mkn(bench)
    bench.ratio("text to a queryable model, against `lmplz` and `build_binary`", lmplz.then(build), ours)

    arpa, train = bench.scratch / "mkn.arpa", bench.lmkit("train-mkn", "-n", bench.order)
    to_arpa = bench.time("`train-mkn` to ARPA", [*train, bench.corpus.plain_train, "-o", arpa], makes=arpa)
    arpa.unlink()
    bench.ratio("text to ARPA, against `lmplz`", lmplz, to_arpa)

    info = lmkit.info(model)
    ngrams = sum(info["ngrams"])
    bench.figure("peak memory in training", f"{ours.peak / ngrams:.1f} bytes for each of {ngrams:,} n-grams")
    sizes = model.stat().st_size / 1e6, probing.stat().st_size / 1e6
    bench.figure("model file", f"{sizes[0]:,.0f} MB; KenLM's probing file has {sizes[1]:,.0f} MB")

    tenth, small = bench.scratch / "tenth.txt", bench.scratch / "tenth.lm"
    first_words(bench.corpus.plain_train, info["words"] // 10, tenth)
    on_tenth = bench.time("`train-mkn` on a tenth", [*train, tenth, "-o", small], makes=small)
    bench.figure("ten times the text", f"{ours.wall / on_tenth.wall:.1f} times the time")


def evaluating(bench: Bench) -> None:
    text, model, repeats = baselines.long_test(bench), baselines.mkn(bench)[1], 2 * bench.repeats + 1
    command = bench.kenlm("query", "-v", "summary", baselines.probing(bench)[1])
    query = bench.time("`query`", command, stdin=text, repeats=repeats)
    expected = float(re.findall(rb"including OOVs:\s+(\S+)", query.stdout)[0])
    for threads, name in ((1, "one thread"), (2, "two threads")):
        command = bench.lmkit("eval", model, text, "--json", "--threads", threads)
        ours = bench.time(f"`eval`, {name}", command, repeats=repeats)
        if abs(json.loads(ours.stdout)["perplexity"] / expected - 1) > 1e-3:
            raise click.ClickException(f"KenLM's perplexity is {expected}, and ours is in {ours.stdout!r}")
        bench.ratio(f"`eval` with {name}, against `query`", query, ours)


def _starting(bench: Bench) -> None:
    text, model, repeats = baselines.long_test(bench), baselines.mkn(bench)[1], 2 * bench.repeats + 1
    line = bench.scratch / "line.txt"
    first_words(text, 1, line)
    bench.time("`score`, one line", bench.lmkit("score", model), stdin=line, repeats=repeats)
    bench.time("`--help`", bench.lmkit("--help"), repeats=repeats)


def run(bench: Bench) -> None:
    _training(bench)
    evaluating(bench)
    _starting(bench)
