"""Calls from Python, beside KenLM's module. Both models are loaded, and have seen the text once."""

import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import click
import numpy as np

import lmkit
import lmkit.kenlm
from scripts.bench import baselines
from scripts.bench.harness import Bench

_DECODED_LINES = 20_000
_CONTEXTS = 2000


def _score(model: Any, lines: list[str]) -> float:
    return sum(model.score(line) for line in lines)


def _score_phrases(model: Any, phrases: list[str]) -> float:
    return sum(model.score(phrase, bos=False, eos=False) for phrase in phrases)


def _base_score(module: Any, model: Any, sentences: list[list[str]]) -> float:
    """A new state for each word, as pyctcdecode has it."""
    total, new_state = 0.0, module.State
    for words in sentences:
        state = new_state()
        model.BeginSentenceWrite(state)
        for word in words:
            after = new_state()
            total += model.BaseScore(state, word, after)
            state = after
    return total


def _race(
    bench: Bench, label: str, theirs: Callable[[], float], ours: Callable[[], float], calls: int
) -> None:
    """Take turns, and keep each side's fastest run."""
    click.echo(f"timing {label}", err=True)
    expected, found = theirs(), ours()
    if abs(found / expected - 1) > 1e-3:
        raise click.ClickException(f"{label}: KenLM's total is {expected}, and ours is {found}")
    best = [float("inf")] * 2
    for _ in range(bench.repeats + 1):
        for side, task in enumerate((theirs, ours)):
            start = time.perf_counter()
            task()
            best[side] = min(best[side], time.perf_counter() - start)
    each = f"{1e6 * best[1] / calls:.2f} µs against {1e6 * best[0] / calls:.2f}"
    bench.figure(f"{label}, against the `kenlm` module", f"{best[0] / best[1]:.1f} times as fast ({each})")


def _generation(bench: Bench, model: lmkit.Model, sentences: list[list[str]]) -> None:
    contexts = [" ".join(words[:i]) for words in sentences[:_CONTEXTS] for i in range(len(words))][:_CONTEXTS]
    times = []
    for context in contexts * 2:
        start = time.perf_counter()
        model.predict(context)
        times.append(1e3 * (time.perf_counter() - start))
    mean, slow = np.mean(times[len(contexts) :]), np.quantile(times[len(contexts) :], 0.99)
    bench.figure("`predict`, ten words", f"{mean:.3f} ms a context; 99% take under {slow:.3f} ms")
    start = time.perf_counter()
    words = sum(len(sentence.split()) + 1 for sentence in model.sample(200))
    bench.figure("`sample`", f"{1e3 * (time.perf_counter() - start) / words:.3f} ms a word")


def measure(bench: Bench, text: Path, path: Path, probing: Path) -> None:
    try:
        kenlm = import_module("kenlm")
    except ImportError:
        raise click.ClickException("the python suite needs KenLM's module: pip install kenlm") from None
    theirs, stand_in, model = kenlm.Model(str(probing)), lmkit.kenlm.Model(path), lmkit.load(path)
    lines = text.read_text(encoding="utf-8").removesuffix("\n").split("\n")
    sentences = [
        [word.decode() for word in line.encode().split()] + ["</s>"] for line in lines[:_DECODED_LINES]
    ]
    phrases = [" ".join(words[i : i + 3]) for words in sentences for i in range(0, len(words) - 3, 3)]

    by_line = partial(_score, theirs, lines)
    _race(bench, "`score`, a sentence", by_line, partial(_score, stand_in, lines), len(lines))
    for name, ours in (("`score`", stand_in), ("`lmkit.Model.score`", model)):
        tasks = partial(_score_phrases, theirs, phrases), partial(_score_phrases, ours, phrases)
        _race(bench, f"{name}, three words", *tasks, len(phrases))
    tasks = (
        partial(_base_score, kenlm, theirs, sentences),
        partial(_base_score, lmkit.kenlm, stand_in, sentences),
    )
    _race(bench, "`BaseScore`, a word", *tasks, sum(map(len, sentences)))
    _race(bench, "`score_batch`, a sentence", by_line, lambda: model.score_batch(lines).sum(), len(lines))
    _generation(bench, model, sentences)


def run(bench: Bench) -> None:
    measure(bench, bench.corpus.plain_test, baselines.mkn(bench)[1], baselines.probing(bench)[1])
