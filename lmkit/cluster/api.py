"""A cluster, from Python. Nothing here imports Dask until work is asked for."""

import os
from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING, Any

from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_BITS, MAX_THREADS, MIN_BITS

if TYPE_CHECKING:
    from lmkit.api.filtering import Selection

Path = str | os.PathLike[str]


def graph() -> ModuleType:
    """Return the cluster's commands."""
    try:
        import distributed  # noqa: F401
        import fsspec  # noqa: F401
    except ModuleNotFoundError:
        raise UsageError(
            "a cluster needs Dask, on every machine; install it with `pip install 'dask[distributed]'`"
        ) from None
    from lmkit.cluster import graph

    return graph


def _name(path: Path) -> str:
    if not isinstance(path, (str, os.PathLike)):
        raise UsageError(f"a cluster reads and writes paths or URLs, not {type(path).__name__}")
    return os.fspath(path)


def _names(inputs: Any) -> list[str]:
    is_one = isinstance(inputs, (str, bytes)) or not isinstance(inputs, Iterable) or hasattr(inputs, "read")
    names = [_name(path) for path in ([inputs] if is_one else inputs)]
    if not names:
        raise UsageError("there are no inputs; give at least one path or URL")
    return names


class Cluster:
    """Counts, trains, scores and filters on a Dask cluster. The output is the same as on one machine.

    Inputs are paths, URLs, folders or patterns that every worker can reach. So are the outputs. The
    examples of the methods assume a cluster such as this one:

    >>> cluster = lmkit.Cluster("local", threads=2)  # or lmkit.Cluster("tcp://head:8786")

    Args:
        address: A scheduler's address or a `distributed.Client`. With "local", each call starts workers on
            this machine, so a script needs the guard `if __name__ == "__main__"`.
        memory: The cap on each worker. The default is 60% of its limit in Dask.
        temp_dir: A folder or URL for the shards, which all workers reach. The default is that of the output.
        threads: How many workers "local" starts. The default is the cores of the process.
    """

    def __init__(
        self,
        address: Any = "local",
        *,
        memory: int | str | None = None,
        temp_dir: Path | None = None,
        threads: int | None = None,
    ) -> None:
        if not isinstance(address, str) and not hasattr(address, "nthreads"):
            raise UsageError(
                f"give a scheduler's address or a distributed.Client, not {type(address).__name__}"
            )
        if threads is not None:
            check_integer("threads", threads, 1, MAX_THREADS)
        self._address = address
        self._settings = {"memory": memory, "temp_dir": temp_dir and _name(temp_dir), "threads": threads}

    def count(
        self,
        inputs: Path | Iterable[Path],
        output: Path,
        order: int | None = None,
        *,
        text: bool = False,
        **options: Any,
    ) -> dict[str, Any]:
        """Count n-grams into a file, with the options of `lmkit.count`. Return the file's `info`.

        >>> cluster.count("train.txt", "train.counts", order=2)["order"]
        2
        """
        options = {**self._settings, **options, "order": order}
        return graph().count(self._address, _names(inputs), _name(output), text, options).info

    def train(
        self,
        inputs: Path | Iterable[Path],
        output: Path,
        method: str = "mkn",
        order: int | None = None,
        *,
        quantize: int | None = None,
        **options: Any,
    ) -> dict[str, Any]:
        """Train a model into a file, with the options of `lmkit.train`. Return the file's `info`.

        The methods are "kn", "mkn", "wb", "katz" and "plre". `valid` is a path or a URL, and `quantize` the
        bits of a quantised model.

        >>> cluster.train("train.txt", "large.lm", "mkn", order=3)["kind"]
        'backoff'
        """
        from lmkit.storage.output import is_arpa_name

        arpa = is_arpa_name(_name(output))
        if quantize is not None:
            check_integer("quantize", quantize, MIN_BITS, MAX_BITS)
            if arpa:
                raise UsageError("a quantised model is binary, and the output is to be ARPA; choose one")
        options = {**self._settings, **options, "order": order}
        options["valid"] = options.get("valid") and _name(options["valid"])
        return (
            graph()
            .train(self._address, _names(inputs), _name(output), method, options, arpa=arpa, bits=quantize)
            .info
        )

    def score(self, model: Path, inputs: Path | Iterable[Path], output: Path, **options: Any) -> None:
        """Score the inputs, with the options and the output of `Model.write_scores`.

        >>> cluster.score("model.lm", "test.txt", "scores.tsv")
        """
        graph().score(
            self._address, _name(model), _names(inputs), _name(output), options, valid=None, **self._settings
        )

    def filter(self, model: Path, inputs: Path | Iterable[Path], output: Path, **options: Any) -> "Selection":
        """Filter the inputs, with the options and the output of `Model.filter`.

        >>> cluster.filter("model.lm", "test.txt", "kept.txt", keep=10).kept
        10
        """
        graph()
        from lmkit.cluster.filtering import filter_files

        return filter_files(
            self._address, _name(model), _names(inputs), _name(output), self._settings | options
        )

    def select(
        self, pool: Path | Iterable[Path], domain: Path | Iterable[Path], output: Path, **options: Any
    ) -> "Selection":
        """Select from the pool, with the options and the output of `lmkit.select`.

        >>> cluster.select("train.txt", "valid.txt", "selected.txt", keep=10).kept
        10
        """
        graph()
        from lmkit.cluster.filtering import select_files

        return select_files(
            self._address, _names(pool), _names(domain), _name(output), self._settings | options
        )
