"""What the commands of the two Gibbs samplers share."""

import os
from collections.abc import Callable
from typing import Any

import click

from lmkit.cli import running
from lmkit.cli.options import TARGET, F, combine
from lmkit.cli.parsing import Numbers
from lmkit.runtime.defaults import SAMPLER_CHAINS


def sampling(burn_in: int, samples: int) -> Callable[[F], F]:
    return combine(
        click.option(
            "--burn-in",
            type=int,
            metavar="N",
            default=burn_in,
            help="How many sweeps of the sampler to discard at the start.",
        ),
        click.option(
            "--samples",
            type=int,
            metavar="N",
            default=samples,
            help="How many sweeps to average in each chain.",
        ),
        click.option(
            "--chains",
            type=int,
            metavar="N",
            default=SAMPLER_CHAINS,
            help="How many independent chains to run.",
        ),
        click.option(
            "--discount",
            cls=Numbers,
            metavar="X...",
            show_default="sampled",
            help="Fix the discount, from 0 to below 1. Give one per order from the unigrams up; "
            "the last also applies to higher orders.",
        ),
        click.option(
            "--strength",
            cls=Numbers,
            metavar="X...",
            show_default="sampled",
            help="Fix the strength. Give one per order, as for --discount.",
        ),
        click.option(
            "--dirichlet", is_flag=True, help="Use no discount, which gives the hierarchical Dirichlet model."
        ),
        click.option(
            "--checkpoint",
            type=TARGET,
            metavar="FILE",
            help="Save the sampler's state to this file regularly, and resume from it if it exists.",
        ),
        click.option(
            "--trace", type=TARGET, metavar="FILE", help="Write a row of TSV for each sweep and chain."
        ),
    )


def _place(path: str) -> str:
    return os.path.realpath("/dev/stdout" if path == "-" else path)


def train(method: str, **settings: Any) -> None:
    for option in ("checkpoint", "trace"):
        path = settings[option]
        if path is not None and _place(path) == _place(settings["output"]) != os.devnull:
            raise click.UsageError(f"--{option} {path} is where the model goes; name another file")
    running.train(method, **settings)
