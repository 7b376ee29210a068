"""Run text through a model, on all threads and in order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from lmkit._core.arrays import Doubles, Floats, Lengths, Nodes
from lmkit._core.score_writer import line_totals
from lmkit.models.base import Predictor, RunningScorer
from lmkit.runtime.workspace import Workspace
from lmkit.text.reader import Batch, Reader
from lmkit.text.records import RecordBlock, Records
from lmkit.text.sources import Input
from lmkit.text.tokens import document_breaks
from lmkit.text.unknown import UnknownWords, split_again

R = TypeVar("R")


def _breaks(batch: Batch) -> Nodes:
    return batch.block.ends(batch) if isinstance(batch.block, RecordBlock) else document_breaks(batch)


@dataclass(frozen=True)
class Scored:
    batch: Batch
    log_probs: Floats
    lengths: Lengths

    @property
    def breaks(self) -> Nodes:
        return _breaks(self.batch)

    def line_totals(self) -> Doubles:
        """Return four rows with a value a line: log10 probability, that of OOVs, tokens, and OOVs."""
        return line_totals(self.batch.ids, self.batch.ends, self.log_probs, self.lengths)


def score_again(batch: Batch, model: Predictor, session: RunningScorer | None, reader: Reader) -> Scored:
    """Score a batch, which was read for another model."""
    batch = split_again(batch, model.vocabulary, reader)
    scores = model.score(batch.ids) if session is None else session.score(batch.ids, _breaks(batch))
    return Scored(batch, *scores)


def score_text(
    model: Predictor,
    session: RunningScorer | None,
    inputs: list[Input],
    reader: Reader,
    task: Callable[[Scored], R],
    work: Workspace,
    records: Records | None = None,
) -> Iterator[R]:
    """Yield task(scored batch) for the whole text. A session sees the batches one after another."""
    vocabulary, unknown = model.vocabulary, UnknownWords(model.vocabulary, reader)
    blocks = reader.blocks(inputs, vocabulary.settings.chars or records is not None)
    if records is not None:
        blocks = records.blocks(blocks)
    if session is None:

        def score(batch: Batch) -> tuple[R, tuple[Batch, int, int]]:
            return task(Scored(batch, *model.score(batch.ids))), unknown.count(batch)

        for result, counted in reader.map(blocks, lambda: vocabulary.tokenizer, score, work):
            unknown.add(*counted)
            yield result
    else:
        for batch, *counts in reader.map(blocks, lambda: vocabulary.tokenizer, unknown.count, work):
            unknown.add(batch, *counts)
            yield task(Scored(batch, *session.score(batch.ids, _breaks(batch))))
    unknown.warn(inputs)
