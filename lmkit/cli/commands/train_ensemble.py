from typing import Any

import click

from lmkit.cli import options, parsing, running
from lmkit.runtime.defaults import ENSEMBLE_ORDER


@click.command(
    "train-ensemble",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit train-ensemble train.txt -o model.lm",
        "lmkit train-ensemble train.txt --valid valid.txt --static -o sentences.lm",
    ),
)
@options.training(spills=False, counts=False, order=ENSEMBLE_ORDER)
@click.option("--static", is_flag=True, help="Make a model that scores each sentence by itself.")
@options.common(seed=True)
def command(**settings: Any) -> None:
    """Train the best model that lmkit can make.

    It mixes PLRE, Kneser-Ney, class models and caches, with weights that depend on the context. Each INPUT is
    text; the default is standard input. The model follows the document, which ends at a blank line.
    """
    running.train("ensemble", **settings)
