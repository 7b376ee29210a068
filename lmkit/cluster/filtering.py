"""`filter` and `select` on a cluster. Workers score, the client finds the cuts, and workers write.

The client gets eight bytes for each record. For `select` it also trains the domain's model, and with
held-out text it gets the pool's ids and trains the models that judge the cuts.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from lmkit.api import selecting
from lmkit.api.filtering import Selection, output_names, plotting, selection_of
from lmkit.api.raw import RawOptions
from lmkit.api.training import read_valid
from lmkit.cluster import graph, parts, steps, tasks, urls
from lmkit.cluster.parcels import Folder, Parcel
from lmkit.cluster.parts import Part
from lmkit.cluster.stages import Runner
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.messages import log
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.scoring.filtering import FilterPerplexity, Keyed, Rule, with_keys, write_buckets
from lmkit.scoring.ranking import Cut, Ranking, Sieve
from lmkit.storage.output import compression_suffix
from lmkit.text.vocabulary import Vocabulary

_KEYS_AT_ONCE = 1 << 18
# Scores inputs on a worker. It is called with the job's folder, the workspace and the inputs.
Scoring = Callable[[Folder, Workspace, list[Input]], Keyed]


def _perplexities(
    file: steps.ModelFile,
    reader: Reader,
    measuring: dict[str, Any],
    folder: Folder,
    work: Workspace,
    inputs: list[Input],
) -> Keyed:
    model = file.open(folder, work)._predictor
    return FilterPerplexity.of(model, **measuring).keyed(model.vocabulary, reader, work, inputs)


def describe_perplexity(
    file: steps.ModelFile, measuring: dict[str, Any], folder: Folder, work: Workspace
) -> tuple[str, bool]:
    """Return its name, and whether a record's score depends on those before it."""
    perplexity = FilterPerplexity.of(file.open(folder, work)._predictor, **measuring)
    return perplexity.name, perplexity.follow and perplexity.scorer.follows_document


def _differences(parcel: Parcel, reader: Reader, _: Folder, work: Workspace, inputs: list[Input]) -> Keyed:
    def trained() -> selecting.MooreLewis:
        domain, sample, seed = parcel.open(work)
        return selecting.MooreLewis.of(domain._predictor, sample, seed, work.threads)

    return tasks.remembered("selection", parcel, trained).keyed(reader, work, inputs)


def suited_reader(file: steps.ModelFile, reader: Reader, folder: Folder, work: Workspace) -> Reader:
    return reader.suited_to(file.open(folder, work)._predictor.vocabulary.tokenizer)


def score_parts(task: list[Part], scoring: Scoring, folder: Folder, work: Workspace) -> list[Parcel]:
    """Return each part's keys."""
    with folder.packing(work) as pack:
        each = ((keys for _, keys in scoring(folder, work, [part.source()])) for part in task)
        return [pack(np.concatenate([np.zeros(0), *keys])) for keys in each]


@dataclass(frozen=True)
class Writing:
    """Some parts that go to one output for each bucket."""

    parts: list[Part]
    keys: list[Parcel]
    cuts: list[Cut]  # as they stand at the first record
    targets: list[str] | None  # None for a piece of the one output


def write_parts(
    task: list[Writing], reader: Reader, suffix: str, folder: Folder, work: Workspace
) -> list[str]:
    written = []
    for writing in task:
        ranking, sieve = Ranking(work.folder), Sieve(writing.cuts)
        for parcel in writing.keys:
            ranking.add(parcel.open(work))
        blocks = with_keys([part.source() for part in writing.parts], reader, ranking.keys, 0, ranking.size)
        urls = writing.targets or [folder.new(suffix)]
        with ExitStack() as stack:
            outputs = [stack.enter_context(urls.writing(url)) for url in urls]
            write_buckets(((records, sieve(keys)) for records, keys in blocks), outputs, work)
        written += urls
    return written


def sample_parts(
    task: list[Part], words: Parcel, reader: Reader, size: int, seed: int, folder: Folder, work: Workspace
) -> Parcel:
    vocabulary, take = tasks.opened_once("words", words, work), partial(selecting.Sample.of, seed=seed)
    samples = selecting.batches(vocabulary, reader, take, work, [part.source() for part in task])
    return folder.packed(selecting.lowest_hashes(samples, size), work)


def ids_of_parts(
    task: list[Part], words: Parcel, reader: Reader, folder: Folder, work: Workspace
) -> list[Parcel]:
    vocabulary, inputs = tasks.opened_once("words", words, work), [part.source() for part in task]
    with folder.packing(work) as pack:
        return list(map(pack, selecting.batches(vocabulary, reader, selecting.CutSearch.take, work, inputs)))


class _Job:
    """The inputs and outputs of one run."""

    def __init__(self, names: list[str], output: str, rule: Rule, others: list[Any]) -> None:
        self.inputs, self._output, self._rule = parts.list_inputs(names), output, rule
        urls = [file.url for file in self.inputs]
        self._targets: list[list[str]] | None = None
        if rule.names or graph.is_output_folder(output):
            folder = output if output == "-" else output.rstrip("/") + "/"
            below = output_names(list(urls), folder, rule) or []
            self._targets = [
                [urls.absolute(graph.in_output_folder(folder, name)) for name in own] for own in below
            ]
        paths = [output] if self._targets is None else list(chain(*self._targets))
        for path in paths[:1] if urls.is_url(output) else paths:
            urls.check_output(path, [*others, *urls], binary=False)
        self.first_output = paths[0]

    def _writings(self, scored: list[list[Part]], reader: Reader) -> list[list[tuple[list[Part], int]]]:
        """Return each task's outputs, each with the parts to read and the number of scored parts in them."""
        if self._targets is not None:
            starts = [n for n, part in enumerate(chain(*scored)) if not part.span or not part.span[0]]
            counts = np.diff([*starts, sum(map(len, scored))]).tolist()
            each = iter(zip(self.inputs, counts, strict=True))
            groups = parts.tasks_of(self.inputs, len(scored), reader, whole=True)
            return [
                [([file], count) for _, (file, count) in zip(group, each, strict=False)] for group in groups
            ]
        first = self.inputs[0]
        has_head = reader.field is not None and not urls.persistently(lambda: parts.is_json_lines(first))
        if has_head or reader.ids == "npy" or first.url.endswith(".npy"):  # Its pieces cannot be joined.
            return [[(self.inputs, sum(map(len, scored)))]]
        return [[(task, len(task))] for task in scored]

    def run(
        self,
        runner: Runner,
        scored: list[list[Part]],
        reader: Reader,
        scoring: Scoring,
        measure: str,
        choose: Callable[[Ranking], list[Cut]],
    ) -> tuple[Ranking, Selection]:
        ranking, work, ends = Ranking(TemporaryFolder(None)), Workspace(1), [0]
        keys = list(chain(*runner.stream("scoring", score_parts, [(task, scoring) for task in scored])))
        for parcel in keys:
            ranking.add(parcel.open(work))
            ends.append(ranking.size)
        sieve, targets, done = Sieve(choose(ranking)), iter(self._targets or []), 0
        calls = []
        for outputs in self._writings(scored, reader):
            task = []
            for own, count in outputs:
                task.append(Writing(own, keys[done : done + count], list(sieve.cuts), next(targets, None)))
                for start, stop in ranges(ends[done + count] - ends[done], _KEYS_AT_ONCE):
                    sieve(ranking.keys(ends[done] + start, ends[done] + stop))
                done += count
            calls.append((task, reader, compression_suffix(self._output)))
        written = list(chain(*runner.stream("writing", write_parts, calls)))
        if self._targets is None:
            urls.persistently(lambda: graph.concatenate(iter(written), self._output))
        return ranking, selection_of(self._rule, sieve, measure)


def filter_files(
    address: Any, model: str, names: list[str], output: str, options: dict[str, Any], valid: str | None = None
) -> Selection:
    """As `Model.filter`, with the options `memory`, `temp_dir` and `threads` of the cluster.

    `valid` fits the weight of the cache.
    """
    rule = Rule.of(
        *(options.pop(name, None) for name in ("min_perplexity", "max_perplexity", "keep", "buckets"))
    )
    place = [options.pop(name, None) for name in ("temp_dir", "memory", "threads")]
    plot, encoding = options.pop("plot", None), options.pop("encoding", None)
    measuring = {name: options.pop(name, False) for name in ("follow", "static", "cache")} | {"rule": rule}
    raw = RawOptions.only(options)
    model, valid = parts.one_file(model), valid and parts.one_file(valid)
    tokenizer = (
        urls.absolute(os.fspath(raw.tokenizer))
        if isinstance(raw.tokenizer, (str, os.PathLike))
        else raw.tokenizer
    )
    file = steps.ModelFile(model, {"normalize": raw.normalize, "tokenizer": tokenizer, "eos_id": raw.eos_id})
    job = _Job(names, output, rule, [model, valid])
    with plotting(plot) as draw, graph.job(address, job.first_output, *place) as runner:
        reader = runner.run("opening the model", suited_reader, file, raw.reader(encoding, True, writes=True))
        if valid is not None:
            reading = {
                name: getattr(reader, name) for name in ("encoding", "field", "skip_id", "skip_bad", "ids")
            }
            reading["static"] = measuring["static"]
            measuring["cache"] = runner.run("fitting the cache", steps.fit_cache, file, valid, reading)
            log.info("fitted --cache-weight %g", measuring["cache"])
        measure, whole = runner.run("opening the model", describe_perplexity, file, measuring)
        scored = parts.tasks_of(job.inputs, runner.n_workers, reader, whole)
        scoring = partial(_perplexities, file, reader, measuring)
        ranking, found = job.run(runner, scored, reader, scoring, measure, rule.cuts)
        draw(ranking, found)
    return found


def select_files(
    address: Any, names: list[str], domain: list[str], output: str, options: dict[str, Any]
) -> Selection:
    """As `lmkit.select`, with the options `memory`, `temp_dir` and `threads` of the cluster."""
    keep, valid, order, plot = (options.pop(name, None) for name in ("keep", "valid", "order", "plot"))
    place = [options.pop(name, None) for name in ("temp_dir", "memory", "threads")]
    rule, seed = selecting.rule_of(keep, valid), options.pop("seed", DEFAULT_SEED)
    examples, valid = parts.list_inputs(domain), valid and parts.one_file(os.fspath(valid))
    job = _Job(names, output, rule, [valid, *(file.url for file in examples)])
    model, reader = selecting.train_domain([file.source() for file in examples], order, options)
    vocabulary, size = model._predictor.vocabulary, selecting.sample_size(model._predictor)
    reader = replace(reader, keep_empty=True, writes=True)
    with (
        plotting(plot) as draw,
        graph.job(address, job.first_output, *place) as runner,
        Workspace() as work,
    ):
        scored = parts.tasks_of(job.inputs, runner.n_workers, reader, whole=False)

        def opened(what: str, step: Callable[..., Any], words: Vocabulary, *more: Any) -> Iterator[Any]:
            parcel = runner.folder.packed(words, work)
            yield from runner.stream(what, step, [(task, parcel, reader, *more) for task in scored])

        choose = rule.cuts
        if valid is not None:
            held_out = read_valid([urls.readable(valid)], reader)
            search = selecting.CutSearch(held_out, vocabulary, reader, work, TemporaryFolder(None))
            parcels = chain.from_iterable(opened("reading", ids_of_parts, search.vocabulary))
            choose = partial(search.cuts, (parcel.open(work) for parcel in parcels))
        samples = (parcel.open(work) for parcel in opened("sampling", sample_parts, vocabulary, size, seed))
        method = runner.folder.packed((model, selecting.lowest_hashes(samples, size), seed), work)
        scoring = partial(_differences, method, reader)
        ranking, found = job.run(runner, scored, reader, scoring, selecting.MEASURE, choose)
        draw(ranking, found)
    return found
