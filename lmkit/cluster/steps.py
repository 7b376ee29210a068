"""What the workers do. Each step reads files and small values, and may be run twice without harm."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

import lmkit
from lmkit.api.training import Training, read_valid
from lmkit.cluster import files, shards
from lmkit.cluster.files import Part, Shards
from lmkit.counting.collect import Collector, Counting
from lmkit.counting.counts import NgramCounts
from lmkit.counting.merge import merge_runs
from lmkit.counting.survey import Plan, Survey
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import Output
from lmkit.text.reader import no_text
from lmkit.text.vocabulary import EOS, growing_lexicon


def survey(part: Part, how: Counting, work: Workspace) -> Survey:
    with part.opened() as source:
        return Collector(how, work).read([source])


def add_surveys(surveys: list[Survey], _: Workspace) -> Survey:
    total = Survey(growing_lexicon())
    for one in surveys:
        total.add(one)
    return total


def make_plan(surveys: list[Survey], how: Counting, names: list[str], work: Workspace) -> Plan:
    total = add_surveys(surveys, work)
    if not total.has_text and not total.files:
        raise no_text(names)
    return total.plan(how.order, how.tokenizer, how.limits)


def _word_ranges(plan: Plan, n: int) -> list[tuple[int, int]]:
    """Cut the vocabulary into n ranges that start about as many n-grams."""
    weights = plan.unigrams.astype(np.uint64)
    weights[EOS] = 0
    totals = np.cumsum(weights)
    cuts = totals.searchsorted(np.arange(1, n) * (float(totals[-1]) / n))
    return list(pairwise([0, *cuts.tolist(), len(weights)]))


def count(part: Part, how: Counting, plan: Plan, n_ranges: int, folder: Shards, work: Workspace) -> list[str]:
    """Count a part, and write a shard for each range of first words; none if it has no text."""
    collector = Collector(how, work)
    with part.opened() as source:
        found = collector.read([source])
    if not found.has_text and not found.files:
        return []
    del found
    run = collector.count(plan)
    return [shards.write_shard(run, *words, folder.new(), work) for words in _word_ranges(plan, n_ranges)]


def merge(counted: list[list[str]], index: int, plan: Plan, folder: Shards, work: Workspace) -> str:
    """Add up all parts' shards of one range."""
    urls = [own[index] for own in counted if own]
    if len(urls) == 1 or plan.order == 1:
        return urls[0]
    run = merge_runs((shards.read_shard(url, work) for url in urls), plan.unigrams.dtype.type, work)
    return shards.write_shard(run, 0, len(run.levels[0].first_child) - 1, folder.new(), work)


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
    as_arpa: bool
    bits: int | None

    def __call__(self, counts: NgramCounts, how: Counting, output: Output, work: Workspace) -> dict[str, Any]:
        blocks = None
        if self.valid is not None:
            with files.reading(self.valid) as source:
                blocks = read_valid([source], how.reader)
        model = self.training.finish(counts, None, blocks, how.reader, work)
        if self.bits is not None:
            model = lmkit.quantize(model, self.bits)
        (model.save_arpa if self.as_arpa else model.save)(output)
        return model.info()


Finish = Callable[[NgramCounts, Counting, Output, Workspace], dict[str, Any]]


def finish(
    merged: list[str], plan: Plan, how: Counting, write: Finish, folder: Shards, suffix: str, work: Workspace
) -> tuple[str, dict[str, Any]]:
    """Return the file of the result, and its description."""
    counts = plan.counts(shards.join([shards.read_shard(url, work) for url in merged], work))
    url = folder.new(suffix)
    with files.writing(url) as output:
        return url, write(counts, how, output, work)


def publish(source: str, target: str, _: Workspace) -> None:
    with files.writing(target) as output:
        files.copy(source, output)


def load(url: str, work: Workspace) -> "lmkit.Model":
    with files.reading(url) as source:
        return lmkit.load(source, threads=work.threads)


def adapts(model: "lmkit.Model", _: Workspace) -> bool:
    return model._predictor.session().follows_document


def fit_cache(model: "lmkit.Model", valid: str, options: dict[str, Any], _: Workspace) -> float:
    with files.reading(valid) as source:
        return model.fit_cache(source, **options)


def score(
    part: Part, model: "lmkit.Model", options: dict[str, Any], folder: Shards, suffix: str, _: Workspace
) -> str:
    url = folder.new(suffix)
    with part.opened() as source, files.writing(url) as output:
        model.write_scores(source, output, **options)
    return url
