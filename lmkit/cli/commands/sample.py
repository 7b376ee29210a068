from itertools import islice
from typing import Any

import click

from lmkit.cli import options, parsing, running
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DEFAULT_MAX_WORDS

_LINES_A_WRITE = 64


@click.command(
    "sample",
    cls=parsing.Command,
    epilog=options.example('lmkit sample model.lm --count 5 --prefix "we must" --seed 7'),
)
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
@options.tokenizing
@options.common(seed=True)
def command(model: str, output: str, vocab: str | None, threads: int | None, **settings: Any) -> None:
    """Draw random sentences from a model."""
    check_number("--temperature", settings["temperature"], 0)
    with running.opened(output) as target:
        sentences = running.load(model, threads, settings, vocab)._samples(**settings)
        while lines := list(islice(sentences, _LINES_A_WRITE)):
            running.write_lines(target, lines)
