"""The stages of counting and training. The client sees names of files, and never an n-gram table.

parts -> survey -> plan -> count -> merge, by range of first words -> estimation, or finish
"""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from lmkit.api.options import CountingOptions
from lmkit.cluster import estimation, packing, parts, steps, urls
from lmkit.cluster.connection import connect
from lmkit.cluster.parts import FilePart
from lmkit.cluster.stages import Runner
from lmkit.corpus.sources import names_of
from lmkit.estimators.discounting import Discounting
from lmkit.storage.compression import compression_suffix
from lmkit.storage.output import open_output

_SURVEYS_AT_ONCE = 4
_SHARDS_A_WORKER = 2
_MOST_SHARDS = 64


@contextmanager
def job(
    address: Any,
    output: str,
    temp_dir: Any,
    memory: int | str | None,
    threads: int | None,
    inputs: list[FilePart],
) -> Iterator[Runner]:
    """Without a folder for the shards, that of the output is one that the workers can reach."""
    if temp_dir is None:
        temp_dir = os.path.dirname(output) if urls.is_url(output) or urls.is_file(output) else ""
    with packing.job_folder(os.fspath(temp_dir) or ".") as folder, connect(address, threads) as (client, n):
        yield Runner(client, memory, folder, n, reword=partial(parts.as_on_one_machine, inputs))


def _merged(
    runner: Runner, tasks: list[list[parts.FilePart]], how: Any, planned: steps.Planned, asks: bool
) -> list[steps.Shard]:
    if planned.order == 1:
        return []
    counted = runner.map("counting", steps.count, [(task, how, planned) for task in tasks])
    calls = [([own[i] for own in counted if own], i, planned, asks) for i in range(len(planned.ranges))]
    merged = runner.map("merging", steps.merge, calls)
    packing.discard(own[0] for own in counted if own)
    return merged


def _deliver(runner: Runner, url: str, output: str) -> None:
    if urls.is_url(output):
        runner.run("writing", steps.publish, url, output)
    else:
        with open_output(output) as target:
            urls.copy(url, target)


def build(
    start: Callable[[list[FilePart]], AbstractContextManager[Runner]],
    names: list[str],
    output: str,
    shared: CountingOptions,
    order: int | None,
    write: steps.WriteCounts | steps.WriteModel,
) -> steps.Written:
    inputs, valid = parts.list_inputs(names), getattr(write, "valid", None)
    is_text = write.as_text if isinstance(write, steps.WriteCounts) else write.form.arpa
    urls.check_output(output, [*(file.url for file in inputs), *shared.files, valid], binary=not is_text)
    if isinstance(shared.vocab, str) and urls.is_url(shared.vocab):
        shared = replace(shared, vocab=urls.readable(shared.vocab))
    how = shared.counting(order)
    unlimited = how.without_limits()  # Only the plan needs the list of words.
    path = urls.local_path(urls.absolute(output)) if urls.is_url(output) or urls.is_file(output) else None
    destination = steps.Destination(path, compression_suffix(output))
    with start(inputs) as runner:
        # Only all files of text counts together are a set of counts.
        tasks = [inputs] if shared.counts else parts.tasks_of(inputs, runner.n_workers, how.reader)
        surveys = runner.map("reading", steps.survey, [(task, unlimited) for task in tasks])
        while len(surveys) > _SURVEYS_AT_ONCE:
            groups = [surveys[i : i + _SURVEYS_AT_ONCE] for i in range(0, len(surveys), _SURVEYS_AT_ONCE)]
            calls = [(group, names_of(names)) for group in groups]
            surveys = runner.map("adding up the words", steps.add_surveys, calls)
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
    return written
