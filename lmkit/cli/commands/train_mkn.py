from typing import Any

import click

from lmkit.cli import cluster, options, parsing, running
from lmkit.runtime.defaults import MKN_DISCOUNTS


@click.command(
    "train-mkn",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit train-mkn -n 5 train.txt -o model.lm",
        "lmkit train-mkn train.txt --prune 0 0 1 -o model.arpa.gz",
    ),
)
@options.training()
@click.option(
    "--discounts", type=int, metavar="N", default=MKN_DISCOUNTS, help="How many discounts each order has."
)
@options.discounting
@cluster.option
@options.common()
def command(**settings: Any) -> None:
    """Train a modified Kneser-Ney model, as KenLM does.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("mkn", **settings)
