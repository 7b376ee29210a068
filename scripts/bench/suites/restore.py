"""`restore` on one thread with Kneser-Ney, beside wordninja and symspellpy with the same text's words.

All times are CPU times in this process. lmkit's include listing the model's words; the peers' dictionaries
are built beforehand. The corpus must be tokenised, and case is timed only if it has any.
"""

import gzip
from collections import Counter
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import lmkit
from scripts.bench.damage import DAMAGES
from scripts.bench.harness import Bench
from scripts.bench.suites.decode import fastest

_ORDER = 4
_LINES = 10_000
_LINE_BYTES = (1_000_000, 10_000_000)
_WORDS_FOR_CASE = 1_000_000


def _restored(path: Path, lines: list[str], task: str) -> list[str]:
    switches: dict[str, Any] = {task: True}
    return lmkit.load(path, threads=1).restore(lines, **switches)


def _wordninja(bench: Bench, counts: Counter[str]) -> Any:
    listed = dict.fromkeys(word.lower() for word, _ in counts.most_common())
    path = bench.scratch / "words.txt.gz"
    path.write_bytes(gzip.compress("\n".join(listed).encode()))
    model = import_module("wordninja").LanguageModel(str(path))
    return lambda lines: [" ".join(model.split(line)) for line in lines]


def _symspellpy(_: Bench, counts: Counter[str]) -> Any:
    module = import_module("symspellpy")
    speller = module.SymSpell()
    for word, count in counts.items():
        speller.create_dictionary_entry(word, count)

    def corrected(word: str) -> str:
        if not word.isalpha():
            return word
        return speller.lookup(word, module.Verbosity.TOP, include_unknown=True)[0].term

    return lambda lines: [" ".join(map(corrected, line.split())) for line in lines]


def _time_long_lines(bench: Bench, model: Path, task: str, damaged: list[str]) -> None:
    line = ("" if task == "spaces" else " ").join(damaged)
    seconds = [
        fastest(bench, partial(_restored, model, [(line * (1 + size // len(line)))[:size]], task))[0]
        for size in _LINE_BYTES
    ]
    bench.figure(f"`--{task}`, one line of 1 MB; of 10 MB", "{:.2f} s; {:.2f} s".format(*seconds))


def run(bench: Bench) -> None:
    corpus, model = bench.corpus, bench.scratch / "restore.lm"
    lmkit.train(corpus.plain_train, order=_ORDER).save(model)
    counts = Counter(corpus.plain_train.read_text("utf-8", "replace").split())
    held_out = (path.read_text("utf-8", "replace") for path in (corpus.plain_test, corpus.plain_valid))
    lines = "".join(held_out).splitlines()[:_LINES]
    n_words = sum(len(line.split()) for line in lines)
    peers = {"spaces": _wordninja, "spelling": _symspellpy}
    for task in ("case", "punctuation", "spaces", "spelling"):
        damaged = DAMAGES[task](lines)
        if damaged == lines:
            continue
        seconds, restored = fastest(bench, partial(_restored, model, damaged, task))
        errors = lmkit.word_error_rate(lines, restored).errors
        bench.figure(
            f"`--{task}`, {n_words:,} words", f"{n_words / seconds:,.0f} words a second, {errors:,} errors"
        )
        if task in peers:
            theirs, restored = fastest(bench, partial(peers[task](bench, counts), damaged))
            errors = lmkit.word_error_rate(lines, restored).errors
            result = (
                f"{n_words / theirs:,.0f} words a second, {errors:,} errors; lmkit {theirs / seconds:.1f}x"
            )
            bench.figure(peers[task].__name__.lstrip("_"), result)
        if task == "case":
            copies = -(-_WORDS_FOR_CASE // n_words)
            seconds, _ = fastest(bench, partial(_restored, model, damaged * copies, task))
            bench.figure(
                f"`--case`, {copies} times that text", f"{copies * n_words / seconds:,.0f} words a second"
            )
        _time_long_lines(bench, model, task, damaged)
