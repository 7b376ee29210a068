from typing import Any

import click

from lmkit.cli import options, parsing, sampling
from lmkit.runtime.defaults import HPY_BURN_IN, HPY_SAMPLES


@click.command(
    "train-hpy",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit train-hpy train.txt --valid valid.txt -o model.lm",
        "lmkit train-hpy train.txt --checkpoint run.state --trace run.tsv -o model.arpa.gz",
    ),
)
@options.training(spills=False)
@sampling.sampling(HPY_BURN_IN, HPY_SAMPLES)
@options.common(seed=True)
def command(**settings: Any) -> None:
    """Train a hierarchical Pitman-Yor model by Gibbs sampling.

    Each INPUT is text or counts; the default is standard input. The samples are averaged into an ordinary
    back-off model.
    """
    sampling.train("hpy", **settings)
