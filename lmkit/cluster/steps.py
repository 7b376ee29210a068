"""What the workers do to count, and to write a result. Each step may be run twice without harm.

A step's last two arguments are the job's folder and the worker's workspace.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import lmkit
from lmkit.api.forms import ModelForm
from lmkit.cluster import shards, suffixes, tasks, urls
from lmkit.cluster.packing import Folder, Packed
from lmkit.cluster.parts import FilePart
from lmkit.cluster.spread import ClusterWorkspace
from lmkit.corpus.held_out import read_valid
from lmkit.corpus.sources import names_of, no_text
from lmkit.counting.collect import Collector, Counting
from lmkit.counting.counts import NgramCounts, check_total
from lmkit.counting.merge import merge_runs
from lmkit.counting.runs import Run
from lmkit.counting.survey import Plan, Survey
from lmkit.estimators.training import Training
from lmkit.formats.opening import OpenModel
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import Output
from lmkit.text.special import EOS
from lmkit.text.vocabulary import growing_lexicon


def survey(parts: list[FilePart], how: Counting, folder: Folder, work: Workspace) -> Packed:
    return folder.packed(Collector(how, work).read([part.source() for part in parts]), work)


def _total(surveys: list[Packed], name: str, work: Workspace) -> Survey:
    total = Survey(growing_lexicon())
    for one in surveys:
        total.add(one.open(work))
        check_total(name, total.frequencies)
    return total


def add_surveys(surveys: list[Packed], name: str, folder: Folder, work: Workspace) -> Packed:
    return folder.packed(_total(surveys, name, work), work)


@dataclass(frozen=True)
class Planned:
    """A plan, and what the client knows of it."""

    packed: Packed
    order: int
    n_words: int
    ranges: list[shards.Words]  # of the shards

    def open(self, work: Workspace) -> Plan:
        return tasks.opened_once("plan", self.packed, work)


def make_plan(
    surveys: list[Packed], how: Counting, names: list[str], n_shards: int, folder: Folder, work: Workspace
) -> Planned:
    total = _total(surveys, names_of(names), work)
    if not total.has_text and not total.files:
        raise no_text(names)
    plan = how.plan(total)
    ranges = shards.word_ranges(plan, n_shards) if plan.order > 1 else []
    return Planned(folder.packed(plan, work), plan.order, len(plan.vocabulary), ranges)


def count(
    parts: list[FilePart], how: Counting, planned: Planned, folder: Folder, work: Workspace
) -> list[Packed]:
    """Count some parts, and return their n-grams for each shard; nothing if they have no text."""
    collector = Collector(how, work)
    found = collector.read([part.source() for part in parts])
    if not found.has_text and not found.files:
        return []
    del found
    run = collector.count(planned.open(work))
    with folder.packing(work) as pack:
        return [pack(shards.part_of(run, words, work)) for words in planned.ranges]


@dataclass(frozen=True)
class Shard:
    """The lists start at the bigrams."""

    levels: list[Packed]
    counts: list[Packed]
    is_whole: bool  # no rare n-grams were cut from its counts
    partitions: list[Packed]  # see suffixes.ask
    queries: list[Packed]


def _is_whole(counts: NgramCounts, words: shards.Words, work: Workspace) -> bool:
    """Whether each occurrence of an n-gram, unless it ends a sentence, is one of a longer n-gram."""

    def total(column: Any, last_words: Any = None) -> int:
        def task(start: int, stop: int) -> int:
            where = True if last_words is None else last_words[start:stop] != EOS
            return int(column[start:stop].sum(dtype=np.uint64, where=where))

        return sum(work.each(task, len(column)))

    spans = [slice(*words), *[slice(None)] * counts.trie.order]
    return all(
        total(counts.columns[k][spans[k]], level.word[spans[k]]) == total(counts.columns[k + 1])
        for k, level in enumerate(counts.trie.levels[:-1])
    )


def merge(
    counted: list[Packed], index: int, planned: Planned, asks: bool, folder: Folder, work: Workspace
) -> Shard:
    """Add up the counts of one shard. With `asks`, also write its queries for the suffixes."""
    plan, words = planned.open(work), planned.ranges[index]
    run = merge_runs((packed.open(work) for packed in counted), plan.unigrams.dtype.type, work)
    run.levels[0] = shards.padded(run.levels[0], words, planned.n_words)
    is_whole = _is_whole(plan.counts(run), words, work)
    partitions, queries = suffixes.ask(run.levels, planned.ranges, work) if asks and is_whole else ([], [])
    with folder.packing(work) as pack:
        return Shard(
            list(map(pack, run.levels)),
            list(map(pack, run.columns)),
            is_whole,
            list(map(pack, partitions)),
            list(map(pack, queries)),
        )


def joined_column(files: list[Packed], work: Workspace, in_pieces: bool = False) -> Any:
    return shards.join_columns([packed.open(work) for packed in files], work, in_pieces)


def joined_counts(merged: list[Shard], planned: Planned, work: Workspace) -> NgramCounts:
    run = Run([], [])
    for k in range(1, planned.order):
        run.levels.append(shards.join_levels([shard.levels[k - 1].open(work) for shard in merged], k, work))
        run.columns.append(joined_column([shard.counts[k - 1] for shard in merged], work))
    return planned.open(work).counts(run)


@dataclass(frozen=True)
class WriteCounts:
    as_text: bool

    def __call__(self, counts: NgramCounts, _: Counting, output: Output, work: Workspace) -> dict[str, Any]:
        result = lmkit.Counts(counts, work)
        result.save(output, text=self.as_text)
        return result.info()


@dataclass(frozen=True)
class WriteModel:
    training: Training
    valid: str | None
    form: ModelForm

    @property
    def only_saves(self) -> bool:
        """Whether the estimator's model goes straight to a binary file."""
        return not (self.valid or self.form.needs_backoff or self.training.spell)

    def __call__(self, counts: NgramCounts, how: Counting, output: Output, work: Workspace) -> dict[str, Any]:
        blocks = None if self.valid is None else read_valid([urls.readable(self.valid)], how.reader)
        model = lmkit.Model(
            OpenModel(self.training.finish(counts, None, blocks, how.reader, work), work.threads)
        )
        return self.form.write(model, output).info()


Write = Callable[[NgramCounts, Counting, Output, Workspace], dict[str, Any]]


@dataclass(frozen=True)
class Written:
    name: str
    info: dict[str, Any]


@dataclass(frozen=True)
class Destination:
    """Where the last step writes."""

    path: str | None  # None for a new file in the job's folder
    suffix: str  # of the compression

    def write(
        self, write: Write, counts: NgramCounts, how: Counting, folder: Folder, work: Workspace
    ) -> Written:
        url = self.path or folder.new(self.suffix)
        with urls.writing(url) as output:
            info = write(counts, how, output, work)
            folder.require()  # A job that was interrupted leaves the old output.
        return Written(url, info)


def finish(
    merged: list[Shard],
    planned: Planned,
    how: Counting,
    write: Write,
    destination: Destination,
    helpers: tuple[int | str | None, int],
    folder: Folder,
    work: Workspace,
) -> Written:
    """Join the counts, and write what follows from them. `helpers` has the workers' memory and number."""
    counts = joined_counts(merged, planned, work)
    with ClusterWorkspace(work, helpers[0], folder, helpers[1]) as everywhere:
        return destination.write(write, counts, how, folder, everywhere)


def publish(source: str, target: str, folder: Folder, _: Workspace) -> None:
    with urls.writing(target) as output:
        urls.copy(source, output)
        folder.require()
