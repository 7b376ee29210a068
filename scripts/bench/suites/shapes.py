"""Text of extreme shapes, whose time and memory must be in line with its size."""

from collections.abc import Callable

from scripts.bench.harness import Bench

_LINE_BYTES = 100_000_000


def _shapes(bench: Bench) -> dict[str, Callable[[], bytes]]:
    def one_line() -> bytes:
        text = bench.corpus.plain_train.read_bytes().replace(b"\n", b" ")
        return (text * (1 + _LINE_BYTES // len(text)))[:_LINE_BYTES].rpartition(b" ")[0]

    return {
        "a 100 MB line": one_line,
        "ten million one-word lines": lambda: b"".join(b"w%d\n" % i for i in range(10_000)) * 1000,
        "one word 50 million times": lambda: b"a " * 50_000_000,
        "five million distinct words": lambda: b"".join(
            b"w%d%c" % (i, 32 if i % 20 else 10) for i in range(5_000_000)
        ),
    }


def run(bench: Bench) -> None:
    text, model = bench.scratch / "shape.txt", bench.scratch / "shape.lm"
    for number, (name, make) in enumerate(_shapes(bench).items()):
        text = text.with_stem(f"shape{number}")
        text.write_bytes(make())
        train = bench.lmkit("train-mkn", "-n", bench.order, text, "-o", model)
        bench.time(f"`train-mkn`, {name}", train, makes=model, repeats=1)
        bench.time(f"`score`, {name}", bench.lmkit("score", model, text, "-o", "/dev/null"), repeats=1)
        text.unlink()
    model.unlink()
