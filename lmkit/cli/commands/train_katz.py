from typing import Any

import click

from lmkit.cli import cluster, options, parsing, running


@click.command(
    "train-katz",
    cls=parsing.Command,
    epilog=options.example("lmkit train-katz train.txt --prune 0 0 1 -o model.arpa"),
)
@options.training(tunes=False)
@options.prune
@cluster.option
@options.common()
def command(**settings: Any) -> None:
    """Train a Katz back-off model with Good-Turing discounts, SRILM's default.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("katz", **settings)
