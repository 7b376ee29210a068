"""Write blocks of records in the format that they came in."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from lmkit.corpus.signatures import TABLE_SUFFIXES
from lmkit.errors import DataError, UsageError
from lmkit.runtime.immutable import immutable
from lmkit.storage.compression import compressed, plain_suffix
from lmkit.storage.output import Output

_MISLEADING = {"a table": (".json", ".jsonl"), "JSON Lines": TABLE_SUFFIXES}


class Sink:
    """An output in one format. This base class writes a head and then the pieces' bytes."""

    def __init__(self, output: Output, head: Any) -> None:
        self._output = output
        self._start(head)

    def _start(self, head: Any) -> None:
        if head:
            self._output.write(head)

    @staticmethod
    def encode(body: Any, compression: str | None) -> Any:
        """Do the part of the writing that any thread can do."""
        return compressed(body, compression) if body else body

    def write(self, body: Any) -> None:
        self._output.write_encoded(body)

    def finish(self) -> None:
        pass

    def abandon(self) -> None:
        pass


@immutable
class Piece:
    """Some records, ready for an output. All pieces of one output have the same form and head."""

    name: str  # of the input
    form: str
    body: Any
    head: Any = b""  # a table's header or schema
    sink: type[Sink] = Sink
    unended: bool = False  # nothing marks the end of its last record, so no other can follow
    gap_before: bool = False  # The input has a blank line before the first record,
    gap_after: bool = False  # or after the last one.

    def encoded(self, compression: str | None) -> "Piece":
        return replace(self, body=self.sink.encode(self.body, compression))


class RecordWriter:
    """Takes encoded pieces in order."""

    def __init__(self, output: Output) -> None:
        self.output = output
        self._first: Piece | None = None
        self._unended: str | None = None  # the name of such a piece, once it is written
        self._is_in_gap = False
        self.sink: Sink | None = None

    def write(self, piece: Piece) -> None:
        if self._first is None or self.sink is None:
            if (suffix := plain_suffix(self.output.name)) in _MISLEADING.get(piece.form, ()):
                raise UsageError(
                    f"{self.output.name}: the output is {piece.form}, as the input is, "
                    f"and {suffix} stands for another format; rename it"
                )
            self._first, self.sink = replace(piece, body=None), piece.sink(self.output, piece.head)
        elif piece.form != self._first.form or piece.head != self._first.head:
            raise DataError(
                f"{piece.name}: its format or its columns differ from those of {self._first.name}; "
                "give each input an output of its own with -o DIR/"
            )
        if self._unended is not None and len(piece.body):
            raise DataError(
                f"{piece.name}: its ids would run on from those of {self._unended}; "
                "name the id of the end with --eos-id, or give each input an output of its own with -o DIR/"
            )
        if piece.unended:
            self._unended = piece.name
        if len(piece.body) and self.output.size and (self._is_in_gap or piece.gap_before):
            self.output.write(b"\n")
        self._is_in_gap = piece.gap_after or (self._is_in_gap and not len(piece.body))
        self.sink.write(piece.body)


@contextmanager
def record_writer(output: Output) -> Iterator[RecordWriter]:
    writer = RecordWriter(output)
    try:
        yield writer
        if writer.sink is not None:
            writer.sink.finish()
    finally:
        if writer.sink is not None:
            writer.sink.abandon()
