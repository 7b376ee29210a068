"""Kneser-Ney, Witten-Bell and Katz on all workers. Each keeps to its shards, and the orders go in rounds.

    link        look up the suffixes that the queries ask for, and take the method's counts from them
    choose      the rules, from all shards' counts of counts, and the unigrams; on one worker
    smooth      once for each order: collect p(w|h') from the owners, apply the rule, and answer the queries
                of the next order with p(w|h)
    assemble    put the shards end to end, and write the model; on one worker

A context's n-grams are all in one shard, and the kernels are those of one machine, so the bytes are the same.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats
from lmkit.cluster import shards, suffixes, urls
from lmkit.cluster.packing import Folder, Packed
from lmkit.cluster.stages import Runner
from lmkit.cluster.steps import Destination, Planned, Shard, WriteModel, Written, joined_column, joined_counts
from lmkit.corpus.held_out import read_valid, split_valid
from lmkit.counting.collect import Counting
from lmkit.counting.counts import NgramCounts
from lmkit.counting.runs import Run
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.count_pruning import above_threshold, kept_ngrams, kept_words, pruned_model
from lmkit.estimators.discounting import Discounting, Histogram, Rule, apply_rule
from lmkit.estimators.interpolation import uniform_probability
from lmkit.estimators.repetition import held_out_part, warn_of_repetition
from lmkit.models.backoff import BackoffModel, to_log10
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS
from lmkit.text.vocabulary import Vocabulary


def _unigram_counts(planned: Planned, work: Workspace) -> NgramCounts:
    return planned.open(work).counts(Run([], []))


def _shard_counts(shard: Shard, planned: Planned, work: Workspace) -> NgramCounts:
    levels, columns = ([packed.open(work) for packed in own] for own in (shard.levels, shard.counts))
    return planned.open(work).counts(Run(levels, columns))


@dataclass(frozen=True)
class _Linked:
    """The lists start at the unigrams, and those have just the shard's range."""

    counts: list[Packed]  # the method's
    histograms: list[Histogram]
    links: list[Packed]  # into each order but the top one


def link(
    method: Discounting,
    shard: Shard,
    index: int,
    queries: list[Packed],
    planned: Planned,
    folder: Folder,
    work: Workspace,
) -> _Linked:
    own = _shard_counts(shard, planned, work)
    links = suffixes.look_up(own.trie, [query.open(work) for query in queries], work)
    for level, into_shard in zip(own.trie.levels[1:], links, strict=True):
        level.suffix = into_shard.nodes  # Kneser-Ney's counts are a tally of the suffixes that lie here.
    job = Job(own, None, None, 0, work)
    counts, histograms = [], []
    with folder.packing(work) as pack:
        for k in range(planned.order):
            column = method.counts(job, k)
            if k == 0:
                column = column[slice(*planned.ranges[index])]
            counts.append(shard.counts[k - 1] if column is own.columns[k] else pack(column))
            histograms.append(Histogram.of(column, work))
        return _Linked(counts, histograms, list(map(pack, links)))


@dataclass(frozen=True)
class _Chosen:
    rules: list[Rule]
    training: dict[str, Any]
    unigrams: Packed  # their probabilities


def choose(
    write: WriteModel,
    merged: list[Shard],
    linked: list[_Linked],
    planned: Planned,
    how: Counting,
    folder: Folder,
    work: Workspace,
) -> _Chosen:
    """Tuning looks n-grams up all over the trie, so with held-out text this step joins the shards."""
    method = write.training.estimator
    assert isinstance(method, Discounting)
    counts: list[Any] = [joined_column([one.counts[0] for one in linked], work)]
    if write.valid is None or not method.tunes:
        job = Job(_unigram_counts(planned, work), None, None, 0, work)
        counts += [Histogram.total([one.histograms[k] for one in linked]) for k in range(1, planned.order)]
    else:
        whole, blocks = (
            joined_counts(merged, planned, work),
            read_valid([urls.readable(write.valid)], how.reader),
        )
        valid = split_valid(blocks, whole.vocabulary, how.reader, work)
        job = Job(whole, None, held_out_part(valid, blocks[0].name, whole, work), 0, work)
        counts += [joined_column([one.counts[k] for one in linked], work) for k in range(1, planned.order)]
    if planned.order > 1:
        warn_of_repetition(counts[-1], work)
    keep = kept_ngrams(job.counts, method.prune, work)
    rules, training = method.described_rules(job, counts, keep)
    base = uniform_probability(kept_words(job.counts.trie, keep))
    probs = np.full(planned.n_words, base, np.float64 if method.double_precision else np.float32)
    apply_rule(rules[0], job.counts.trie.levels[0], counts[0], keep[0], None, probs, work)
    return _Chosen(rules, training, folder.packed(probs, work))


@dataclass(frozen=True)
class _Smoothed:
    """One order of one shard."""

    level: Packed
    log_probs: Packed
    log_backoffs: Packed  # of its contexts
    answers: list[Packed]  # to each shard's query


def smooth(
    method: Discounting,
    rule: Rule,
    k: int,
    shard: Shard,
    linked: _Linked,
    lower: Packed | list[Packed],
    folder: Folder,
    work: Workspace,
) -> _Smoothed:
    """`lower` has the unigrams' probabilities, or from the trigrams on the owners' answers."""
    level: Level = shard.levels[k - 1].open(work)
    if isinstance(lower, Packed):
        probs = work.gather(lower.open(work), level.word)
    else:
        probs = shard.partitions[k - 1].open(work).collect([answer.open(work) for answer in lower], work)
    keep = (
        above_threshold(shard.counts[k - 1].open(work), method.prune, k, work) if any(method.prune) else None
    )
    weights = apply_rule(rule, level, linked.counts[k].open(work), keep, None, probs, work)
    with folder.packing(work) as pack:
        answers = list(map(pack, linked.links[k].open(work).answers(probs, work))) if linked.links[k:] else []
        log_probs = to_log10(work.converted(probs, np.float32), work)
        return _Smoothed(shard.levels[k - 1], pack(log_probs), pack(to_log10(weights, work)), answers)


def _log_unigrams(chosen: _Chosen, work: Workspace) -> Floats:
    log_probs = to_log10(chosen.unigrams.open(work).astype(np.float32), work)
    log_probs[BOS] = 0
    return log_probs


def prune(
    method: Discounting,
    shard: Shard,
    orders: list[_Smoothed],
    chosen: _Chosen,
    planned: Planned,
    folder: Folder,
    work: Workspace,
) -> list[_Smoothed]:
    own = _shard_counts(shard, planned, work)
    log_probs = [_log_unigrams(chosen, work), *(order.log_probs.open(work) for order in orders)]
    log_backoffs = [order.log_backoffs.open(work) for order in orders]
    model = BackoffModel(own.vocabulary, own.trie, log_probs, log_backoffs, {})
    model = pruned_model(model, kept_ngrams(own, method.prune, work), work)
    with folder.packing(work) as pack:
        values = zip(model.trie.levels[1:], model.log_probs[1:], model.log_backoffs, strict=True)
        return [_Smoothed(pack(level), pack(probs), pack(backoffs), []) for level, probs, backoffs in values]


@dataclass(frozen=True)
class _Assembled(Estimator):
    """Stands for the method, whose work is done."""

    model: BackoffModel

    def estimate(self, job: Job) -> BackoffModel:
        return self.model


def assemble(
    smoothed: list[list[_Smoothed]],
    chosen: _Chosen,
    sizes: list[int] | None,
    planned: Planned,
    how: Counting,
    write: WriteModel,
    destination: Destination,
    folder: Folder,
    work: Workspace,
) -> Written:
    """`smoothed` is by shard and order, and `sizes` are those before pruning."""
    levels, log_probs, log_backoffs = [], [], []
    in_pieces = write.only_saves
    for k, pieces in enumerate(zip(*smoothed, strict=True), 1):
        levels.append(shards.join_levels([piece.level.open(work) for piece in pieces], k, work, in_pieces))
        log_probs.append(joined_column([piece.log_probs for piece in pieces], work, in_pieces))
        backoffs: list[Array] = [piece.log_backoffs.open(work) for piece in pieces]
        if k == 1:
            backoffs = [own[slice(*words)] for own, words in zip(backoffs, planned.ranges, strict=True)]
        log_backoffs.append(shards.join_columns(backoffs, work, in_pieces))
    counts, unigrams = _unigram_counts(planned, work), unigram_level(len(log_backoffs[0]))
    vocabulary = counts.vocabulary
    if len(unigrams) < len(vocabulary):
        vocabulary = Vocabulary(vocabulary.lexicon.select(unigrams.word), vocabulary.tokenizer)
    training = chosen.training | ({} if sizes is None else {"ngrams_before_pruning": sizes})
    log_probs.insert(0, _log_unigrams(chosen, work)[: len(unigrams)])
    model = BackoffModel(vocabulary, Trie([unigrams, *levels]), log_probs, log_backoffs, training)
    write = replace(write, training=replace(write.training, estimator=_Assembled(model)))
    return destination.write(write, counts, how, folder, work)


def estimate(
    runner: Runner, merged: list[Shard], planned: Planned, how: Counting, write: WriteModel, to: Destination
) -> Written:
    """Run the rounds from the client. Return the model's file."""
    method, indices = write.training.estimator, range(len(merged))
    assert isinstance(method, Discounting)
    calls: list[tuple[Any, ...]]
    calls = [(method, merged[i], i, [shard.queries[i] for shard in merged], planned) for i in indices]
    linked: list[_Linked] = runner.map("linking", link, calls)
    chosen: _Chosen = runner.run("discounting", choose, write, merged, linked, planned, how)
    smoothed: list[list[_Smoothed]] = [[] for _ in merged]
    lower: list[Packed | list[Packed]] = [chosen.unigrams] * len(merged)
    for k in range(1, planned.order):
        calls = [(method, chosen.rules[k], k, merged[i], linked[i], lower[i]) for i in indices]
        done: list[_Smoothed] = runner.map(f"estimating order {k + 1}", smooth, calls)
        lower = [[owner.answers[i] for owner in done if owner.answers] for i in indices]
        for orders, order in zip(smoothed, done, strict=True):
            orders.append(replace(order, answers=[]))
    sizes = None
    if any(method.prune):
        sizes = [sum(len(one.histograms[k]) for one in linked) for k in range(planned.order)]
        calls = [(method, merged[i], smoothed[i], chosen, planned) for i in indices]
        smoothed = runner.map("pruning", prune, calls)
    return runner.run("writing", assemble, smoothed, chosen, sizes, planned, how, write, to)
