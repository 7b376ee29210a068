from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running
from lmkit.runtime.limits import MAX_ORDER


@click.command(
    "prune",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit prune model.lm --size 25% -o small.lm",
        "lmkit prune model.arpa.gz --threshold 1e-7 -o small.arpa.gz",
        "lmkit prune model.kenlm --vocab words.txt --order 3 -o small.arpa",
    ),
)
@options.model
@options.output
@click.option(
    "--threshold",
    type=float,
    metavar="T",
    help="Drop each n-gram whose removal raises the perplexity by a fraction below T.",
)
@options.size
@click.option(
    "--vocab",
    type=options.FILE,
    metavar="FILE",
    help="Keep only the n-grams whose words are all in this file.",
)
@click.option(
    "-n", "--order", type=click.IntRange(1, MAX_ORDER), metavar="N", help="Drop the n-grams longer than N."
)
@click.option(
    "--refit/--no-refit",
    default=True,
    help="Adjust the remaining probabilities to make up for the dropped n-grams.",
)
@options.model_form
@options.memory
@options.common()
def command(model: str, output: str, arpa: bool, quantize: int | None, **settings: Any) -> None:
    """Drop the n-grams that matter least.

    Give --size or --threshold, --vocab, --order, or several. MODEL may be of any kind; the result is a
    back-off model.
    """
    with running.model_output(output, arpa, quantize) as made:
        made.append(lmkit.prune(model, **settings))
