"""The stepper, and with --speech the CTC decoder beside pyctcdecode and flashlight, on one thread.

The corpus must be written as the speech's references are. All times are CPU times, without loading.
"""

import logging
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import click
import numpy as np

import lmkit
from lmkit._core.arrays import Floats
from lmkit.decoding.inputs import read_speech
from lmkit.decoding.word_errors import edit_distances
from lmkit.runtime.defaults import DECODER_ALPHA, DECODER_BETA
from scripts.bench.decoders import BEAM, flashlight_decoder
from scripts.bench.harness import Bench

R = TypeVar("R")

_ORDER = 4
_TOKENS = 50_000
_LINES = 100_000
_BATCH = 8
_ENOUGH_SECONDS = 5
_THRESHOLDS = (25, 10)  # flashlight's beam_threshold: a usual one, and the margin that lmkit uses


def fastest(bench: Bench, task: Callable[[], R]) -> tuple[float, R]:
    times: list[float] = []
    while not times or (len(times) < bench.repeats and sum(times) < _ENOUGH_SECONDS):
        start = time.process_time()
        result = task()
        times.append(time.process_time() - start)
    return min(times), result


def _time_stepper(bench: Bench, label: str, model: lmkit.Model, sentences: list[list[str]]) -> None:
    stepper = model.stepper()
    sentences = [tokens for tokens in sentences if len(tokens) >= 10][: 25 * _BATCH]
    states, batches = stepper.start(len(sentences)), []
    for i in range(10):
        states, _ = stepper.advance(states, stepper.ids([tokens[i] for tokens in sentences]))
        batches += [states[start : start + _BATCH] for start in range(0, len(states), _BATCH)]
    seconds, count = fastest(bench, lambda: sum(len(stepper.next_scores(batch)) for batch in batches))
    each = f"{1e6 * seconds / count:.1f} µs a state, for {len(stepper.vocabulary):,} tokens"
    bench.figure(f"`next_scores`, {label}", each)


def next_scores(bench: Bench) -> None:
    """A corpus with too few words is given unseen ones. As ids, the words are numbered at random."""
    with bench.corpus.plain_train.open(encoding="utf-8") as lines:
        train = [line.split() for line in islice(lines, _LINES)]
    test = [line.split() for line in bench.corpus.plain_test.read_text(encoding="utf-8").splitlines()]
    words = list(lmkit.train(train, order=1, max_vocab=_TOKENS - 3).vocabulary[3:])
    words += [f"unseen-{i}" for i in range(_TOKENS - 3 - len(words))]
    _time_stepper(bench, "words", lmkit.train(train, order=_ORDER, vocab=words), test)
    ids = dict(zip(words, np.random.default_rng(0).permutation(len(words)).tolist(), strict=True))
    model = lmkit.train(
        [[ids.get(word, 0) for word in line] for line in train], order=_ORDER, eos_id=_TOKENS - 1
    )
    _time_stepper(bench, "token ids", model, [[str(ids.get(word, 0)) for word in line] for line in test])


def labelled_speech(path: Path) -> tuple[list[str], list[Floats], list[str]]:
    """Return the labels, the utterances and the references."""
    speech = read_speech(path)
    if speech.labels is None or speech.references is None:
        raise click.ClickException(f"{path}: the benchmark needs `labels` and `references`")
    return speech.labels, [frames.astype(np.float32) for frames in speech.utterances], speech.references


class _Race:
    """Decodes the test speech, and compares each result with an earlier one."""

    def __init__(self, bench: Bench, path: Path) -> None:
        self.bench = bench
        self.labels, self.utterances, self.references = labelled_speech(path)
        letters = set(self.labels)
        text = bench.corpus.plain_train.read_text(encoding="utf-8")
        self.words = sorted(word for word in set(text.split()) if letters.issuperset(word))

    def run(
        self, label: str, decode: Callable[[Floats], str], baseline: list[str] | None = None
    ) -> list[str]:
        click.echo(f"timing {label}", err=True)
        seconds, texts = fastest(self.bench, lambda: list(map(decode, self.utterances)))
        result = f"{lmkit.word_error_rate(texts, self.references).rate:.2%} word errors in {seconds:.2f} s"
        if baseline is not None:
            gains = edit_distances(texts, self.references) - edit_distances(baseline, self.references)
            words = np.array([len(reference.split()) for reference in self.references])
            drawn = np.random.default_rng(0).integers(len(words), size=(10_000, len(words)))
            low, high = np.percentile(100 * gains[drawn].sum(1) / words[drawn].sum(1), [2.5, 97.5])
            result += (
                f"; {100 * gains.sum() / words.sum():+.2f} points ({low:+.2f} to {high:+.2f}) from KenLM's"
            )
        self.bench.figure(label, result)
        return texts

    def lmkit(self, path: Path, closed: bool) -> Callable[[Floats], str]:
        return lmkit.CTCDecoder(lmkit.load(path, threads=1), self.labels, beam=BEAM, lexicon=closed).decode

    def pyctcdecode(self, path: Path) -> Callable[[Floats], str]:
        logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
        build = import_module("pyctcdecode").build_ctcdecoder
        decoder = build(self.labels, str(path), self.words, alpha=DECODER_ALPHA, beta=DECODER_BETA)
        return partial(decoder.decode, beam_width=BEAM)

    def flashlight(self, path: Path, threshold: float = _THRESHOLDS[0]) -> Callable[[Floats], str]:
        words = [*self.words, "<unk>"]
        dictionary = import_module("flashlight.lib.text.dictionary").Dictionary(words)
        lm: Any = import_module("flashlight.lib.text.decoder.kenlm").KenLM(str(path), dictionary)
        return flashlight_decoder(lm, self.labels, words, DECODER_ALPHA, DECODER_BETA, threshold)


def _kenlm(bench: Bench, name: str, *flags: str) -> tuple[Path, Path]:
    arpa, binary = bench.scratch / f"{name}.arpa", bench.scratch / f"{name}.bin"
    files = ["-T", str(bench.scratch), "--text", str(bench.corpus.plain_train), "--arpa", str(arpa)]
    bench.time(f"`lmplz`, {name}", bench.kenlm("lmplz", *flags, "-o", _ORDER, "-S", "1G", *files), repeats=1)
    bench.time(f"`build_binary`, {name}", bench.kenlm("build_binary", arpa, binary), repeats=1)
    return arpa, binary


def speech(bench: Bench, path: Path) -> None:
    race = _Race(bench, path)
    arpa, binary = _kenlm(bench, "speech")
    race.run("no language model", lmkit.CTCDecoder(arpa, race.labels, 0, 0).decode)
    race.run("pyctcdecode, KenLM's model", race.pyctcdecode(binary))
    theirs = [
        race.run(f"flashlight, threshold {threshold}, KenLM's model", race.flashlight(binary, threshold))
        for threshold in _THRESHOLDS
    ]
    names = {False: "lmkit", True: "lmkit with a lexicon"}
    ours = {
        closed: race.run(f"{name}, KenLM's model", race.lmkit(arpa, closed)) for closed, name in names.items()
    }

    ensemble = bench.scratch / "speech-ensemble.lm"
    flags = ["--static", "--valid", str(bench.corpus.plain_valid), "-o", str(ensemble)]
    bench.time(
        "`train-ensemble`, speech", bench.lmkit("train-ensemble", bench.corpus.train, *flags), repeats=1
    )
    for closed, name in names.items():
        race.run(f"{name}, the ensemble", race.lmkit(ensemble, closed), ours[closed])

    small_arpa, small_binary = _kenlm(bench, "speech-pruned", "--prune", "0", "1", "1")
    small = race.run("flashlight, KenLM's pruned model", race.flashlight(small_binary))
    small_ours = race.run("lmkit, KenLM's pruned model", race.lmkit(small_arpa, False))
    for rival, baseline, own in ((arpa, theirs[0], ours[False]), (small_arpa, small, small_ours)):
        size, distilled = sum(lmkit.info(rival)["ngrams"]), bench.scratch / "speech-distilled.arpa"
        command = bench.lmkit("prune", ensemble, "--size", size, "-o", distilled)
        bench.time(f"`prune`, the ensemble to {size:,} n-grams", command, repeats=1)
        race.run(f"flashlight, the ensemble's ARPA of {size:,} n-grams", race.flashlight(distilled), baseline)
        race.run(f"lmkit, the ensemble's ARPA of {size:,} n-grams", race.lmkit(distilled, False), own)


def run(bench: Bench) -> None:
    next_scores(bench)
    if bench.speech is not None:
        speech(bench, bench.speech)
