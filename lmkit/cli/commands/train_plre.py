from typing import Any

import click

from lmkit.cli import cluster, options, parsing, running
from lmkit.runtime import defaults


class _Powers(parsing.Numbers):
    def numbers(self, parts: list[str]) -> list[float]:
        try:
            return [] if parts == ["none"] else super().numbers(parts)
        except click.BadParameter:
            raise click.BadParameter("give numbers between 0 and 1, or `none` alone") from None


@click.command(
    "train-plre",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit train-plre train.txt --valid valid.txt -o model.lm",
        "lmkit train-plre train.txt --paper --power 0.6,0.3 --rank 0.005 -o paper.lm",
    ),
)
@options.training()
@click.option(
    "--power",
    cls=_Powers,
    metavar="P...",
    default=[str(defaults.PLRE_POWER)],
    help="Powers of the counts, between 0 and 1, such as 0.6,0.3. `none` gives Kneser-Ney.",
)
@click.option(
    "--rank",
    cls=parsing.Numbers,
    metavar="K...",
    show_default="grows with the text",
    help="The highest rank of a factorisation. A value below 1 is a fraction of the vocabulary size. "
    "Give one, or one per power.",
)
@click.option(
    "--iterations",
    type=int,
    metavar="N",
    show_default=f"{defaults.PLRE_ITERATIONS}; {defaults.PLRE_PAPER_ITERATIONS} with --paper",
    help="The iterations of each factorisation. Stopping early prevents overfitting.",
)
@click.option(
    "--ensemble",
    type=int,
    metavar="N",
    show_default=f"{defaults.PLRE_ENSEMBLE}, shared among the powers; "
    f"{defaults.PLRE_PAPER_ENSEMBLE} with --paper",
    help="How many factorisations of each power to average.",
)
@click.option(
    "--paper", is_flag=True, help="Use the paper's discounts, and unrounded factors for every word."
)
@cluster.option
@options.common(seed=True)
def command(**settings: Any) -> None:
    """Train a power low-rank ensemble (PLRE).

    Each INPUT is text or counts; the default is standard input. --valid fits the discounts, and chooses
    the ranks and iterations that are not given.
    """
    running.train("plre", **settings)
