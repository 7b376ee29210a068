"""4-gram ARPA files from each model, with as many n-grams as count cut-offs leave, as KenLM scores them."""

import re
from pathlib import Path

import lmkit
from scripts.bench.harness import Bench

_ORDER = 4
_CUT_OFFS = ([0], [0, 0, 1], [0, 3, 3])


def _query(bench: Bench, name: str, arpa: Path, text: Path) -> None:
    command = bench.kenlm("query", "-v", "summary", arpa)
    report = bench.time(f"`query`, {name}", command, stdin=text, repeats=1).stdout
    perplexity = float(re.findall(rb"including OOVs:\s+(\S+)", report)[0])
    bench.figure(f"perplexity of {name}", f"{perplexity:.1f}")
    arpa.unlink()


def run(bench: Bench) -> None:
    corpus, text, sizes = bench.corpus, bench.scratch / "sentences.txt", []
    text.write_bytes(b"".join(line for line in corpus.test.read_bytes().splitlines(True) if line.strip()))
    for cut_offs in _CUT_OFFS:
        model = lmkit.train(corpus.train, order=_ORDER, prune=cut_offs)
        sizes.append(sum(model.info()["ngrams"]))
        model.save(arpa := bench.scratch / f"cut-{sizes[-1]}.arpa")
        _query(bench, f"count cut-offs, {sizes[-1]:,} n-grams", arpa, text)
    for method, flags in (("mkn", ()), ("plre", ()), ("ensemble", ("--static", "--valid", corpus.valid))):
        teacher = bench.scratch / f"teacher-{method}.lm"
        command = bench.lmkit(f"train-{method}", "-n", _ORDER, corpus.train, *flags, "-o", teacher)
        bench.time(f"`train-{method} -n {_ORDER}`", command, repeats=1)
        whole = lmkit.load(teacher).evaluate(text).perplexity
        bench.figure(f"perplexity of the whole {method}", f"{whole:.1f}")
        for size in sizes:
            name, arpa = f"{method}, {size:,} n-grams", bench.scratch / f"{method}-{size}.arpa"
            command = bench.lmkit("prune", teacher, "--size", size, "-o", arpa)
            bench.time(f"`prune`, {name}", command, repeats=1)
            _query(bench, name, arpa, text)
