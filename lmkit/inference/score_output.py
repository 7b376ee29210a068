"""The lines that `lmkit score` writes."""

from dataclasses import dataclass

from lmkit._core.score_writer import score_lines
from lmkit._core.scorer import Scorer
from lmkit.errors import UsageError
from lmkit.inference.scoring import Scored, score_text
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import Output
from lmkit.text.reader import Reader
from lmkit.text.records import RecordBlock, Records
from lmkit.text.sources import Input
from lmkit.text.unknown import typed_words
from lmkit.text.vocabulary import Vocabulary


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
    vocabulary: Vocabulary,
    scorer: Scorer,
    inputs: list[Input],
    reader: Reader,
    form: ScoreFormat,
    output: Output,
    work: Workspace,
) -> None:
    records = None if form.field is None else Records(form.field, form.into, form.words)

    def format_lines(scored: Scored) -> bytes | bytearray | memoryview:
        batch, block = scored.batch, scored.batch.block
        typed, typed_ids = typed_words(batch, vocabulary, reader) if form.words else (None, None)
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

    for lines in score_text(vocabulary, scorer, inputs, reader, format_lines, work, records):
        output.write_encoded(lines)
