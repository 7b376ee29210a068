from typing import Any

import click

from lmkit.cli import options, running


def _powers(_context: click.Context, _parameter: click.Parameter, given: tuple[str, ...]) -> list[float]:
    if given == ("none",):
        return []
    try:
        return [float(power) for power in given]
    except ValueError:
        raise click.BadParameter("give numbers between 0 and 1, or `none` alone") from None


@click.command(
    "train-plre",
    epilog=options.example(
        "lmkit train-plre train.txt --valid valid.txt -o model.lm",
        "lmkit train-plre train.txt --paper --power 0.6 --power 0.3 --rank 0.005 -o paper.lm",
    ),
)
@options.training
@click.option(
    "--power",
    metavar="P",
    multiple=True,
    default=["0.5"],
    callback=_powers,
    help="A power of the counts, between 0 and 1; repeat it for more. `none` gives Kneser-Ney.",
)
@click.option(
    "--rank",
    type=float,
    metavar="K",
    multiple=True,
    show_default="grows with the text",
    help="The rank of the largest slice, or below 1 a fraction of the vocabulary. One, or one a power.",
)
@click.option(
    "--iterations",
    type=int,
    metavar="N",
    show_default="24; 18 with --paper",
    help="The iterations of each factorisation. Stopping early prevents overfitting.",
)
@click.option(
    "--ensemble",
    type=int,
    metavar="N",
    show_default="16, shared among the powers; 1 with --paper",
    help="How many factorisations of each power to average.",
)
@click.option("--paper", is_flag=True, help="The paper's discounts, and exact factors for every word.")
@options.common(seed=True)
def command(**settings: Any) -> None:
    """Train a power low-rank ensemble (PLRE).

    Each INPUT is text or counts; the default is standard input. --valid fits the discounts, and chooses
    the ranks and iterations that are not given.
    """
    running.train("plre", **settings)
