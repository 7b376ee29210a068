"""The commands that continue a text."""

import os
import stat
from itertools import islice
from typing import Any

import click

import lmkit
from lmkit.cli import options, running, terminal
from lmkit.cli.following import Following, following_flags
from lmkit.cli.parsing import FILE, command
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DEFAULT_MAX_WORDS

_LONGEST_LINE = 1 << 20
_BREAKS = {code: 0x2400 + code for code in b"\t\n\r"}  # A tokenizer's token may stand for one of these.
_LINES_A_WRITE = 64


def _piped_words() -> str:
    """Return the line on standard input, unless that is a terminal or another device."""
    from lmkit.storage.streams import open_stream

    if stat.S_ISCHR(os.fstat(0).st_mode):
        return ""
    with open_stream("-") as stream:
        text = stream.read(_LONGEST_LINE + 1)
    if len(text) > _LONGEST_LINE or b"\n" in text.rstrip():
        raise lmkit.UsageError(
            "standard input has more than the start of one sentence; give one line, "
            "or give the words as arguments ('' for none)"
        )
    return text.rstrip(b"\r\n").decode("utf-8", "surrogateescape")


@command("predict", 'lmkit predict model.lm "the state of" --top 5')
@options.model
@click.argument("words", metavar="[WORDS]...", nargs=-1)
@options.output
@click.option(
    "--top", type=click.IntRange(0), metavar="K", default=10, help="How many words to list; 0 lists all."
)
@click.option(
    "--starts-with",
    metavar="TEXT",
    default="",
    show_default=False,
    help="List only the words that start with TEXT.",
)
@options.no_bos
@click.option("--json", "as_json", is_flag=True, help="Write JSON Lines.")
@click.option(
    "--history",
    type=FILE,
    metavar="TEXT",
    help="A file with the document so far, for an ensemble, a topic model or the cache.",
)
@following_flags
@options.spellings
@options.text_flags(without="keep_empty")
@options.common()
def predict_command(
    model: str,
    words: tuple[str, ...],
    output: str,
    no_bos: bool,
    as_json: bool,
    vocab: str | None,
    following: Following,
    threads: int | None,
    text: TextKeywords,
    **settings: Any,
) -> None:
    """List the most probable next words.

    Writes a word, a tab and its probability on each line. </s> is the end of the sentence. Without WORDS,
    a line piped in is the context.
    """
    with running.opened(output) as target:
        if not words and "-" not in (model, vocab, following.valid, settings["history"]):
            words = (_piped_words(),)
        loaded, text = running.load(model, threads, text, vocab)
        weight = following.weight_for(loaded, text)
        ranked = loaded.predict(
            " ".join(words), bos=not no_bos, static=following.static, cache=weight, **settings, **text
        )
        if as_json:
            running.write_lines(
                target, (running.json_line({"word": word, "probability": prob}) for word, prob in ranked)
            )
        elif target.is_terminal:
            rows = [[word, f"{prob:.6f}" if prob >= 1e-4 else f"{prob:.2e}"] for word, prob in ranked]
            running.write_lines(target, terminal.aligned(rows, "<>"))
        else:
            running.write_lines(target, (f"{word.translate(_BREAKS)}\t{prob:.8g}" for word, prob in ranked))


@command("sample", 'lmkit sample model.lm --count 5 --prefix "we must" --seed 7')
@options.model
@options.output
@click.option("--count", type=click.IntRange(0), metavar="N", default=1, help="How many sentences to draw.")
@click.option(
    "--prefix", metavar="WORDS", default="", show_default=False, help="Start each sentence with these words."
)
@click.option(
    "--temperature",
    type=float,
    metavar="T",
    default=1.0,
    help="Lower values favour probable words; 0 always takes the most probable.",
)
@click.option(
    "--max-words",
    type=click.IntRange(1),
    metavar="N",
    default=DEFAULT_MAX_WORDS,
    help="Cut a sentence off at this length, the prefix included.",
)
@options.spellings
@options.tokenizer_flags()
@options.common(seed=True)
def sample_command(
    model: str, output: str, vocab: str | None, threads: int | None, text: TextKeywords, **settings: Any
) -> None:
    """Draw random sentences from a model."""
    from lmkit.formats.opening import open_model
    from lmkit.scoring.generating import random_sentences

    check_number("--temperature", settings["temperature"], 0)
    with running.opened(output) as target:
        source = open_model(model, TextOptions(**text), threads=threads, vocab=vocab)
        sentences = random_sentences(source.predictor, **settings)
        while lines := list(islice(sentences, _LINES_A_WRITE)):
            running.write_lines(target, lines)
