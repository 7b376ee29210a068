"""The graphs of the commands. The client sees names of files, and never an n-gram table.

parts -> survey -> plan -> count -> merge, by range of first words -> finish
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from lmkit.api.options import CountingOptions
from lmkit.api.training import Training
from lmkit.cluster import files, steps
from lmkit.cluster.connection import Cluster, connect
from lmkit.errors import UsageError
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.memory import parse_size
from lmkit.runtime.messages import log, progress
from lmkit.storage.output import compression_suffix, open_output

_SURVEYS_AT_ONCE = 8
_MOST_RANGES = 64


@contextmanager
def _job(
    address: str, output: str, temp_dir: Any, memory: int | str | None, threads: int | None
) -> Iterator[tuple[Cluster, files.Shards]]:
    """Without a folder for the shards, that of the output is one that the workers can reach."""
    if memory is not None:
        parse_size(memory)
    if temp_dir is None:
        temp_dir = os.path.dirname(output) if files.is_url(output) or _is_file(output) else ""
    with (
        files.shard_folder(os.fspath(temp_dir) or ".") as folder,
        connect(address, memory, threads) as cluster,
    ):
        yield cluster, folder


def _is_file(path: str) -> bool:
    return path != "-" and not path.startswith("/dev/") and (os.path.isfile(path) or not os.path.exists(path))


def _check_output(output: str, inputs: list[Any], binary: bool) -> None:
    """Refuse before the work what would be refused after it."""
    if files.is_url(output):
        if output in inputs:
            raise UsageError(f"{output}: the output is also an input; write to another file")
        files.locate(output)
    elif _is_file(output) or os.path.isdir(output) or output == "-":
        with open_output(output, inputs, trial=True) as trial:
            if binary:
                trial.require_binary()


def _wait(cluster: Cluster, futures: list[Any], what: str) -> None:
    from distributed import as_completed

    with progress(what, len(futures), "task") as bar:
        for future in as_completed(futures, loop=cluster.client.loop):
            if future.status != "finished":
                future.result()
            bar.advance()


def _build(
    address: str,
    inputs: list[str],
    output: str,
    shared: CountingOptions,
    order: int | None,
    write: steps.Finish,
) -> dict[str, Any]:
    for url in inputs:
        files.size_of(url)
    if isinstance(shared.vocab, str) and files.is_url(shared.vocab):
        with files.reading(shared.vocab) as source:
            how = replace(shared, vocab=source).counting(order)
    else:
        how = shared.counting(order)
    unlimited = how.without_limits()  # Only the plan needs the list of words.
    with _job(address, output, shared.temp_dir, shared.memory, shared.threads) as (cluster, folder):
        parts = cluster.parts(inputs, shared.encoding, whole=shared.counts)
        surveys = [cluster.submit(steps.survey, part, unlimited) for part in parts]
        while len(surveys) > _SURVEYS_AT_ONCE:
            starts = range(0, len(surveys), _SURVEYS_AT_ONCE)
            surveys = [cluster.submit(steps.add_surveys, surveys[i : i + _SURVEYS_AT_ONCE]) for i in starts]
        plan = cluster.submit(steps.make_plan, surveys, how, inputs)
        del surveys
        n_ranges = min(2 * cluster.n_workers, _MOST_RANGES)
        counted = [cluster.submit(steps.count, part, unlimited, plan, n_ranges, folder) for part in parts]
        merged = [cluster.submit(steps.merge, counted, i, plan, folder) for i in range(n_ranges)]
        last = cluster.submit(
            steps.finish, merged, plan, unlimited, write, folder, compression_suffix(output)
        )
        _wait(cluster, [plan, *counted, *merged, last], "on the cluster")
        url, info = cluster.result(last)
        if files.is_url(output) or _is_file(output):
            cluster.result(cluster.submit(steps.publish, url, files.absolute(output)))
        else:
            with open_output(output) as target:
                files.copy(url, target)
    return info


def count(
    address: str, inputs: list[str], output: str, text: bool, options: dict[str, Any]
) -> dict[str, Any]:
    """As `lmkit.count` and `Counts.save`. Return the description of the counts."""
    order, shared = options.pop("order", None), CountingOptions.take(options)
    _check_output(output, [*inputs, shared.vocab], binary=not text)
    return _build(address, inputs, output, shared, order, steps.WriteCounts(text))


def train(
    address: str,
    inputs: list[str],
    output: str,
    method: str,
    options: dict[str, Any],
    *,
    arpa: bool,
    bits: int | None,
) -> dict[str, Any]:
    """As `lmkit.train` and `Model.save`. Return the description of the model."""
    order, valid = options.pop("order", None), options.pop("valid", None)
    training = Training.of(method, order, DEFAULT_SEED, options)
    _check_output(output, [*inputs, training.shared.vocab, valid], binary=not arpa)
    if valid is not None:
        files.size_of(valid)
    write = steps.WriteModel(training, valid and files.absolute(valid), arpa, bits)
    return _build(address, inputs, output, training.shared, order, write)


def score(
    address: str,
    model: str,
    inputs: list[str],
    output: str,
    options: dict[str, Any],
    *,
    valid: str | None,
    temp_dir: str | None,
    threads: int | None,
) -> None:
    """As `Model.write_scores`; `valid` fits the weight of the cache."""
    for url in (model, *inputs, *filter(None, [valid])):
        files.size_of(url)
    _check_output(output, [model, valid, *inputs], binary=False)
    with _job(address, output, temp_dir, None, threads) as (cluster, folder):
        loaded = cluster.submit(steps.load, files.absolute(model))
        if valid is not None:
            reading = {name: options[name] for name in ("encoding", "static")}
            fitted = cluster.submit(steps.fit_cache, loaded, files.absolute(valid), reading)
            options["cache"] = cluster.result(fitted)
            log.info("fitted --cache-weight %g", options["cache"])
        adapts = cluster.result(cluster.submit(steps.adapts, loaded)) and not options["static"]
        parts = cluster.parts(inputs, options["encoding"], whole=adapts or bool(options["cache"]))
        suffix = compression_suffix(output)
        scored = [cluster.submit(steps.score, part, loaded, options, folder, suffix) for part in parts]
        with files.writing(output) as target:
            for future in scored:
                files.copy(cluster.result(future), target)
