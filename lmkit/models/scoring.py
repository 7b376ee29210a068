"""Run text through a model, on all threads and in order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lmkit._core.score_writer import line_totals, score_lines
from lmkit.corpus.decoding import overlong_word
from lmkit.corpus.reader import Batch, Reader, names_of
from lmkit.corpus.sources import Input
from lmkit.corpus.tokens import document_breaks
from lmkit.corpus.vocabulary import EOS, MARKS, UNK, Vocabulary, growing_lexicon
from lmkit.errors import UsageError
from lmkit.formats.output import Output
from lmkit.models.base import Predictor, RunningScorer
from lmkit.models.records import RecordBlock, Records
from lmkit.runtime.arrays import Doubles, Floats, Ids, Lengths, Nodes
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace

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


def _split_again(batch: Batch, vocabulary: Vocabulary, reader: Reader) -> Batch:
    ids, ends, _, _, long_line = vocabulary.tokenizer.split(
        batch.block.data, bos=reader.bos, eos=reader.eos, keep_empty=reader.keep_empty
    )
    if long_line >= 0:
        raise overlong_word(batch.block.line_place(long_line))
    return Batch(batch.block, ids, ends)


def score_again(batch: Batch, model: Predictor, session: RunningScorer | None, reader: Reader) -> Scored:
    """Score a batch, which was read for another model."""
    batch = _split_again(batch, model.vocabulary, reader)
    scores = model.score(batch.ids) if session is None else session.score(batch.ids, _breaks(batch))
    return Scored(batch, *scores)


def typed_words(batch: Batch, vocabulary: Vocabulary, reader: Reader) -> tuple[Vocabulary, Ids]:
    """Split a batch again, into ids that tell its unknown words apart."""
    typed = Vocabulary(growing_lexicon(), vocabulary.settings)
    return typed, _split_again(batch, typed, reader).ids


class UnknownWords:
    """Watches for text that does not suit the model."""

    def __init__(self, vocabulary: Vocabulary, reader: Reader) -> None:
        self._vocabulary, self._reader = vocabulary, reader
        self._words = self._unknown = 0
        self._example: Batch | None = None

    @staticmethod
    def count(batch: Batch) -> tuple[Batch, int, int]:
        marks = 2 * np.count_nonzero(np.diff(batch.ends, prepend=0))
        return batch, len(batch.ids) - int(marks), len(batch.ids) - int(np.count_nonzero(batch.ids))

    def add(self, batch: Batch, words: int, unknown: int) -> None:
        self._words += words
        self._unknown += unknown
        if self._example is None and 2 * unknown > words:
            self._example = batch

    def _cause(self, batch: Batch) -> str:
        typed, ids = typed_words(batch, self._vocabulary, self._reader)
        ids = ids[(batch.ids == UNK) & (ids >= len(MARKS))][:1000]
        words = [typed.word(word) for word in ids.tolist()]
        for change, case in ((str.lower, "lower"), (str.upper, "upper")):
            if 2 * sum(self._vocabulary.index(change(word)) > EOS for word in words) > len(words):
                return f"the model's words are in {case} case, so convert the text"
        return (
            "check that the text has the case, tokenisation and encoding of the training text, "
            "and that the vocabulary is not too small"
        )

    def warn(self, inputs: list[Input]) -> None:
        if self._example is not None and 2 * self._unknown > self._words:
            share = 100 * self._unknown / self._words
            log.warning(
                "%s: %.0f%% of the words are unknown; %s", names_of(inputs), share, self._cause(self._example)
            )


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


@dataclass(frozen=True)
class ScoreFormat:
    """The lines that `lmkit score` writes."""

    json: bool = False
    with_text: bool = False
    words: bool = False
    field: str | None = None
    into: str | None = None

    def __post_init__(self) -> None:
        if not all(name is None or isinstance(name, str) for name in (self.field, self.into)):
            raise UsageError("field and into are the names of keys, as strings")
        if self.field is None and self.into is not None:
            raise UsageError("--into names a key of the records that --field reads; add --field")
        if self.field is not None and self.with_text:
            raise UsageError("--field keeps the whole record already; leave out --with-text")


def write_scores(
    model: Predictor,
    session: RunningScorer | None,
    inputs: list[Input],
    reader: Reader,
    form: ScoreFormat,
    output: Output,
    work: Workspace,
) -> None:
    records = None if form.field is None else Records(form.field, form.into, form.words)

    def format_lines(scored: Scored) -> bytes | bytearray | memoryview:
        batch, block = scored.batch, scored.batch.block
        typed, typed_ids = typed_words(batch, model.vocabulary, reader) if form.words else (None, None)
        lines = score_lines(
            batch.ids,
            block.ends(batch) if isinstance(block, RecordBlock) else batch.ends,
            scored.log_probs,
            scored.lengths,
            json=form.json or records is not None,
            text=batch.block.data if form.with_text else None,
            typed=None if typed is None else typed.for_output,
            typed_ids=typed_ids,
        )
        if records is not None and isinstance(block, RecordBlock):
            return output.encode(records.joined(block, bytes(lines)))
        return output.encode(lines)

    for lines in score_text(model, session, inputs, reader, format_lines, work, records):
        output.write_encoded(lines)
