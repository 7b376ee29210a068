from typing import Any

import click

from lmkit.cli import options, parsing, running
from lmkit.runtime.defaults import CLASS_PASSES, DEFAULT_CLASSES


@click.command(
    "train-class",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit train-class train.txt --classes 500 -o model.lm",
        "lmkit train-class train.txt --class-map classes.txt -o model.lm",
    ),
)
@options.training(spills=False)
@click.option(
    "--classes", type=int, metavar="N", show_default=str(DEFAULT_CLASSES), help="How many classes to find."
)
@click.option(
    "--passes",
    type=int,
    metavar="N",
    show_default=str(CLASS_PASSES),
    help="Make at most this many passes of the exchange algorithm over the vocabulary.",
)
@click.option(
    "--class-map",
    type=options.FILE,
    metavar="FILE",
    help="Use the classes in this file, which has a word and its class on each line.",
)
@options.prune
@options.common(seed=True)
def command(**settings: Any) -> None:
    """Train an n-gram model of word classes.

    Each INPUT is text or counts; the default is standard input. `lmkit info --classes` lists the classes.
    """
    running.train("class", **settings)
