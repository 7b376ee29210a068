"""Scoring with the trie and with the hashed layout, from the command and from C, beside KenLM."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import click

import lmkit
from lmkit.formats.opening import open_model
from scripts.bench import baselines
from scripts.bench.corpus import first_words
from scripts.bench.harness import Argument, Bench

_LOOKUPS = Path(__file__).parents[1] / "lookups.c"
_STARTS = 20


def _output(command: list[Argument], source: Path) -> bytes:
    with source.open("rb") as stdin:
        return subprocess.run(list(map(str, command)), stdin=stdin, capture_output=True, check=True).stdout


def _hashed(bench: Bench) -> Path:
    (plain, trie), model = baselines.mkn(bench), bench.scratch / "hashed.lm"
    command = bench.lmkit("train-mkn", "-n", bench.order, bench.corpus.plain_train, "--hashed", "-o", model)
    training = bench.time("`train-mkn --hashed`", command, makes=model)
    size = model.stat().st_size
    bench.figure(
        "`--hashed`, against the trie",
        f"{training.wall / plain.wall:.2f} times the time to train; {size / 1e6:,.0f} MB, "
        f"{size / trie.stat().st_size:.2f} times the file",
    )
    return model


def _trie_lookups(path: Path, text: Path) -> float:
    """Return the nanoseconds that a token takes."""
    model = open_model(path).predictor
    ids = model.vocabulary.splitter.split(text.read_bytes())[0]
    start = time.perf_counter()
    lengths = model.score(ids)[1]
    return (time.perf_counter() - start) / int((lengths > 0).sum()) * 1e9


def _lookups(bench: Bench, hashed: Path) -> None:
    """kenlm_benchmark steps one word at a time through KenLM's library, over ids that it has made before."""
    text, program, ids = baselines.long_test(bench), bench.scratch / "lookups", bench.scratch / "kenlm.ids"
    subprocess.run(["cc", "-O3", "-I", lmkit.get_include(), _LOOKUPS, "-o", program], check=True)
    peer = bench.kenlm("kenlm_benchmark", "-m", baselines.probing(bench)[1])
    ids.write_bytes(_output([*peer, "-v"], text))
    runs = []
    for _ in range(2 * bench.repeats + 1):
        theirs = _output([*peer, "-q", "-t", 1, "-b", 200_000], ids)
        steps, step_sum, batches, batch_sum = map(float, _output([program, hashed], text).split())
        if abs(step_sum / batch_sum - 1) > 1e-9:
            raise click.ClickException(f"the steps add up to {step_sum}, and the batches to {batch_sum}")
        seconds = float(re.findall(rb"Seconds per query excluding load.*Wall: (\S+)", theirs)[0])
        runs.append((1e9 * seconds, batches, steps, _trie_lookups(baselines.mkn(bench)[1], text)))
    kenlm, *ours = map(min, zip(*runs, strict=True))
    bench.figure("lookups in `kenlm_benchmark`", f"{kenlm:.0f} ns a token")
    for name, cost in zip(("`lmkit_score`", "`lmkit_advance`", "the trie"), ours, strict=True):
        bench.figure(f"lookups in {name}", f"{cost:.1f} ns a token, {kenlm / cost:.2f} times as fast")


def evaluating(bench: Bench, layout: str, model: Path) -> None:
    text, repeats = baselines.long_test(bench), 2 * bench.repeats + 1
    command = bench.kenlm("query", "-v", "summary", baselines.probing(bench)[1])
    query = bench.time("`query`", command, stdin=text, repeats=repeats)
    expected = float(re.findall(rb"including OOVs:\s+(\S+)", query.stdout)[0])
    for threads, name in ((1, "one thread"), (2, "two threads")):
        command = bench.lmkit("eval", model, text, "--json", "--threads", threads)
        ours = bench.time(f"`eval`, {layout}, {name}", command, repeats=repeats)
        if abs(json.loads(ours.stdout)["perplexity"] / expected - 1) > 1e-3:
            raise click.ClickException(f"KenLM's perplexity is {expected}, and ours is in {ours.stdout!r}")
        bench.ratio(f"`eval`, {layout}, {name}, against `query`", query, ours)


def _starting(bench: Bench, model: Path) -> None:
    line = bench.scratch / "line.txt"
    first_words(baselines.long_test(bench), 1, line)
    least = bench.time("importing click", [sys.executable, "-c", "import click"], repeats=_STARTS)
    bench.time("importing click and NumPy", [sys.executable, "-c", "import click, numpy"], repeats=_STARTS)
    ours = bench.time("`score`, one line", bench.lmkit("score", model), stdin=line, repeats=_STARTS)
    bench.time("`--help`", bench.lmkit("--help"), repeats=_STARTS)
    bench.figure("scoring one line, against importing click", f"{ours.wall / least.wall:.1f} times as long")


def run(bench: Bench) -> None:
    baselines.probing(bench)  # This comes first, since its ARPA file could push our models out of the cache.
    hashed = _hashed(bench)
    _lookups(bench, hashed)
    evaluating(bench, "hashed", hashed)
    evaluating(bench, "the trie", baselines.mkn(bench)[1])
    _starting(bench, hashed)
