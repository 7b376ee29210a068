from typing import Any

import click

from lmkit.cli import options, parsing, sampling
from lmkit.runtime.defaults import HPYD_BURN_IN, HPYD_MAX_TOPICS, HPYD_SAMPLES


@click.command(
    "train-hpyd",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit train-hpyd train.txt --valid valid.txt -o model.lm",
        "lmkit train-hpyd unbroken.txt --document-lines 30 -o model.lm",
    ),
)
@options.training(spills=False, counts=False)
@click.option(
    "--max-topics", type=int, metavar="N", default=HPYD_MAX_TOPICS, help="Learn at most this many topics."
)
@click.option(
    "--document-lines", type=int, metavar="N", help="Also start a new document after every N sentences."
)
@sampling.sampling(HPYD_BURN_IN, HPYD_SAMPLES)
@options.common(seed=True)
def command(**settings: Any) -> None:
    """Train a Pitman-Yor model with topics, which adapts to the document.

    Each INPUT is text; the default is standard input. A blank line or a new file starts a document.
    """
    sampling.train("hpyd", **settings)
