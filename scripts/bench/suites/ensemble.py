"""The ensemble beside modified Kneser-Ney: time, memory, size and perplexity."""

import json

from scripts.bench import baselines
from scripts.bench.harness import Bench


def run(bench: Bench) -> None:
    corpus, model, mkn = bench.corpus, bench.scratch / "ensemble.lm", baselines.mkn(bench)[1]
    flags = ("-n", bench.order, "--valid", corpus.valid, "--threads", 2)
    command = bench.lmkit("train-ensemble", corpus.plain_train, *flags, "-o", model)
    timing = bench.time("`train-ensemble --valid`", command, makes=model, repeats=1)
    bench.figure(
        "ensemble, training on two threads",
        f"{timing.wall:.0f} s, and {timing.peak / 1e9:.2f} GB at the peak",
    )
    bench.figure("ensemble, file", f"{model.stat().st_size / mkn.stat().st_size:.1f} times modified KN's")

    text = baselines.long_test(bench)
    base = json.loads(bench.time("`eval`, modified KN", bench.lmkit("eval", mkn, text, "--json")).stdout)
    for name, options in (("sentences", ["--static"]), ("documents", [])):
        for threads in (1, 2):
            label = f"ensemble, {name} on {'one thread' if threads == 1 else 'two threads'}"
            command = bench.lmkit("eval", model, text, *options, "--threads", threads, "--json")
            timing = bench.time(label, command)
            bench.figure(label, f"{base['tokens'] / timing.wall:,.0f} tokens a second")
        command = bench.lmkit("eval", model, corpus.plain_test, *options, "--json")
        perplexity = json.loads(bench.time(f"ensemble, test {name}", command, repeats=1).stdout)["perplexity"]
        change = perplexity / base["perplexity"] - 1
        bench.figure(f"ensemble, perplexity of {name}", f"{perplexity:.1f}, {change:+.1%} on modified KN")
