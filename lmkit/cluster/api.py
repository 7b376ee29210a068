"""A cluster, from Python. Nothing here imports Dask until work is asked for."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import lmkit
from lmkit.corpus.options import TOKENIZER_OPTIONS, flags
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.limits import MAX_THREADS
from lmkit.runtime.memory import parse_size
from lmkit.runtime.messages import log
from lmkit.storage.guard import protecting

if TYPE_CHECKING:
    from lmkit.cluster.executor import DaskExecutor
    from lmkit.cluster.parts import FilePart
    from lmkit.cluster.stages import Runner
    from lmkit.scoring.rules import Selection

Path = str | os.PathLike[str]


def _require_dask() -> None:
    try:
        import distributed  # noqa: F401
        import fsspec  # noqa: F401
    except ModuleNotFoundError:
        raise UsageError(
            "a cluster needs Dask, on every machine; install it with `pip install 'dask[distributed]'`"
        ) from None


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


def _readable(path: Path) -> Any:
    """Return what the library reads for one file, which may have a URL."""
    from lmkit.cluster import parts, urls

    return urls.readable(parts.one_file(_name(path))) if urls.is_url(_name(path)) else path


def _loaded(path: Path, valid: Path | None, options: dict[str, Any]) -> "lmkit.Model":
    """Open a model, and give `options` the weight of the cache that suits `valid`."""
    model = lmkit.load(_readable(path), **{name: options.pop(name, None) for name in TOKENIZER_OPTIONS})
    if valid is not None:
        text = {name: options[name] for name in options.keys() & {"static", *flags()}}
        options["cache"] = model.fit_cache(_readable(valid), **text)
        log.info("fitted --cache-weight %g", options["cache"])
    return model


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
        if memory is not None:
            parse_size(memory)
        self._address = address
        self._settings = {"temp_dir": temp_dir and _name(temp_dir), "memory": memory, "threads": threads}

    def _start(
        self, output: str, options: dict[str, Any]
    ) -> Callable[[list["FilePart"]], AbstractContextManager["Runner"]]:
        """Return what connects for a job. This takes the settings of the cluster out of a call's options."""
        _require_dask()
        from lmkit.cluster.graph import job

        settings: list[Any] = [options.pop(name, None) or value for name, value in self._settings.items()]
        return partial(job, self._address, output, *settings)

    @contextmanager
    def _executor(
        self, inputs: Any, output: Path, options: dict[str, Any], *others: Any
    ) -> Iterator["DaskExecutor"]:
        start = self._start(_name(output), options)
        from lmkit.cluster.executor import DaskExecutor
        from lmkit.cluster.parts import list_inputs

        files = list_inputs(_names(inputs))
        with ExitStack() as stack:
            names = [_name(other) for other in others if other is not None]
            yield DaskExecutor(files, names, lambda: stack.enter_context(start(files)))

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
        start = self._start(_name(output), options)
        from lmkit.api.options import CountingOptions
        from lmkit.cluster import graph, steps

        shared = CountingOptions.of("count", cast(Any, options))
        return graph.build(start, _names(inputs), _name(output), shared, order, steps.WriteCounts(text)).info

    def train(
        self,
        inputs: Path | Iterable[Path],
        output: Path,
        method: str = "mkn",
        order: int | None = None,
        *,
        arpa: bool = False,
        quantize: int | None = None,
        hashed: bool = False,
        **options: Any,
    ) -> dict[str, Any]:
        """Train a model into a file, with the options of `lmkit.train`. Return the file's `info`.

        The methods are "kn", "mkn", "wb", "katz" and "plre". `valid` is a path or a URL, and `quantize` the
        bits of a quantised model. `hashed` writes a hashed model, and `arpa` writes
        ARPA whatever the output's name is.

        >>> cluster.train("train.txt", "large.lm", "mkn", order=3)["kind"]
        'backoff'
        """
        start = self._start(_name(output), options)
        from lmkit.api.forms import ModelForm
        from lmkit.api.training import training_of
        from lmkit.cluster import graph, parts, steps
        from lmkit.estimators.discounting import Discounting

        valid = options.pop("valid", None)
        training, shared = training_of(method, order, options.pop("seed", DEFAULT_SEED), options)
        if not isinstance(training.estimator, Discounting) and method != "plre":
            raise UsageError(
                f"the method {method} does not run on a cluster; count there, and train from the counts"
            )
        form = ModelForm.of(_name(output), arpa, quantize, hashed)
        write = steps.WriteModel(training, valid and parts.one_file(_name(valid)), form)
        return graph.build(start, _names(inputs), _name(output), shared, order, write).info

    def score(
        self,
        model: Path,
        inputs: Path | Iterable[Path],
        output: Path,
        *,
        valid: Path | None = None,
        **options: Any,
    ) -> None:
        """Score the inputs, with the options and the output of `Model.write_scores`. `valid` fits a cache.

        >>> cluster.score("model.lm", "test.txt", "scores.tsv")
        """
        with self._executor(inputs, output, options, model, valid) as executor, protecting([valid]):
            _loaded(model, valid, options).write_scores(executor, _name(output), **options)

    def filter(
        self,
        model: Path,
        inputs: Path | Iterable[Path],
        output: Path,
        *,
        valid: Path | None = None,
        **options: Any,
    ) -> "Selection":
        """Filter the inputs, with the options and the output of `Model.filter`. `valid` fits a cache.

        >>> cluster.filter("model.lm", "test.txt", "kept.txt", keep=10).kept
        10
        """
        with self._executor(inputs, output, options, model, valid) as executor, protecting([valid]):
            return _loaded(model, valid, options).filter(executor, _name(output), **options)

    def select(
        self, pool: Path | Iterable[Path], domain: Path | Iterable[Path], output: Path, **options: Any
    ) -> "Selection":
        """Select from the pool, with the options and the output of `lmkit.select`.

        >>> cluster.select("train.txt", "valid.txt", "selected.txt", keep=10).kept
        10
        """
        valid = options.pop("valid", None)
        with self._executor(pool, output, options, valid, *_names(domain)) as executor:
            from lmkit.cluster.parts import list_inputs

            examples = lmkit.Paths(
                file.source() if "://" in file.url else file.name for file in list_inputs(_names(domain))
            )
            return lmkit.select(
                executor, examples, _name(output), valid=valid and _readable(valid), **options
            )
