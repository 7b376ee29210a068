"""Keep the records whose scores pass, or sort them into buckets."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import compress, pairwise
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from lmkit._core.arrays import Doubles, Nodes
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.records import Records
from lmkit.corpus.sources import Documents, IdDocuments, IdSentences, Input, Sentences, is_arrow
from lmkit.corpus.writing import Piece
from lmkit.runtime.bounded import ordinary_memory
from lmkit.runtime.messages import log, plural
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.jobs import Division, Executor, Outputs, Task, changed_input
from lmkit.scoring.ranking import Buckets, Cut, KeyRange, Ranking
from lmkit.scoring.rules import Rule, Selection
from lmkit.storage.output import Target

Keyed = Iterator[tuple[Records, Doubles]]  # blocks, each with a key for each of its records
R = TypeVar("R")


def no_candidates(batch: Batch) -> Nodes:
    """Return the records that never pass: bad ones, and those without a word, which would rank high."""
    if batch.block.stops is None:
        return np.flatnonzero(batch.blank)
    sentences_before = np.append(0, np.cumsum(~batch.blank))
    return np.flatnonzero(np.diff(sentences_before[batch.block.stops], prepend=0) == 0)


def as_documents(inputs: list[Input], options: TextOptions) -> list[Input]:
    """Take strings from Python for documents, whose lines are sentences, and sequences of ids likewise."""
    if options.skip_id or options.field is not None:
        return inputs
    kinds: dict[type, type[Sentences]] = {Sentences: Documents, IdSentences: IdDocuments}
    return [
        kinds.get(type(item), type(item))(item.items) if isinstance(item, Sentences) else item
        for item in inputs
    ]


def _chosen(source: Any, mask: NDArray[np.bool_]) -> Any:
    if is_arrow(source):
        from lmkit.corpus.arrow import copy_of_rows

        return copy_of_rows(source, mask)
    if isinstance(source, np.ndarray) and len(source) == len(mask):
        return source[mask]
    return list(compress(source, mask.tolist())) if isinstance(source, (list, tuple)) else None


class Measure(Protocol):
    """Gives each record a key, lower being better. It must pickle."""

    @property
    def name(self) -> str: ...

    @property
    def division(self) -> Division: ...

    def keyed(self, inputs: list[Input], work: Workspace) -> Keyed: ...


def _keys(measure: Measure, inputs: list[Input], work: Workspace) -> Iterator[Doubles]:
    return (keys for _, keys in measure.keyed(inputs, work))


def _pieces(
    blocks: Keyed, cuts: list[Cut], compression: str | None, work: Workspace
) -> Iterator[tuple[list[Piece], Doubles]]:
    """Yield each block's piece for each bucket, and its keys."""
    sorter = Buckets(cuts)

    def pieces(block: tuple[Records, Doubles, Nodes]) -> tuple[list[Piece], Doubles]:
        records, keys, buckets = block
        return [records.kept(buckets == number).encoded(compression) for number in range(len(cuts) - 1)], keys

    sorted_blocks = ((records, keys, sorter(keys)) for records, keys in blocks)
    return work.stream(pieces, sorted_blocks, pause=lambda block: block[0].idle)


def _score_and_keep(
    measure: Measure, cuts: list[Cut], inputs: list[Input], work: Workspace, compression: str | None
) -> Iterator[tuple[list[Piece], Doubles]]:
    return _pieces(measure.keyed(inputs, work), cuts, compression, work)


def _keep(
    reader: Reader,
    inputs: list[Input],
    work: Workspace,
    compression: str | None,
    keys: KeyRange,
    cuts: list[Cut],
) -> Iterator[tuple[list[Piece], None]]:
    """Read inputs a second time, beside the keys that they gave at the first."""

    def keyed() -> Keyed:
        done = 0
        for records in reader.blocks(inputs):
            done += records.count
            if done > len(keys):
                break
            yield records, keys[done - records.count : done]
        if done != len(keys):
            raise changed_input(inputs)

    return ((pieces, None) for pieces, _ in _pieces(keyed(), cuts, compression, work))


class Filtering:
    """One run of `filter` or `select`. Limits need one pass over the inputs, and shares need two."""

    def __init__(
        self, executor: Executor, reader: Reader, rule: Rule, work: Workspace, folder: TemporaryFolder
    ) -> None:
        self._executor = executor
        self._rule = rule
        self._work = work
        self._folder = folder
        self.reader = replace(reader.with_blank_lines(), writes=True)
        self.ranking = Ranking(folder)

    def outputs(self, path: Target | None) -> AbstractContextManager[Outputs | None]:
        return nullcontext() if path is None else self._executor.outputs(path, self._rule.names)

    def read(self, what: str, task: Task[R]) -> Iterator[R]:
        """Yield a task's results for all the inputs, in a pass that is not the last."""
        self._executor.hold(self._folder)
        parts = self._executor.divide(self.reader, Division.LINES)
        for results in self._executor.map(what, task, parts, self._work):
            yield from results

    def _selection(self, sorter: Buckets, measure: Measure) -> Selection:
        if self.reader.options.field is not None and sorter.records > sorter.candidates:
            log.info("dropped %s without words", plural(sorter.records - sorter.candidates, "record"))
        counts = sorter.counts.tolist()
        cuts = tuple(cut.key for cut in sorter.cuts)
        buckets = dict(zip(self._rule.names, counts, strict=False))
        return Selection(sorter.candidates, sum(counts), cuts, buckets, measure.name)

    def run(
        self,
        measure: Measure,
        outputs: Outputs | None,
        ranks: bool,
        choose: Callable[[Ranking], list[Cut]] | None = None,
    ) -> Selection:
        """With `ranks`, even one pass fills `ranking`. `choose` finds the cuts in the rule's place."""
        if outputs is None or self._rule.sizes or choose is not None:
            return self._in_two_passes(measure, outputs, choose or self._rule.cuts)
        sorter = Buckets(self._rule.limits)
        parts = self._executor.divide(self.reader, measure.division, outputs.by_input)
        task = partial(_score_and_keep, measure, self._rule.limits)
        for keys in self._executor.write(task, parts, outputs, self._work):
            sorter(keys)
            if ranks:
                self.ranking.add(keys)
        return self._selection(sorter, measure)

    def _in_two_passes(
        self, measure: Measure, outputs: Outputs | None, choose: Callable[[Ranking], list[Cut]]
    ) -> Selection:
        executor, ranking = self._executor, self.ranking
        executor.hold(self._folder)
        parts = executor.divide(self.reader, measure.division, outputs is not None and outputs.by_input)
        ends = [0]
        for results in executor.map("scoring", partial(_keys, measure), parts, self._work):
            for keys in results:
                ranking.add(keys)
            ends.append(ranking.size)
        sorter = Buckets(choose(ranking))
        if outputs is None:
            first = parts[0].inputs()[0]
            with ordinary_memory():
                scores = ranking.keys(0, ranking.size).copy()
                buckets = sorter(scores)
                items = _chosen(first.items, buckets >= 0) if isinstance(first, Sentences) else None
            return replace(self._selection(sorter, measure), scores=scores, bucket=buckets, items=items)
        details = []
        for start, stop in pairwise(ends):  # Each part starts with the ties that those before it have left.
            details.append((KeyRange(ranking, start, stop), list(sorter.cuts)))
            for keys in ranking.chunks(start, stop):
                sorter(keys)
        executor.require_unchanged()
        deque(executor.write(partial(_keep, self.reader), parts, outputs, self._work, details), 0)
        executor.require_unchanged()
        return self._selection(sorter, measure)
