"""`ngram-count` beside `train-mkn`, and with --recipes beside Kaldi's make_kn_lm.py; and --line-counts."""

import sys
from collections import Counter

from scripts.bench.corpus import first_words
from scripts.bench.harness import Argument, Bench

_ORDER = 4
_NGRAM_COUNT: list[Argument] = [sys.executable, "-c", "from lmkit.__main__ import main; main('ngram-count')"]
_NO_CUTOFFS = ["-gt3min", "1", "-gt4min", "1"]
_WORDS = 1_000_000
_REPEATS = 30


def _line_counts(bench: Bench) -> None:
    small, repeated, model = (bench.scratch / name for name in ("small", "repeated", "lm"))
    first_words(bench.corpus.plain_train, _WORDS, small)
    lines = Counter(small.read_bytes().splitlines(keepends=True))
    train = bench.lmkit("train-mkn", "-n", _ORDER, "-o", model)
    for times in (1, _REPEATS, 10**6):
        counted = bench.scratch / f"counted-{times}"
        counted.write_bytes(b"".join(b"%d %s" % (times * count, line) for line, count in lines.items()))
        bench.time(f"`--line-counts`, each line {times:,} times", [*train, counted, "--line-counts"])
    repeated.write_bytes(small.read_bytes() * _REPEATS)
    bench.time(f"the text {_REPEATS} times", [*train, repeated])
    repeated.unlink()


def run(bench: Bench) -> None:
    text, arpa = bench.corpus.plain_train, bench.scratch / "srilm.arpa"
    ours = bench.time(
        "`train-mkn -n 4` to ARPA", bench.lmkit("train-mkn", "-n", _ORDER, text, "-o", arpa), makes=arpa
    )
    count: list[Argument] = [*_NGRAM_COUNT, "-order", _ORDER, "-lm", arpa, "-text"]
    for flags in (["-kndiscount", "-interpolate"], ["-kndiscount", "-interpolate", *_NO_CUTOFFS], []):
        label = f"`{' '.join(['ngram-count', *flags])}`"
        timing = bench.time(label, [*count, text, *flags], makes=arpa)
        bench.figure(label, f"{timing.wall / ours.wall:.2f} times the time of `train-mkn`")
    if bench.recipes is not None:
        small = bench.scratch / "million.txt"
        first_words(text, _WORDS, small)
        script = bench.recipes / "kaldi/egs/wsj/s5/utils/lang/make_kn_lm.py"
        command: list[Argument] = [
            sys.executable,
            script,
            "-ngram-order",
            _ORDER,
            "-text",
            small,
            "-lm",
            arpa,
        ]
        theirs = bench.time("`make_kn_lm.py`, a million words", command, makes=arpa)
        flags = ["-ukndiscount", "-kn-modify-counts-at-end", *_NO_CUTOFFS]
        same = bench.time("`ngram-count`, the same model", [*count, small, *flags], makes=arpa)
        bench.ratio("`ngram-count`, against `make_kn_lm.py`", theirs, same)
    arpa.unlink()
    _line_counts(bench)
