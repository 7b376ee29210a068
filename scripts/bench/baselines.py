"""The models and runs that several suites compare with. Each is made once."""

from pathlib import Path

from scripts.bench.harness import Bench, Timing


def lmplz(bench: Bench) -> tuple[Timing, Path]:
    """KenLM's ARPA file, with enough memory to stay off the disk."""
    arpa = bench.scratch / "kenlm.arpa"
    flags = ["-o", str(bench.order), "-S", "35%", "-T", str(bench.scratch), "--discount_fallback"]
    command = bench.kenlm("lmplz", *flags, "--text", bench.corpus.plain_train, "--arpa", arpa)
    return bench.time("`lmplz`", command, makes=arpa), arpa


def _made_before(bench: Bench, name: str) -> Path | None:
    if bench.kenlm_files is None or not (path := bench.kenlm_files / name).exists():
        return None
    with path.open("rb") as file:  # It must be in the page cache, as a file just made would be.
        while file.read(1 << 24):
            pass
    return path


def arpa(bench: Bench) -> Path:
    return _made_before(bench, "kenlm.arpa") or lmplz(bench)[1]


def build_trie(bench: Bench) -> tuple[Timing, Path]:
    """KenLM's smallest binary at eight bits."""
    binary, flags = bench.scratch / "kenlm.trie", ["-a", "255", "-q", "8", "-b", "8", "trie"]
    command = bench.kenlm("build_binary", "-T", bench.scratch / "sort", *flags, arpa(bench), binary)
    return bench.time(f"`build_binary {' '.join(flags)}`", command, makes=binary, repeats=1), binary


def trie(bench: Bench) -> Path:
    return _made_before(bench, "kenlm.trie") or build_trie(bench)[1]


def probing(bench: Bench) -> tuple[Timing, Path]:
    """KenLM's fastest binary."""
    binary = bench.scratch / "kenlm.probing"
    command = bench.kenlm("build_binary", arpa(bench), binary)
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
