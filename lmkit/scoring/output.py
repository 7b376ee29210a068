"""The lines that `lmkit score` writes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids, Mask
from lmkit._core.formats import score_lines
from lmkit.corpus.records import SCORE_KEYS
from lmkit.corpus.sources import Input
from lmkit.corpus.unknown import typed_words
from lmkit.corpus.writing import Piece
from lmkit.errors import UsageError
from lmkit.models.evaluate import LARGEST_EXPONENT
from lmkit.runtime.immutable import immutable
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scored, Scoring
from lmkit.scoring.jobs import Division, Executor
from lmkit.scoring.table import table_pieces
from lmkit.storage.guard import protecting
from lmkit.storage.output import Target
from lmkit.text.sentences import without_boms
from lmkit.text.vocabulary import Vocabulary


@immutable
class ScoreFormat:
    """The lines that `lmkit score` writes."""

    json: bool = False
    with_text: bool = False
    words: bool = False
    field: str | None = None
    into: str | None = None
    table: bool = False
    bits: bool = False

    def __post_init__(self) -> None:
        if not all(name is None or isinstance(name, str) for name in (self.field, self.into)):
            raise UsageError("field and into are the names of keys, as strings")
        if self.bits and not self.table:
            raise UsageError("--bits is the unit of --table; add --table")
        if self.table and (self.with_text or self.words or self.into is not None):
            raise UsageError("--table has its own columns; leave out --with-text, --words and --into")
        if self.field is None and self.into is not None:
            raise UsageError("--into names a key of the records that --field reads; add --field")
        if self.field is not None and self.with_text:
            raise UsageError("--field keeps the whole record already; leave out --with-text")

    @property
    def new_keys(self) -> tuple[str, ...]:
        """The keys or columns that a record gains."""
        return (*SCORE_KEYS, *["words"] * self.words) if self.into is None else (self.into,)


def perplexities_of(totals: Doubles) -> Doubles:
    """Return the perplexities of Scored.record_totals; NaN where there are no tokens."""
    with np.errstate(all="ignore"):
        return 10.0 ** np.minimum(-totals[0] / totals[2], LARGEST_EXPONENT)


@dataclass
class _Scores:
    """A batch's scores, for its records to write."""

    scored: Scored
    typed: tuple[Vocabulary, Ids] | None
    with_text: bool
    json: bool
    words: bool
    into: str | None
    absent: Mask

    def lines(self, json: bool) -> bytes:
        batch = self.scored.batch
        lines = score_lines(
            batch.ids,
            batch.record_ends,
            self.scored.log_probs,
            self.scored.lengths,
            json=json,
            text=without_boms(batch.block.data) if self.with_text else None,
            typed=None if self.typed is None else self.typed[0].for_output,
            typed_ids=None if self.typed is None else self.typed[1],
        )
        return bytes(lines)

    def columns(self) -> list[Array]:
        totals = self.scored.record_totals()
        return [totals[0], perplexities_of(totals), *totals[2:].astype(np.int64)]


def _score_pieces(
    scoring: Scoring, form: ScoreFormat, inputs: list[Input], work: Workspace, compression: str | None
) -> Iterator[Piece]:
    vocabulary = scoring.vocabulary

    def piece_of(scored: Scored) -> Piece:
        if form.with_text and scored.batch.lacks_text:
            raise UsageError("token ids have no text to repeat; leave out --with-text, or use --words")
        typed = typed_words(scored.batch, vocabulary, scoring.reader) if form.words else None
        scores = _Scores(scored, typed, form.with_text, form.json, form.words, form.into, scored.batch.absent)
        return scored.batch.block.records.scored(scores).encoded(compression)

    return scoring.run(inputs, piece_of, work)


def division_for(scoring: Scoring) -> Division:
    return Division.FILES if scoring.follow and scoring.scorer().follows_document else Division.LINES


def write_scores(scoring: Scoring, form: ScoreFormat, executor: Executor, path: Target) -> None:
    if form.table:
        task, division = partial(table_pieces, scoring, form.bits, form.json), Division.NONE
    else:
        scoring = scoring.with_reader(replace(scoring.reader, writes=True, new_keys=form.new_keys))
        task, division = partial(_score_pieces, scoring, form), division_for(scoring)
    with protecting([*scoring.files, *executor.inputs]), scoring.model.workspace() as work:
        executor.write_all(task, scoring.reader, division, path, work)
