"""The options that say how scoring follows the document."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

import lmkit
from lmkit.cli import options, running
from lmkit.cli.parsing import FILE
from lmkit.corpus.options import TextKeywords
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DEFAULT_CACHE_WEIGHT
from lmkit.runtime.immutable import immutable

follow_flag = click.option(
    "--follow",
    is_flag=True,
    help="Let a line see those before it, with an ensemble or a topic model. --cache implies this.",
)
_flags = options.combine(
    click.option(
        "--static",
        is_flag=True,
        help="Score each sentence by itself, even with an ensemble or a topic model.",
    ),
    click.option(
        "--cache", is_flag=True, help="Mix in a cache of the document so far; a blank line empties it."
    ),
    click.option(
        "--cache-weight",
        type=float,
        metavar="W",
        show_default=str(DEFAULT_CACHE_WEIGHT),
        help="Use the cache with this weight, from 0 to 1.",
    ),
    click.option("--valid", type=FILE, metavar="FILE", help="Fit the weight of --cache on this text."),
)


@immutable
class Following:
    static: bool
    weight: float  # of the cache
    valid: str | None  # the text on which that is fitted instead

    def weight_for(self, model: "lmkit.Model", text: TextKeywords) -> float:
        if self.valid is None:
            return self.weight
        weight = model.fit_cache(self.valid, static=self.static, **text)
        running.say([f"fitted --cache-weight {weight:g}"])
        return weight


def following_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of the cache and --static, as one argument `following`."""

    @wraps(command)
    def run(
        *, static: bool, cache: bool, cache_weight: float | None, valid: str | None, **settings: Any
    ) -> None:
        if valid is not None and cache_weight is not None:
            raise click.UsageError("give either --cache-weight, or --valid to fit it")
        if valid is not None and not cache:
            raise click.UsageError("--valid fits the weight of the cache; add --cache")
        if cache_weight is None:
            cache_weight = DEFAULT_CACHE_WEIGHT if cache else 0.0
        check_number("--cache-weight", cache_weight, 0, 1)
        command(following=Following(static, cache_weight, valid), **settings)

    return _flags(run)
