"""Training under a memory cap, on ten times the corpus, and on a cluster."""

import filecmp
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

import lmkit
from scripts.bench import baselines
from scripts.bench.growing import multiply
from scripts.bench.harness import Argument, Bench, Timing


@contextmanager
def _disk_use(folder: Path) -> Iterator[list[int]]:
    """Sample how many more bytes of a folder's disk are in use than at the start."""
    samples, before, done = [0], shutil.disk_usage(folder).used, threading.Event()

    def watch() -> None:
        while not done.wait(0.2):
            samples.append(shutil.disk_usage(folder).used - before)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def _train(
    bench: Bench, label: str, text: Path, *flags: Argument, repeats: int | None = None
) -> tuple[Timing, Path]:
    model = bench.scratch / "scale.lm"
    command = bench.lmkit(
        "train-mkn", "-n", bench.order, text, "--temp-dir", bench.scratch, *flags, "-o", model
    )
    return bench.time(f"`train-mkn` {label}", command, makes=model, repeats=repeats), model


def _same_bytes(bench: Bench, label: str, *flags: Argument) -> Timing:
    timing, model = _train(bench, label, bench.corpus.plain_train, *flags)
    if not filecmp.cmp(model, baselines.mkn(bench)[1], shallow=False):
        raise click.ClickException(f"the model {label} differs from the one trained in memory")
    model.unlink()
    return timing


def on_copies(bench: Bench, copies: int, memory: str) -> Timing:
    text, label = bench.scratch / "copies.txt", f"on {copies} times the text, with `--memory {memory}`"
    multiply(bench.corpus.plain_train, copies, text)
    with _disk_use(bench.scratch) as samples:
        timing, model = _train(bench, label, text, "--memory", memory, repeats=1)
    info = lmkit.info(model)
    tokens = info["words"] + info["sentences"]
    bench.figure(
        f"{label}: {tokens:,} tokens, {info['vocabulary']:,} words, {sum(info['ngrams']):,} n-grams",
        f"for each token {timing.wall / tokens * 1e9:.0f} ns, {model.stat().st_size / tokens:.0f} bytes of "
        f"model, and {max(samples) / tokens:.0f} bytes of disk at the peak",
    )
    model.unlink()
    text.unlink()
    return timing


def run(bench: Bench) -> None:
    capped = _same_bytes(bench, "with `--memory 256M`", "--memory", "256M")
    flags = ["-o", str(bench.order), "-S", "256M", "-T", str(bench.scratch), "--discount_fallback"]
    lmplz = bench.kenlm("lmplz", *flags, "--text", bench.corpus.plain_train, "--arpa", os.devnull)
    theirs = bench.time("`lmplz -S 256M`, to /dev/null", lmplz, repeats=1)
    bench.ratio("`--memory 256M`, against `lmplz -S 256M`", theirs, capped)
    bench.figure("peak memory with `--memory 256M`", f"{capped.peak / 2**20:.0f}M")
    _same_bytes(bench, "with `--cluster local`", "--cluster", "local")

    once = _same_bytes(bench, "with `--memory 2G`", "--memory", "2G")
    large = on_copies(bench, 10, "2G")
    bench.figure(
        "its time for each token", f"{large.wall / once.wall / 10:.2f} times that of the text itself"
    )
