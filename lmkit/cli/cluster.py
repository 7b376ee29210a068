"""The option that sends a command's work to a Dask cluster."""

import signal
from types import FrameType, ModuleType

import click

from lmkit._core.stopping import SIGNALS

option = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Run on the Dask cluster at this address; `local` starts one on this machine. Files may then be "
    "URLs. All workers must reach --temp-dir, which defaults to the output's folder.",
)


class Stopped(BaseException):
    """A signal, with its number. Click and Dask would catch a KeyboardInterrupt."""


def _unwind(number: int, _: FrameType | None) -> None:
    for other in SIGNALS:  # Let the clean-up finish.
        signal.signal(other, signal.SIG_IGN)
    raise Stopped(number)


def graph() -> ModuleType:
    """Return the cluster's commands. They have workers and shards to remove, so signals now raise Stopped."""
    import logging

    from lmkit.cluster import api

    commands = api.graph()
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    for number in SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _unwind)
    return commands
