"""Power low-rank ensembles of order 3, beside modified Kneser-Ney: time, memory, size and perplexity."""

from pathlib import Path

import lmkit
from scripts.bench import baselines
from scripts.bench.corpus import first_words
from scripts.bench.harness import Bench, Timing

PAPER_WORDS = 14_000_000  # Parikh et al. (2014) took 3.96 minutes for these, on eight cores.
TUNED_WORDS = 1_000_000


def _train(bench: Bench, method: str, text: Path, label: str, *flags: str | Path) -> tuple[Timing, Path]:
    model = bench.scratch / f"{method}3.{text.stem}.{len(flags)}.lm"
    command = bench.lmkit(f"train-{method}", "-n", 3, text, *flags, "--threads", 2, "-o", model)
    return bench.time(f"`train-{method} -n 3`, {label}", command, makes=model, repeats=1), model


def _on_parts(bench: Bench) -> None:
    for size, flags in ((PAPER_WORDS, ()), (TUNED_WORDS, ()), (TUNED_WORDS, ("--valid", bench.corpus.valid))):
        part = bench.scratch / f"first{size}.txt"
        label = f"{first_words(bench.corpus.train, size, part):,} words" + " with `--valid`" * bool(flags)
        timing = _train(bench, "plre", part, label, *flags)[0]
        bench.figure(f"PLRE on {label}, two threads", f"{timing.wall:.1f} s")


def _against_mkn(bench: Bench) -> None:
    (timing, plre), (_, mkn) = (_train(bench, m, bench.corpus.train, "all words") for m in ("plre", "mkn"))
    bench.figure(
        "PLRE on the whole corpus", f"{timing.wall:.1f} s, and {timing.peak / 1e9:.2f} GB at the peak"
    )
    bench.figure("PLRE file", f"{plre.stat().st_size / mkn.stat().st_size:.2f} times modified KN's")

    text, walls = baselines.long_test(bench), []
    for name, model in (("PLRE", plre), ("modified KN", mkn)):
        command = bench.lmkit("eval", model, text, "--threads", 1)
        walls.append(bench.time(f"`eval`, trigram {name}", command, repeats=2 * bench.repeats + 1).wall)
    bench.figure("`eval` with PLRE, one thread", f"{walls[0] / walls[1]:.1f} times as long as modified KN")

    arpa, size = bench.scratch / "plre.arpa", sum(lmkit.info(plre)["ngrams"]) * 5 // 4
    base = lmkit.load(mkn).evaluate(bench.corpus.test).perplexity

    def report(name: str, path: Path) -> None:
        perplexity = lmkit.load(path).evaluate(bench.corpus.test).perplexity
        bench.figure(
            f"perplexity of {name}", f"{perplexity:.2f}, {perplexity / base - 1:+.1%} on modified KN"
        )

    report("PLRE", plre)
    for name, flags in (("PLRE as ARPA", ()), ("PLRE as ARPA with a quarter more n-grams", ("--size", size))):
        bench.time(name, bench.lmkit("dump-arpa", plre, *flags, "-o", arpa), makes=arpa, repeats=1)
        report(name, arpa)
    arpa.unlink()


def run(bench: Bench) -> None:
    _on_parts(bench)
    _against_mkn(bench)
