"""The models and runs that several suites compare with. Each is made once."""

from pathlib import Path

from scripts.bench.harness import Bench, Timing


def lmplz(bench: Bench) -> tuple[Timing, Path]:
    """KenLM's ARPA file, with enough memory to stay off the disk."""
    arpa = bench.scratch / "kenlm.arpa"
    flags = ["-o", str(bench.order), "-S", "35%", "-T", str(bench.scratch), "--discount_fallback"]
    command = bench.kenlm("lmplz", *flags, "--text", bench.corpus.plain_train, "--arpa", arpa)
    return bench.time("`lmplz`", command, makes=arpa), arpa


def probing(bench: Bench) -> tuple[Timing, Path]:
    """KenLM's fastest binary."""
    binary = bench.scratch / "kenlm.probing"
    command = bench.kenlm("build_binary", lmplz(bench)[1], binary)
    return bench.time("`build_binary`", command, makes=binary), binary


def mkn(bench: Bench) -> tuple[Timing, Path]:
    model = bench.scratch / "mkn.lm"
    command = bench.lmkit("train-mkn", "-n", bench.order, bench.corpus.plain_train, "-o", model)
    return bench.time("`train-mkn`", command, makes=model), model


def plre(bench: Bench) -> tuple[Timing, Path]:
    model = bench.scratch / "plre.whole.lm"
    command = bench.lmkit("train-plre", "-n", bench.order, bench.corpus.plain_train, "-o", model)
    return bench.time(f"`train-plre -n {bench.order}`", command, makes=model, repeats=1), model


def long_test(bench: Bench) -> Path:
    """The test text, four times over."""
    path = bench.scratch / "test4.txt"
    if not path.exists():
        path.write_bytes(bench.corpus.plain_test.read_bytes() * 4)
    return path
