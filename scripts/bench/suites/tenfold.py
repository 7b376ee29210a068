"""PLRE at order 4 on ten times the corpus, under a memory cap."""

import lmkit
from scripts.bench.growing import multiply
from scripts.bench.harness import Bench


def run(bench: Bench) -> None:
    text, model = bench.scratch / "tenfold.txt", bench.scratch / "tenfold.lm"
    multiply(bench.corpus.plain_train, 10, text)
    flags = ["-n", "4", "--memory", "8G", "--temp-dir", str(bench.scratch), "-o", str(model)]
    label = "`train-plre -n 4 --memory 8G` on ten times the text"
    timing = bench.time(label, bench.lmkit("train-plre", text, *flags), makes=model, repeats=1)
    info = lmkit.info(model)
    bench.figure(
        f"{label}: {info['words']:,} words, {sum(info['ngrams']):,} n-grams",
        f"{timing.wall / 60:.1f} minutes, {timing.peak / 2**30:.2f}G at the peak, "
        f"and a model of {model.stat().st_size / 1e9:.1f} GB",
    )
    model.unlink()
    text.unlink()
