"""The commands that spill, with and without a memory cap. LMKIT_BENCH_MEMORY sets another cap than 512M."""

import filecmp
import os
from pathlib import Path

import click

from lmkit.runtime.memory import parse_size
from scripts.bench import baselines
from scripts.bench.harness import Argument, Bench, Timing

CAP = os.environ.get("LMKIT_BENCH_MEMORY", "512M")


def compare(bench: Bench, label: str, *args: Argument, free: tuple[Timing, Path] | None = None) -> None:
    """`free` is the run without a cap, if another suite has it too."""
    made, capped_file = bench.scratch / "free.out", bench.scratch / "capped.out"
    if free is None:
        free = bench.time(f"`{label}`", bench.lmkit(*args, "-o", made), makes=made, repeats=1), made
    command = bench.lmkit(*args, "--memory", CAP, "--temp-dir", bench.scratch, "-o", capped_file)
    capped = bench.time(f"`{label} --memory {CAP}`", command, makes=capped_file, repeats=1)
    if not filecmp.cmp(free[1], capped_file, shallow=False):
        raise click.ClickException(f"{label} writes other bytes with --memory")
    bench.figure(
        f"`{label}` with `--memory {CAP}`",
        f"{capped.peak / 2**20:.0f}M, {capped.peak / parse_size(CAP):.0%} of the cap, "
        f"in {capped.cpu:.1f} CPU s; "
        f"without it {free[0].peak / 2**20:.0f}M in {free[0].cpu:.1f} CPU s; the same bytes",
    )
    made.unlink(missing_ok=True)
    capped_file.unlink()


def run(bench: Bench) -> None:
    corpus, model = bench.corpus, baselines.mkn(bench)[1]
    arpa, other = bench.scratch / "memory.arpa", bench.scratch / "other.lm"
    bench.time("`dump-arpa`", bench.lmkit("dump-arpa", model, "-o", arpa), makes=arpa, repeats=1)
    compare(bench, "load-arpa", "load-arpa", arpa)
    arpa.unlink()
    compare(bench, "verify", "verify", model)
    compare(bench, "quantize", "quantize", model)
    compare(bench, "load-arpa --hashed", "load-arpa", model, "--hashed")
    compare(bench, "dump-kenlm", "dump-kenlm", model)
    compare(bench, "dump-kenlm --type trie", "dump-kenlm", model, "--type", "trie")
    command = bench.lmkit("train-mkn", "-n", bench.order, corpus.plain_test, "-o", other)
    bench.time("`train-mkn` on the test text", command, makes=other, repeats=1)
    compare(bench, "mix --valid", "mix", model, other, "--valid", corpus.plain_valid)
    compare(bench, "prune --size 10%", "prune", model, "--size", "10%")
    training: list[Argument] = ["-n", bench.order, corpus.plain_train]
    compare(bench, "train-mkn --valid", "train-mkn", *training, "--valid", corpus.plain_valid)
    compare(bench, "train-plre", "train-plre", *training, free=baselines.plre(bench))
