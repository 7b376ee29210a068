from typing import Any

import click

from lmkit.cli import cluster, options, parsing, running


@click.command(
    "train-wb", cls=parsing.Command, epilog=options.example("lmkit train-wb -n 4 train.txt -o model.lm")
)
@options.training(tunes=False)
@options.backoff
@options.prune
@cluster.option
@options.common()
def command(**settings: Any) -> None:
    """Train a Witten-Bell model, which suits tiny or repetitive text.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("wb", **settings)
