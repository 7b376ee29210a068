"""The options that say how scoring follows the document."""

from dataclasses import dataclass
from typing import Any

import click

import lmkit
from lmkit.cli import options
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DEFAULT_CACHE_WEIGHT

follow = click.option(
    "--follow",
    is_flag=True,
    help="Let a line see those before it, with an ensemble or a topic model. --cache implies this.",
)
flags = options.combine(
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
    click.option(
        "--valid", type=options.FILE, metavar="FILE", help="Fit the weight of --cache on this text."
    ),
)


@dataclass(frozen=True)
class CacheChoice:
    weight: float
    valid: str | None

    @classmethod
    def take(cls, settings: dict[str, Any]) -> "CacheChoice":
        """Remove the cache's options from a command's settings."""
        wanted, weight, valid = (settings.pop(name) for name in ("cache", "cache_weight", "valid"))
        if valid is not None and weight is not None:
            raise click.UsageError("give either --cache-weight, or --valid to fit it")
        if valid is not None and not wanted:
            raise click.UsageError("--valid fits the weight of the cache; add --cache")
        if weight is not None:
            check_number("--cache-weight", weight, 0, 1)
        return cls(DEFAULT_CACHE_WEIGHT * wanted if weight is None else weight, valid)

    def weight_for(self, model: "lmkit.Model", settings: dict[str, Any]) -> float:
        if self.valid is None:
            return self.weight
        from lmkit.runtime.messages import log

        names = ("keep_empty", "encoding", "static", "field", "skip_id", "skip_bad", "ids")
        reading = {name: settings[name] for name in names if name in settings}
        weight = model.fit_cache(self.valid, **reading)
        log.info("fitted --cache-weight %g", weight)
        return weight
