"""Scoring, filtering and training on raw JSON Lines, beside datatrove's KenlmModel."""

import json

from scripts.bench import raw_text
from scripts.bench.harness import Bench

_BYTES = 200_000_000
_PIECES = 32_000


def run(bench: Bench) -> None:
    whole, quarter, tenth, pieces, model, binary, ready, out = (
        bench.scratch / name
        for name in (
            "raw.jsonl",
            "quarter.jsonl",
            "tenth.jsonl",
            "sp.model",
            "raw.lm",
            "raw.bin",
            "ready.txt",
            "out",
        )
    )
    raw_text.write_json_lines(
        bench.corpus.plain_train, {whole: _BYTES, quarter: _BYTES // 4, tenth: _BYTES // 10}
    )
    raw_text.train_pieces(bench.corpus.plain_train.read_text("utf-8", "replace").split("\n"), pieces, _PIECES)
    flags = ("--normalize", "datatrove", "--tokenizer", pieces)
    train = bench.lmkit("train-mkn", "-n", bench.order, "--threads", 1)
    # As in a real filter, the model has not seen the text that it scores.
    raw_text.write_json_lines(bench.corpus.plain_test, {ready: bench.corpus.plain_test.stat().st_size})
    command = [*train, ready, "--field", "text", *flags, "-o", model]
    bench.time("`train-mkn` on the test text", command, repeats=1)
    bench.time("`dump-kenlm` of that", bench.lmkit("dump-kenlm", model, "-o", binary), repeats=1)

    peer = bench.time("datatrove, on a tenth", raw_text.datatrove(binary, pieces, tenth), repeats=1)
    theirs = tenth.stat().st_size / json.loads(peer.stdout)["seconds"]
    bench.figure("datatrove's `get_perplexity` alone", f"{theirs / 1e6:.2f} MB a CPU second")
    hashed = bench.scratch / "raw.hashed.lm"
    bench.time(
        "`load-arpa --hashed` of that", bench.lmkit("load-arpa", model, "--hashed", "-o", hashed), repeats=1
    )
    forms = {"hashed": (hashed,), "the trie": (model,), "the KenLM binary": (binary, *flags)}
    for label, opened in forms.items():
        for threads in (1, 2):
            command = bench.lmkit("score", *opened, whole, "--field", "text", "--threads", threads, "-o", out)
            ours = bench.time(f"`score --threads {threads}`, {label}", command, makes=out)
            clock, seconds = ("CPU", ours.cpu) if threads == 1 else ("wall", ours.wall)
            speed = whole.stat().st_size / seconds
            result = f"{speed / 1e6:.0f} MB a {clock} second, {speed / theirs:.1f} times datatrove's"
            bench.figure(f"`score --threads {threads}`, {label}", result)
    reading = ("--field", "text", "--threads", 1, "-o", out)
    bench.time("`score --threads 1`, a quarter", bench.lmkit("score", model, quarter, *reading), makes=out)
    command = bench.lmkit("filter", model, whole, "--keep", "30%", *reading)
    bench.time("`filter --keep 30% --threads 1`", command, makes=out, repeats=1)

    bench.time(
        "`tokenize`", bench.lmkit("tokenize", whole, "--field", "text", *flags, "-o", ready), repeats=1
    )
    through = bench.time("`train-mkn`, raw", [*train, whole, "--field", "text", *flags, "-o", out], repeats=1)
    plain = bench.time(
        "`train-mkn`, on the output of `tokenize`", [*train, ready, "-o", out], makes=out, repeats=1
    )
    bench.figure(
        "training through the tokenizer, against its output", f"{through.cpu / plain.cpu:.2f} times the CPU"
    )
    for path in (whole, quarter, tenth, model, hashed, binary, ready, out):
        path.unlink()
