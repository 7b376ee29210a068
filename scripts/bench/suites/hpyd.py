"""The topic model at order 3, with the defaults, on up to a million words: time, memory and size."""

import lmkit
from scripts.bench import baselines
from scripts.bench.corpus import first_words
from scripts.bench.harness import Bench

WORDS = 1_000_000
LEAST_DOCUMENTS = 100  # Text with fewer is cut up.


def run(bench: Bench) -> None:
    text, model = bench.scratch / "documents.txt", bench.scratch / "hpyd.lm"
    label = f"{first_words(bench.corpus.train, WORDS, text):,} words"
    flags = ["--document-lines", "30"] if text.read_bytes().count(b"\n\n") < LEAST_DOCUMENTS else []
    command = bench.lmkit("train-hpyd", "-n", 3, text, *flags, "--threads", 1, "-o", model)
    timing = bench.time(f"`train-hpyd`, {label}", command, makes=model, repeats=1)
    info = lmkit.info(model)
    bench.figure(
        f"HPYD on {label} with the defaults, one core",
        f"{timing.wall:.0f} s and {timing.peak / 1e6:,.0f} MB, "
        f"for {len(info['topics'])} topics in a file of {model.stat().st_size / 1e6:,.0f} MB",
    )
    test = baselines.long_test(bench)
    tokens = lmkit.load(model).evaluate(test, static=True).tokens
    scoring = bench.time("`eval`, following the topics", bench.lmkit("eval", model, test, "--threads", 1))
    bench.figure("`eval` with HPYD, one thread", f"{tokens / scoring.wall / 1e6:.1f} million tokens a second")
