from typing import Any

import click

from lmkit.cli import cluster, options, parsing, running


@click.command(
    "train-kn", cls=parsing.Command, epilog=options.example("lmkit train-kn -n 4 train.txt -o model.lm")
)
@options.training()
@click.option(
    "--discount", type=float, metavar="D", show_default="estimated", help="A fixed discount, in (0, 1]."
)
@options.discounting
@cluster.option
@options.common()
def command(**settings: Any) -> None:
    """Train a Kneser-Ney model.

    Each INPUT is text or counts; the default is standard input.
    """
    running.train("kn", **settings)
