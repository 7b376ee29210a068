"""Reading ARPA, quantised models, pruning and mixing; beside KenLM where it has the like."""

import json
from pathlib import Path

import lmkit
from scripts.bench import baselines
from scripts.bench.harness import Bench


def _loading(bench: Bench, arpa: Path) -> Path:
    model = bench.scratch / "loaded.lm"
    ours = bench.time("`load-arpa`", bench.lmkit("load-arpa", arpa, "-o", model), makes=model)
    bench.ratio("`load-arpa`, against `build_binary`", baselines.probing(bench)[0], ours)
    return model


def _quantising(bench: Bench, arpa: Path, whole: Path) -> None:
    small, trie = bench.scratch / "quantized.lm", bench.scratch / "kenlm.trie"
    command = bench.kenlm("build_binary", "-T", bench.scratch / "sort", "-q", 8, "-b", 8, "trie", arpa, trie)
    theirs = bench.time("`build_binary -q 8 -b 8 trie`", command, makes=trie, repeats=1)
    command = bench.lmkit("load-arpa", arpa, "--quantize", 8, "-o", small)
    ours = bench.time("`load-arpa --quantize 8`", command, makes=small)
    bench.ratio("`load-arpa --quantize 8`, against `build_binary -q 8 -b 8 trie`", theirs, ours)
    sizes = small.stat().st_size / 1e6, trie.stat().st_size / 1e6
    bench.figure("quantised file", f"{sizes[0]:,.1f} MB; KenLM's quantised trie has {sizes[1]:,.1f} MB")

    text = baselines.long_test(bench)
    query = bench.time("`query`, quantised trie", bench.kenlm("query", "-v", "summary", trie), stdin=text)
    ours = bench.time(
        "`eval`, quantised, one thread", bench.lmkit("eval", small, text, "--json", "--threads", 1)
    )
    bench.ratio("`eval` of the quantised model with one thread, against `query` of that trie", query, ours)
    change = json.loads(ours.stdout)["perplexity"] / lmkit.load(whole).evaluate(text).perplexity - 1
    bench.figure("perplexity of the quantised model, against the whole one", f"{change:+.3%}")


def _deriving(bench: Bench, whole: Path) -> None:
    size, out = sum(lmkit.info(whole)["ngrams"]) // 4, bench.scratch / "derived.lm"
    command = bench.lmkit("prune", whole, "--size", size, "-o", out)
    bench.time("`prune` to a quarter", command, makes=out, repeats=1)
    other = bench.scratch / "valid.lm"
    lmkit.train(bench.corpus.plain_valid, order=bench.order).save(other)
    command = bench.lmkit("mix", whole, other, "-o", out)
    bench.time("`mix` with a model of the validation text", command, makes=out, repeats=1)
    out.unlink()


def run(bench: Bench) -> None:
    arpa = baselines.lmplz(bench)[1]
    whole = _loading(bench, arpa)
    _quantising(bench, arpa, whole)
    _deriving(bench, whole)
