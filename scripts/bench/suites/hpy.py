"""The Pitman-Yor sampler at order 3: the cost of a sweep, Teh's run, and the defaults."""

from pathlib import Path

import lmkit
from scripts.bench.corpus import first_words
from scripts.bench.harness import Argument, Bench, Timing

TEH_WORDS, TEH_BURN_IN, TEH_SAMPLES = 15_000_000, 125, 175  # Teh (2006) took about two hours.
SMALL_WORDS = 1_000_000


def _part(bench: Bench, size: int) -> tuple[Path, str]:
    part = bench.scratch / f"plain{size}.txt"
    return part, f"{first_words(bench.corpus.plain_train, size, part):,} words"


def _train(bench: Bench, text: Path, label: str, *flags: Argument) -> tuple[Timing, Path]:
    model = bench.scratch / f"hpy.{text.stem}{''.join(map(str, flags))}.lm"
    command = bench.lmkit("train-hpy", "-n", 3, text, *flags, "--threads", 1, "-o", model)
    return bench.time(f"`train-hpy`, {label}", command, makes=model, repeats=1), model


def _sweep(bench: Bench, text: Path, label: str, sweeps: int) -> None:
    """Time two runs that differ only in their sweeps, each with its parameters' draws and its sample."""
    (short, model), (long, _) = (
        _train(bench, text, f"{label}, {1 + n} sweeps", "--burn-in", 1, "--samples", n)
        for n in (1, 1 + sweeps)
    )
    info = lmkit.info(model)
    cost = (long.wall - short.wall) / sweeps / (info["words"] + info["sentences"])
    bench.figure(f"an HPY sweep over {label}, one core", f"{cost * 1e9:.0f} ns a token")


def _teh_run(bench: Bench) -> tuple[Timing, Path]:
    """One chain on two threads."""
    text, model = _part(bench, TEH_WORDS)[0], bench.scratch / "teh.lm"
    flags = "--burn-in", TEH_BURN_IN, "--samples", TEH_SAMPLES, "--threads", 2
    command = bench.lmkit("train-hpy", "-n", 3, text, *flags, "-o", model)
    return bench.time("`train-hpy`, Teh's run", command, makes=model, repeats=1), model


def teh_time(bench: Bench) -> tuple[Timing, Path]:
    ours, model = _teh_run(bench)
    label, sweeps = _part(bench, TEH_WORDS)[1], TEH_BURN_IN + TEH_SAMPLES
    bench.figure(f"Teh's run: {label}, {sweeps} sweeps, one chain on two threads", f"{ours.wall:.0f} s")
    return ours, model


def _teh(bench: Bench) -> None:
    text, arpa = _part(bench, TEH_WORDS)[0], bench.scratch / "teh.arpa"
    ours, model = teh_time(bench)
    flags: list[Argument] = ["-o", 3, "-S", "35%", "-T", bench.scratch, "--discount_fallback"]
    command = bench.kenlm("lmplz", *flags, "--text", text, "--arpa", arpa)
    lmplz = bench.time("`lmplz -o 3` on the text of Teh's run", command, makes=arpa)
    arpa.unlink()
    ngrams = sum(lmkit.info(model)["ngrams"])
    bench.figure("Teh's run, against `lmplz -o 3`", f"{ours.wall / lmplz.wall:.0f} times as long")
    bench.figure("its peak memory", f"{ours.peak / ngrams:.1f} bytes for each of {ngrams:,} n-grams")


def run(bench: Bench) -> None:
    small, label = _part(bench, SMALL_WORDS)
    _sweep(bench, small, label, 100)
    if small.stat().st_size < bench.corpus.plain_train.stat().st_size:
        _sweep(bench, bench.corpus.plain_train, "all words", 20)
    bench.figure(f"HPY on {label} with the defaults", f"{_train(bench, small, label)[0].wall:.1f} s")
    _teh(bench)
