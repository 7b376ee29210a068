"""The stages of each command. The client sees names of files, and never an n-gram table.

parts -> survey -> plan -> count -> merge, by range of first words -> estimation, or finish
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from lmkit.api.options import CountingOptions
from lmkit.api.raw import RawOptions, in_folder, is_folder, names_in_folder
from lmkit.api.training import Training
from lmkit.cluster import estimation, parcels, parts, steps, urls
from lmkit.cluster.connection import connect
from lmkit.cluster.stages import Runner
from lmkit.errors import UsageError
from lmkit.estimators.discounting import Discounting
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.memory import parse_size
from lmkit.runtime.messages import log
from lmkit.storage.output import compression_suffix, open_output

_SURVEYS_AT_ONCE = 4
_SHARDS_A_WORKER = 2
_MOST_SHARDS = 64


@contextmanager
def job(
    address: Any, output: str, temp_dir: Any, memory: int | str | None, threads: int | None
) -> Iterator[Runner]:
    """Without a folder for the shards, that of the output is one that the workers can reach."""
    if memory is not None:
        parse_size(memory)
    if temp_dir is None:
        temp_dir = os.path.dirname(output) if urls.is_url(output) or urls.is_file(output) else ""
    with parcels.job_folder(os.fspath(temp_dir) or ".") as folder, connect(address, threads) as (client, n):
        yield Runner(client, memory, folder, n)


def _merged(
    runner: Runner, tasks: list[list[parts.Part]], how: Any, planned: steps.Planned, asks: bool
) -> list[steps.Shard]:
    if planned.order == 1:
        return []
    counted = runner.map("counting", steps.count, [(task, how, planned) for task in tasks])
    calls = [([own[i] for own in counted if own], i, planned, asks) for i in range(len(planned.ranges))]
    merged = runner.map("merging", steps.merge, calls)
    parcels.discard(own[0] for own in counted if own)
    return merged


def _deliver(runner: Runner, url: str, output: str) -> None:
    if urls.is_url(output):
        runner.run("writing", steps.publish, url, output)
    else:
        with open_output(output) as target:
            urls.copy(url, target)


def _build(
    address: Any,
    names: list[str],
    output: str,
    shared: CountingOptions,
    order: int | None,
    write: steps.WriteCounts | steps.WriteModel,
) -> steps.Written:
    inputs, valid = parts.list_inputs(names), getattr(write, "valid", None)
    is_text = write.as_text if isinstance(write, steps.WriteCounts) else write.as_arpa
    urls.check_output(output, [*(file.url for file in inputs), shared.vocab, valid], binary=not is_text)
    if isinstance(shared.vocab, str) and urls.is_url(shared.vocab):
        shared = replace(shared, vocab=urls.readable(shared.vocab))
    how = shared.counting(order)
    unlimited = how.without_limits()  # Only the plan needs the list of words.
    path = urls.local_path(urls.absolute(output)) if urls.is_url(output) or urls.is_file(output) else None
    destination = steps.Destination(path, compression_suffix(output))
    with job(address, output, shared.temp_dir, shared.memory, shared.threads) as runner:
        # Only all files of text counts together are a set of counts.
        tasks = [inputs] if shared.counts else parts.tasks_of(inputs, runner.n_workers, how.reader, False)
        surveys = runner.map("reading", steps.survey, [(task, unlimited) for task in tasks])
        while len(surveys) > _SURVEYS_AT_ONCE:
            groups = [(surveys[i : i + _SURVEYS_AT_ONCE],) for i in range(0, len(surveys), _SURVEYS_AT_ONCE)]
            surveys = runner.map("adding up the words", steps.add_surveys, groups)
        n_shards = min(_SHARDS_A_WORKER * runner.n_workers, _MOST_SHARDS)
        planned = runner.run("choosing the words", steps.make_plan, surveys, how, names, n_shards)
        in_rounds = False
        if isinstance(write, steps.WriteModel):
            write.training.estimator.check_order(planned.order)
            in_rounds = isinstance(write.training.estimator, Discounting) and planned.order > 1
        merged = _merged(runner, tasks, unlimited, planned, in_rounds)
        if isinstance(write, steps.WriteModel) and in_rounds and all(shard.is_whole for shard in merged):
            written = estimation.estimate(runner, merged, planned, unlimited, write, destination)
        else:
            helpers = runner.memory, runner.n_workers
            written = runner.run(
                "finishing", steps.finish, merged, planned, unlimited, write, destination, helpers
            )
        if path is None:
            _deliver(runner, written.name, output)
    return replace(written, name="standard output" if output == "-" else output)


def count(address: Any, inputs: list[str], output: str, text: bool, options: dict[str, Any]) -> steps.Written:
    """As `lmkit.count` and `Counts.save`."""
    order, shared = options.pop("order", None), CountingOptions.take(options)
    if options:
        raise UsageError(f"count has no option {next(iter(options))!r}")
    return _build(address, inputs, output, shared, order, steps.WriteCounts(text))


def train(
    address: Any,
    inputs: list[str],
    output: str,
    method: str,
    options: dict[str, Any],
    *,
    arpa: bool,
    bits: int | None,
) -> steps.Written:
    """As `lmkit.train` and `Model.save`."""
    order, valid = options.pop("order", None), options.pop("valid", None)
    training = Training.of(method, order, options.pop("seed", DEFAULT_SEED), options)
    if not isinstance(training.estimator, Discounting) and method != "plre":
        raise UsageError(
            f"the method {method} does not run on a cluster; count there, and train from the counts"
        )
    shared = training.shared
    # `_build` reads the word list and the tokenizer from `shared`; the workers need no second copy.
    training = replace(training, shared=replace(shared, vocab=None, tokenizer=None))
    write = steps.WriteModel(training, valid and parts.one_file(os.fspath(valid)), arpa, bits)
    return _build(address, inputs, output, shared, order, write)


def score(
    address: Any,
    model: str,
    names: list[str],
    output: str,
    options: dict[str, Any],
    *,
    valid: str | None,
    temp_dir: str | None,
    threads: int | None,
    memory: int | str | None = None,
) -> None:
    """As `Model.write_scores`; `valid` fits the weight of the cache."""
    model, valid, inputs = parts.one_file(model), valid and parts.one_file(valid), parts.list_inputs(names)
    each = (
        [in_output_folder(output, name) for name in names_in_folder([f.url for f in inputs])]
        if is_output_folder(output)
        else []
    )
    for path in each if not urls.is_url(output) else each[:1]:
        urls.check_output(path, [model, valid, *(file.url for file in inputs)], binary=False)
    if not each:
        urls.check_output(output, [model, valid, *(file.url for file in inputs)], binary=False)
    tokenizing = {name: options.pop(name, None) for name in ("normalize", "tokenizer", "eos_id")}
    if isinstance(tokenizing["tokenizer"], (str, os.PathLike)):
        tokenizing["tokenizer"] = urls.absolute(os.fspath(tokenizing["tokenizer"]))
    opening, reader = (
        steps.ModelFile(model, tokenizing),
        RawOptions.take(dict(options)).reader(options.get("encoding")),
    )
    with job(address, each[0] if each else output, temp_dir, memory, threads) as runner:
        if valid is not None:
            keys = ("encoding", "static", "field", "skip_id", "skip_bad", "ids")
            reading = {name: options[name] for name in keys if name in options}
            options["cache"] = runner.run("fitting the cache", steps.fit_cache, opening, valid, reading)
            log.info("fitted --cache-weight %g", options["cache"])
        if each:
            targets = dict(zip((file.url for file in inputs), map(urls.absolute, each), strict=True))
            tasks = parts.tasks_of(inputs, runner.n_workers, reader, whole=True)
            pairs = [[(part, targets[part.url]) for part in task] for task in tasks]
            runner.map("scoring", steps.score_each, [(own, opening, options) for own in pairs])
            return
        adapts = bool(options.get("follow")) and runner.run("opening the model", steps.adapts, opening)
        tasks = parts.tasks_of(inputs, runner.n_workers, reader, whole=adapts or bool(options.get("cache")))
        if reader.field is not None and not urls.persistently(lambda: parts.is_json_lines(inputs[0])):
            tasks = [inputs]  # A table has one header, so pieces of it cannot be put end to end.
        calls = [(task, opening, options, compression_suffix(output)) for task in tasks]
        if urls.is_url(output):  # Not every file system can take a partial output back.
            done = runner.map("scoring", steps.score, calls)
            urls.persistently(lambda: concatenate(iter(done), output))
        else:
            concatenate(runner.stream("scoring", steps.score, calls), output)


def is_output_folder(output: str) -> bool:
    return output.endswith("/") if urls.is_url(output) else is_folder(output)


def in_output_folder(folder: str, name: str) -> str:
    return folder + name if urls.is_url(folder) else in_folder(folder, name)


def concatenate(urls: Iterator[str], output: str) -> None:
    with urls.writing(output) as target:
        for url in urls:
            urls.copy(url, target)
