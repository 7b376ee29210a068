"""Reading ARPA, quantised models, pruning and mixing; beside KenLM where it has the like."""

import json
from pathlib import Path

import lmkit
from scripts.bench import baselines
from scripts.bench.harness import Bench


def loading(bench: Bench) -> Path:
    arpa, model = baselines.arpa(bench), bench.scratch / "loaded.lm"
    ours = bench.time("`load-arpa`", bench.lmkit("load-arpa", arpa, "-o", model), makes=model)
    bench.ratio("`load-arpa`, against `build_binary`", baselines.probing(bench)[0], ours)
    return model


def _loading_quantised(bench: Bench) -> None:
    small = bench.scratch / "loaded.q8.lm"
    command = bench.lmkit("load-arpa", baselines.arpa(bench), "--quantize", 8, "-o", small)
    ours = bench.time("`load-arpa --quantize 8`", command, makes=small)
    label = "`load-arpa --quantize 8`, against `build_binary -a 255 -q 8 -b 8 trie`"
    bench.ratio(label, baselines.build_trie(bench)[0], ours)


def quantised(bench: Bench, whole: Path) -> None:
    small, trie = bench.scratch / "quantized.lm", baselines.trie(bench)
    bench.time("`quantize`", bench.lmkit("quantize", whole, "-o", small), makes=small, repeats=1)
    sizes = small.stat().st_size / 1e6, trie.stat().st_size / 1e6
    bench.figure("quantised file", f"{sizes[0]:,.1f} MB; KenLM's smallest trie has {sizes[1]:,.1f} MB")

    text = baselines.long_test(bench)
    query = bench.time("`query`, smallest trie", bench.kenlm("query", "-v", "summary", trie), stdin=text)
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
    whole = loading(bench)
    _loading_quantised(bench)
    quantised(bench, whole)
    _deriving(bench, whole)
