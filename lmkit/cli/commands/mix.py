from typing import Any

import click

import lmkit
from lmkit.cli import options, running


@click.command(
    "mix",
    cls=options.Command,
    epilog=options.example(
        "lmkit mix general.lm domain.lm --valid valid.txt -o mixed.lm",
        "lmkit mix a.arpa b.arpa --weights 0.3,0.7 -o mixed.arpa",
    ),
)
@click.argument("models", metavar="MODEL MODEL...", nargs=-1, type=options.FILE)
@options.output
@click.option(
    "--weights",
    metavar="W...",
    cls=options.Numbers,
    show_default="equal",
    help="One for each model, summing to one.",
)
@click.option("--valid", type=options.FILE, metavar="FILE", help="Fit the weights on this held-out text.")
@options.keep_empty
@options.encoding
@options.model_form
@options.common()
def command(models: tuple[str, ...], output: str, arpa: bool, quantize: int | None, **settings: Any) -> None:
    """Interpolate models into one back-off model.

    They may differ in kind, order and vocabulary.
    """
    with running.model_output(output, [*models, settings["valid"]], arpa, quantize) as made:
        made.append(lmkit.mix(models, **settings))
