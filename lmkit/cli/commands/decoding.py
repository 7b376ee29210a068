"""The commands that decode speech, and rescore n-best lists."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

import lmkit
from lmkit.cli import options, running
from lmkit.cli.options import F, combine
from lmkit.cli.parsing import FILE, command
from lmkit.corpus.options import TextKeywords
from lmkit.runtime.defaults import DECODER_ALPHA, DECODER_BEAM, DECODER_BETA, HOTWORD_WEIGHT, UNK_SCORE_OFFSET

if TYPE_CHECKING:
    from lmkit.decoding.inputs import Speech


def _weights(fitted_on: str) -> Callable[[F], F]:
    return combine(
        click.option(
            "--alpha",
            type=float,
            metavar="A",
            show_default=f"{DECODER_ALPHA}, or fitted on {fitted_on}",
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


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """What Python's caller would have passed wrongly is here the fault of a file."""
    try:
        yield
    except lmkit.UsageError as error:
        raise lmkit.DataError(f"{name}: {error}") from None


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
    if as_json:
        fields = {**vars(found), "words": [word._asdict() for word in found.words]}
        return json.dumps({"id": number, **fields}, ensure_ascii=False)
    return f"{number}\t{found.score:.4f}\t{found.text}" if as_list else found.text


@command(
    "decode",
    "lmkit decode model.lm test.npz --valid valid.npz -o transcripts.txt",
    "lmkit decode model.lm call.npy --labels vocab.json --hotword kubernetes --json",
)
@options.model
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=FILE)
@options.output
@click.option(
    "--labels",
    type=FILE,
    metavar="FILE",
    show_default="those in the .npz",
    help="The CTC model's labels, as JSON or with one label per line.",
)
@_weights("--valid")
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
    help="Allow only the words in this file, which has one per line.",
)
@click.option(
    "--hotword", "hotwords", metavar="WORD", multiple=True, help="Favour this word; can be repeated."
)
@click.option("--hotword-weight", metavar="W", default=HOTWORD_WEIGHT, help="The bonus for each hot word.")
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
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines, with the frames of each word.")
@options.spellings
@options.common()
def decode_command(
    model: str,
    files: tuple[str, ...],
    output: str,
    labels: str | None,
    valid: str | None,
    closed: bool,
    lexicon: str | None,
    vocab: str | None,
    nbest: int | None,
    as_json: bool,
    threads: int | None,
    **settings: Any,
) -> None:
    """Turn a CTC model's output into text.

    Writes a transcript for each utterance. FILE is a .npy of log probabilities, frames by labels; or a .npz
    with `logprobs`, the utterances' `lengths`, and maybe `labels` and `references`. With references, the word
    error rate is reported.
    """
    from lmkit.decoding.inputs import read_labels
    from lmkit.decoding.labels import read_alphabet
    from lmkit.runtime.messages import log, progress

    if closed and lexicon:
        raise lmkit.UsageError("--closed and --lexicon both say which words are allowed; give one")
    weights = {name: value for name in ("alpha", "beta") if (value := settings.pop(name)) is not None}
    with running.opened(output) as target:
        first = _read(files[0], None, bool(labels))
        with _blaming(labels or first.name):
            names = read_alphabet(read_labels(labels) if labels else first.labels or []).names
        loaded = lmkit.load(model, vocab=vocab, threads=threads)
        decoder = lmkit.CTCDecoder(loaded, names, **weights, lexicon=lexicon or closed, **settings)
        if valid:
            speech = _read(valid, first.labels, bool(labels))
            if speech.references is None:
                raise lmkit.DataError(f"{speech.name}: there is no array `references`, which --valid needs")
            with _blaming(speech.name):
                errors = decoder.fit(speech.utterances, speech.references, **weights)
            log.info("fitted weights: --alpha %g --beta %g", decoder.alpha, decoder.beta)
            log.info("%s", f"with them, {errors.rate:.2%} of the validation words are wrong")

        number, judged, references = 0, [], []
        for index, path in enumerate(files):
            speech = _read(path, first.labels, bool(labels)) if index else first
            with (
                _blaming(speech.name),
                progress(f"decoding {speech.name}", len(speech.utterances), "") as bar,
            ):
                for found in decoder._each(speech.utterances, nbest or 1):
                    running.write_lines(target, (_line(number, one, as_json, bool(nbest)) for one in found))
                    if speech.references:
                        judged.append(found[0].text)
                    number += 1
                    bar.advance()
            references += speech.references or []
    if references:
        log.info("word error rate: %s", lmkit.word_error_rate(judged, references))


@command(
    "rescore",
    "lmkit rescore model.lm valid.nbest --references valid.txt",
    "lmkit rescore model.lm test.nbest --alpha 0.5 --beta 1 -o best.tsv",
)
@options.model
@click.argument("nbest", type=FILE, default="-")
@options.output
@_weights("--references")
@click.option(
    "--references",
    type=FILE,
    metavar="FILE",
    help="Fit the weights on this file of ids and true transcripts, and report the word error rate.",
)
@options.tokenizer_flags("encoding")
@options.common()
def rescore_command(
    model: str, nbest: str, output: str, threads: int | None, text: TextKeywords, **settings: Any
) -> None:
    """Rerank another decoder's n-best lists.

    NBEST has an id, a score and a text on each line, with tabs between them, or is in Moses's format. A
    higher score is better. Writes each id, a tab, and the text with the highest
    score + alpha * ln p(text) + beta * words.
    """
    from lmkit.runtime.messages import log

    with running.opened(output) as target:
        loaded, text = running.load(model, threads, text)
        found = lmkit.rescore(loaded, nbest, encoding=text.get("encoding"), **settings)
        running.write_lines(target, (f"{key}\t{best}" for key, best in found.best.items()))
    if found.errors and found.errors_before and found.errors_at_best:
        if settings["alpha"] is None or settings["beta"] is None:
            log.info("fitted weights: --alpha %g --beta %g", found.alpha, found.beta)
        log.info("word error rate: %s", found.errors)
        before, oracle = found.errors_before.rate, found.errors_at_best.rate
        log.info("%s", f"the lists' own choice gives {before:.2%}, and the best possible one {oracle:.2%}")
