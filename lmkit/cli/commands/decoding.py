"""The commands that decode speech, and rescore n-best lists."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

import click

import lmkit
from lmkit.cli import options, running
from lmkit.cli.options import F, combine
from lmkit.cli.parsing import FILE, command
from lmkit.corpus.options import TextKeywords
from lmkit.runtime.defaults import (
    DECODER_ALPHA,
    DECODER_BEAM,
    DECODER_BETA,
    HOTWORD_WEIGHT,
    LAYOUTS,
    RESCORING_ALPHA,
    UNK_SCORE_OFFSET,
)

if TYPE_CHECKING:
    from lmkit.decoding.inputs import Speech

_TIMED_FORMATS = ("ctm", "srt", "vtt")


def _weights(alpha: float, fitted_on: str) -> Callable[[F], F]:
    return combine(
        click.option(
            "--alpha",
            type=float,
            metavar="A",
            show_default=f"{alpha}, or fitted on {fitted_on}",
            help="The weight of the model's natural-log probability.",
        ),
        click.option(
            "--beta",
            type=float,
            metavar="B",
            show_default=f"{DECODER_BETA}, or fitted on {fitted_on}",
            help="The bonus for each word.",
        ),
    )


_phrase_flags = combine(
    click.option(
        "--hotword", metavar="PHRASE", multiple=True, help="Favour this word or phrase; can be repeated."
    ),
    click.option(
        "--hotwords",
        type=FILE,
        metavar="FILE",
        help="Favour the phrases in this file. Each line has one, and maybe a tab and its weight.",
    ),
    click.option(
        "--hotword-weight",
        type=float,
        metavar="W",
        show_default=f"{HOTWORD_WEIGHT:g}, and less for a short one",
        help="The bonus for each phrase that has no weight of its own.",
    ),
    click.option("--no-model", is_flag=True, help="Work without a language model, and leave out MODEL."),
)


def _phrases(settings: dict[str, Any]) -> dict[str, float | None]:
    """Take the hot words from a command's settings."""
    from lmkit.decoding.inputs import may_be_list, read_hotwords

    for phrase in settings["hotword"]:
        if "." in phrase and os.path.isfile(phrase):
            raise lmkit.UsageError(f"--hotword takes a phrase; give the file {phrase} as --hotwords")
        if may_be_list(phrase):
            raise lmkit.UsageError(
                f"{phrase[:40]!r} may be a list; give each phrase its own --hotword, without commas"
            )
    path = settings.pop("hotwords")
    return dict.fromkeys(settings.pop("hotword")) | ({} if path is None else read_hotwords(path))


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """What Python's caller would have passed wrongly is here the fault of a file."""
    try:
        yield
    except lmkit.UsageError as error:
        raise lmkit.DataError(f"{name}: {error.for_command()}") from None


def _read(path: str, labels: list[str] | None, overruled: bool) -> "Speech":
    """Read speech whose own labels, unless --labels overrules them, must be those of the first file."""
    from lmkit.decoding.inputs import read_speech
    from lmkit.decoding.word_errors import check_references

    speech = read_speech(path)
    if not overruled and labels is None and speech.labels is None:
        raise lmkit.UsageError(f"{speech.name}: the file has no labels; give --labels FILE")
    if not overruled and None not in (labels, speech.labels) and speech.labels != labels:
        raise lmkit.DataError(f"{speech.name}: its labels differ from the first file's; decode it by itself")
    if speech.references is not None:
        with _blaming(speech.name):
            check_references(speech.references, len(speech.utterances))
    return speech


def _line(number: int, found: "lmkit.Transcript", as_json: bool, as_list: bool) -> str:
    if not as_json:
        return f"{number}\t{found.score:.4f}\t{found.text}" if as_list else found.text
    pairs = zip(found.words, found.confidences, strict=True)
    words = [{**word._asdict(), "confidence": round(confidence, 4)} for word, confidence in pairs]
    fields = {
        "text": found.text,
        "score": found.score,
        "acoustic_score": found.acoustic_score,
        "words": words,
    }
    return json.dumps({"id": number, **fields}, ensure_ascii=False)


class _Decoding:
    """Decodes files in turn, and keeps what the error rates and CTM's ids need."""

    def __init__(self, decoder: "lmkit.CTCDecoder", count: int) -> None:
        self._decoder, self._count = decoder, count
        self.ids: list[str] = []
        self.texts: list[str] = []  # of the utterances that have references
        self.references: list[str] = []

    def lists(self, files: Iterable["Speech"]) -> Iterator[list["lmkit.Transcript"]]:
        from lmkit.runtime.messages import progress

        for speech in files:
            size, known = len(speech.utterances), len(self.ids)
            named = speech.ids is not None and len(speech.ids) == size
            self.ids += speech.ids if speech.ids and named else map(str, range(known, known + size))
            self.references += map(self._decoder.as_written, speech.references or [])
            with _blaming(speech.name), progress(f"decoding {speech.name}", size, "") as bar:
                for found in self._decoder.iter_nbest(speech.utterances, self._count):
                    if speech.references:
                        self.texts.append(found[0].text)
                    yield found
                    bar.advance()


def _fit(decoder: "lmkit.CTCDecoder", speech: "Speech", weights: dict[str, float]) -> None:
    from lmkit.runtime.messages import log

    if speech.references is None:
        raise lmkit.DataError(f"{speech.name}: there is no array `references`, which --valid needs")
    with _blaming(speech.name):
        errors = decoder.fit(speech.utterances, speech.references, **weights)
    log.info("fitted weights: --alpha %g --beta %g", decoder.alpha, decoder.beta)
    log.info("%s", f"with them, {errors.rate:.2%} of the validation words are wrong")


@command(
    "decode",
    "lmkit decode model.lm test.npz --valid valid.npz -o transcripts.txt",
    "lmkit decode model.lm call.npy --labels vocab.json --hotwords names.txt --json",
    "lmkit decode --no-model call.npy --labels vocab.json --format srt --frame-seconds 0.02",
)
@options.model
@click.argument("files", metavar="FILE...", nargs=-1, type=FILE)
@options.output
@click.option(
    "--labels",
    type=FILE,
    metavar="FILE",
    show_default="those in the .npz",
    help="The CTC model's labels, as JSON or with one label per line.",
)
@click.option(
    "--blank",
    metavar="LABEL_OR_COLUMN",
    show_default="as the labels show, or else one more column at the end",
    help="The blank. A number is its column, from 0.",
)
@_weights(DECODER_ALPHA, "--valid")
@click.option(
    "--valid",
    type=FILE,
    metavar="FILE",
    help="Fit --alpha and --beta on this .npz file, which must have references.",
)
@click.option(
    "--beam",
    type=click.IntRange(1),
    metavar="N",
    default=DECODER_BEAM,
    help="How many hypotheses the search keeps.",
)
@click.option("--closed", is_flag=True, help="Allow only the model's words.")
@click.option(
    "--lexicon",
    type=FILE,
    metavar="FILE",
    help="Allow only the words in this file, which has one per line, perhaps before its labels.",
)
@_phrase_flags
@click.option(
    "--unk-score-offset",
    metavar="X",
    default=UNK_SCORE_OFFSET,
    help="Add this to the log10 probability of each unknown word.",
)
@click.option(
    "--nbest",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="Write up to N lines for each utterance: its number, a score and a text.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Write JSON Lines, with each word's frames and confidence."
)
@click.option(
    "--format",
    "form",
    type=click.Choice(_TIMED_FORMATS),
    show_default="as the output's name ends",
    help="Write times in seconds: a line for each word, or subtitles.",
)
@click.option(
    "--frame-seconds",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="S",
    help="For --format: the time from one frame to the next, such as 0.02 for wav2vec 2.0.",
)
@options.spellings
@options.common()
def decode_command(
    model: str,
    files: tuple[str, ...],
    output: str,
    no_model: bool,
    labels: str | None,
    blank: str | None,
    valid: str | None,
    closed: bool,
    lexicon: str | None,
    vocab: str | None,
    nbest: int | None,
    as_json: bool,
    form: str | None,
    frame_seconds: float | None,
    threads: int | None,
    **settings: Any,
) -> None:
    """Turn a CTC model's output into text.

    Writes a transcript for each utterance. FILE is a .npy of log probabilities, frames by labels; or a .npz
    with `logprobs`, the utterances' `lengths`, and maybe `labels`, `ids` and `references`. With references,
    the word and character error rates are reported.
    """
    from lmkit.decoding.inputs import read_labels
    from lmkit.decoding.labels import read_alphabet
    from lmkit.runtime.messages import log

    files = (model, *files) if no_model else files
    if not files:
        raise click.UsageError("give a MODEL and a FILE, or --no-model and a FILE")
    if closed and lexicon:
        raise lmkit.UsageError("--closed and --lexicon both say which words are allowed; give one")
    form = form or next((one for one in _TIMED_FORMATS if output.lower().endswith(f".{one}")), None)
    if form and frame_seconds is None:
        raise lmkit.UsageError(f"{form.upper()} needs --frame-seconds; wav2vec 2.0 has 0.02 seconds a frame")
    if frame_seconds and not form:
        raise lmkit.UsageError("--frame-seconds is for the times of --format; give both, or neither")
    if form and (nbest or as_json):
        raise lmkit.UsageError("--format writes only the best transcript; leave out --nbest and --json")
    if no_model and valid:
        raise lmkit.UsageError("--valid fits the weights of a model, so it does not go with --no-model")
    weights = {name: value for name in ("alpha", "beta") if (value := settings.pop(name)) is not None}
    settings["blank"] = int(blank) if blank and re.fullmatch("-1|[0-9]{1,9}", blank) else blank
    with running.opened(output) as target:
        settings["hotwords"] = _phrases(settings)
        first = _read(files[0], None, bool(labels))
        with _blaming(labels or first.name):
            names = read_alphabet(read_labels(labels) if labels else first.labels or []).names
        loaded = None if no_model else lmkit.load(model, vocab=vocab, threads=threads)
        decoder = lmkit.CTCDecoder(loaded, names, **weights, lexicon=lexicon or closed, **settings)
        if valid:
            _fit(decoder, _read(valid, first.labels, bool(labels)), weights)
        job = _Decoding(decoder, nbest or 1)
        lists = job.lists(chain([first], (_read(path, first.labels, bool(labels)) for path in files[1:])))
        lines: Iterable[str] = (
            _line(number, one, as_json, bool(nbest)) for number, found in enumerate(lists) for one in found
        )
        if form and frame_seconds:
            lines = lmkit.timed_lines((found[0] for found in lists), form, frame_seconds, ids=job.ids)
        for line in lines:
            running.write_lines(target, [line])
    if job.references:
        log.info("word error rate: %s", lmkit.word_error_rate(job.texts, job.references))
        log.info("character error rate: %s", lmkit.character_error_rate(job.texts, job.references))


@command(
    "rescore",
    "lmkit rescore model.lm valid.nbest --references valid.txt",
    "lmkit rescore model.lm test.nbest --alpha 0.5 --beta 1 -o best.tsv",
)
@options.model
@click.argument("nbest", type=FILE, default="-")
@options.output
@click.option(
    "--layout",
    type=click.Choice(LAYOUTS),
    show_default="as the lines show",
    help="How NBEST is laid out.",
)
@_weights(RESCORING_ALPHA, "--references")
@click.option(
    "--references",
    type=FILE,
    metavar="FILE",
    help="Fit the weights on this file of ids and true transcripts, and report the word error rate.",
)
@_phrase_flags
@options.tokenizer_flags("encoding")
@options.common()
def rescore_command(
    model: str,
    nbest: str,
    output: str,
    no_model: bool,
    threads: int | None,
    text: TextKeywords,
    **settings: Any,
) -> None:
    """Rerank another decoder's n-best lists.

    NBEST has an id, a score and a text on each line, with tabs between them, or has another --layout. A
    higher score is better. Writes each id, a tab, and the text with the highest
    score + alpha * ln p(text) + beta * words + the weights of its hot words.
    """
    from lmkit.runtime.messages import log

    if no_model and nbest != "-":
        raise click.UsageError("with --no-model, give only NBEST")
    with running.opened(output) as target:
        settings["hotwords"] = _phrases(settings)
        loaded, text = (None, text) if no_model else running.load(model, threads, text)
        found = lmkit.rescore(loaded, model if no_model else nbest, encoding=text.get("encoding"), **settings)
        running.write_lines(target, (f"{key}\t{best}" for key, best in found.best.items()))
    if found.errors and found.errors_before and found.errors_at_best:
        if settings["alpha"] is None or settings["beta"] is None:
            log.info("fitted weights: --alpha %g --beta %g", found.alpha, found.beta)
        log.info("word error rate: %s", found.errors)
        before, oracle = found.errors_before.rate, found.errors_at_best.rate
        log.info("%s", f"the lists' own choice gives {before:.2%}, and the best possible one {oracle:.2%}")
