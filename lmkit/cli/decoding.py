"""The options that `decode` and `rescore` share."""

from collections.abc import Callable

import click

from lmkit.cli.options import F, combine
from lmkit.runtime.defaults import DECODER_ALPHA, DECODER_BETA


def weights(fitted_on: str) -> Callable[[F], F]:
    return combine(
        click.option(
            "--alpha",
            type=float,
            metavar="A",
            show_default=f"{DECODER_ALPHA}, or fitted on {fitted_on}",
            help="The weight of the model's natural-log probability.",
        ),
        click.option(
            "--beta",
            type=float,
            metavar="B",
            show_default=f"{DECODER_BETA}, or fitted on {fitted_on}",
            help="The bonus for each word.",
        ),
    )
