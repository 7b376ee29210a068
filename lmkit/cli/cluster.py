"""The option that sends a command's work to a Dask cluster."""

from types import ModuleType

import click

from lmkit.errors import UsageError

option = click.option(
    "--cluster",
    metavar="ADDRESS",
    help="Work on this Dask cluster, or on one started here if it is `local`. Files may then be URLs, and "
    "--temp-dir is a folder that all workers reach (default: that of the output).",
)


def graph() -> ModuleType:
    try:
        import distributed  # noqa: F401
        import fsspec  # noqa: F401
    except ImportError:
        raise UsageError(
            "--cluster needs Dask, on every machine; install it with `pip install 'dask[distributed]'`"
        ) from None
    from lmkit.cluster import graph

    return graph
