from typing import Any

import click

import lmkit
from lmkit.cli import options, parsing, running
from lmkit.runtime.defaults import DEFAULT_CACHE_WEIGHT


@click.command(
    "mix",
    cls=parsing.Command,
    epilog=options.example(
        "lmkit mix general.lm domain.lm --valid valid.txt -o mixed.lm",
        "lmkit mix a.arpa b.arpa --weights 0.3,0.7 -o mixed.arpa",
        "lmkit mix plre.lm topics.lm --exact --cache --valid valid.txt -o best.lm",
    ),
)
@click.argument("models", metavar="MODEL MODEL...", nargs=-1, type=options.FILE)
@options.output
@click.option(
    "--weights",
    metavar="W...",
    cls=parsing.Numbers,
    show_default="equal",
    help="One weight per model. They must sum to one.",
)
@click.option("--valid", type=options.FILE, metavar="FILE", help="Fit the weights on this held-out text.")
@click.option(
    "--exact", is_flag=True, help="Store the models themselves, and mix their probabilities exactly."
)
@click.option("--cache", is_flag=True, help="With --exact: store a cache of the document too.")
@click.option(
    "--cache-weight",
    type=float,
    metavar="W",
    show_default=f"{DEFAULT_CACHE_WEIGHT}, or fitted on --valid",
    help="Store the cache with this weight, from 0 to 1.",
)
@options.spellings
@options.keep_empty
@options.raw_text
@options.model_form
@options.memory
@options.common()
def command(models: tuple[str, ...], output: str, arpa: bool, quantize: int | None, **settings: Any) -> None:
    """Mix several models by linear interpolation.

    They may differ in kind, order and vocabulary. The result is one back-off model, as decoders need; with
    --exact it is the true mixture, which holds the models themselves.
    """
    if (weight := settings.pop("cache_weight")) is not None:
        settings["cache"] = weight
    with running.model_output(output, arpa, quantize) as made:
        made.append(lmkit.mix(models, **settings))
