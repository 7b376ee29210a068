"""The lines that `lmkit score` writes."""

from dataclasses import dataclass, replace

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids, Mask
from lmkit._core.score_writer import score_lines
from lmkit._core.scorer import Scorer
from lmkit.corpus.reader import Reader
from lmkit.corpus.records import SCORE_KEYS
from lmkit.corpus.sources import Input
from lmkit.corpus.unknown import typed_words
from lmkit.corpus.writing import Piece, record_writer
from lmkit.errors import UsageError
from lmkit.models.evaluate import LARGEST_EXPONENT
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scored, score_text
from lmkit.scoring.table import write_table
from lmkit.storage.output import Output
from lmkit.text.sentences import without_boms
from lmkit.text.vocabulary import Vocabulary


@dataclass(frozen=True)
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


def write_scores(
    vocabulary: Vocabulary,
    scorer: Scorer,
    inputs: list[Input],
    reader: Reader,
    form: ScoreFormat,
    output: Output,
    work: Workspace,
    follow: bool,
) -> None:
    if form.table:
        write_table(vocabulary, scorer, inputs, reader, form.bits, form.json, output, work, follow)
        return
    reader = replace(reader, writes=True, new_keys=form.new_keys)

    def piece_of(scored: Scored) -> Piece:
        if form.with_text and scored.batch.lacks_text:
            raise UsageError("token ids have no text to repeat; leave out --with-text, or use --words")
        typed = typed_words(scored.batch, vocabulary, reader) if form.words else None
        scores = _Scores(scored, typed, form.with_text, form.json, form.words, form.into, scored.batch.absent)
        return scored.batch.block.records.scored(scores).encoded(output)

    with record_writer(output) as writer:
        for piece in score_text(vocabulary, scorer, inputs, reader, piece_of, work, follow=follow):
            writer.write(piece)
