"""KenLM's binary files: scoring them, opening them and writing them, beside KenLM."""

import json
import re
import time
from pathlib import Path

import click

import lmkit
from scripts.bench import baselines
from scripts.bench.harness import Bench, Timing

_OPENINGS = 50


def _compare(bench: Bench, label: str, theirs: Timing, ours: Timing) -> None:
    bench.figure(
        label, f"{theirs.wall / ours.wall:.1f} times as fast; {theirs.cpu / ours.cpu:.1f} by CPU time"
    )


def _scoring(bench: Bench, name: str, path: Path) -> None:
    text = baselines.long_test(bench)
    query = bench.time(f"`query`, {name}", bench.kenlm("query", "-v", "summary", path), stdin=text)
    ours = bench.time(
        f"`eval`, {name}, one thread", bench.lmkit("eval", path, text, "--json", "--threads", 1)
    )
    expected = float(re.findall(rb"including OOVs:\s+(\S+)", query.stdout)[0])
    if abs(json.loads(ours.stdout)["perplexity"] / expected - 1) > 1e-5:
        raise click.ClickException(f"KenLM's perplexity is {expected}, and ours is in {ours.stdout!r}")
    _compare(bench, f"`eval` of {name} with one thread, against `query`", query, ours)


def _opening(bench: Bench, path: Path) -> None:
    def once() -> float:
        start = time.perf_counter()
        lmkit.load(path).score("a")
        return time.perf_counter() - start

    seconds = min(once() for _ in range(_OPENINGS))
    bench.figure(f"opening {path.stat().st_size / 1e6:,.3f} MB, and one score", f"{1000 * seconds:.2f} ms")


def run(bench: Bench) -> None:
    (lmplz, _), (build, probing) = baselines.lmplz(bench), baselines.probing(bench)
    _scoring(bench, "KenLM's probing file", probing)

    (train, model), written = baselines.mkn(bench), bench.scratch / "written.kenlm"
    dump = bench.time("`dump-kenlm`", bench.lmkit("dump-kenlm", model, "-o", written), makes=written)
    _compare(
        bench,
        "text to a probing file, against `lmplz` and `build_binary`",
        lmplz.then(build),
        train.then(dump),
    )

    command = bench.lmkit("dump-kenlm", model, "--quantize", 8, "--compress-pointers", "-o", written)
    bench.time("`dump-kenlm --quantize 8 --compress-pointers`", command, makes=written, repeats=1)
    _scoring(bench, "that trie", written)

    lmkit.train(["a b"], "wb", order=bench.order).save_kenlm(written)
    for path in (written, probing):
        _opening(bench, path)
