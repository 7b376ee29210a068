"""Parquet files and Arrow columns, whose texts are read where they lie."""

import io
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Mask
from lmkit.corpus.blocks import BLOCK_BYTES
from lmkit.corpus.records import SCORE_KEYS, Records, Scores, Text, lines_of
from lmkit.corpus.writing import Piece, Sink
from lmkit.errors import DataError, Error, UsageError
from lmkit.runtime.extras import extra
from lmkit.runtime.messages import progress, some_of
from lmkit.storage.output import Output
from lmkit.storage.streams import Stream

_MOST_ROWS = 8192  # in a block
_GROUP_BYTES = 32 << 20  # of the row groups that are written


def _arrow() -> Any:
    return extra("pyarrow", "Parquet")


class _Appender(io.RawIOBase):
    def __init__(self, output: Output) -> None:
        self.output: Output | None = output

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self.output is not None:
            self.output.write(data)
        return len(data)


class ParquetSink(Sink):
    def _start(self, head: Any) -> None:
        self._output.require_binary()
        self._file = _Appender(self._output)
        self._writer = extra("pyarrow.parquet", "Parquet").ParquetWriter(self._file, head)
        self._held: list[Any] = []
        self._size = 0

    @staticmethod
    def encode(body: Any, compression: str | None) -> Any:
        return body

    def _flush(self) -> None:
        if self._held:
            self._writer.write_table(_arrow().Table.from_batches(self._held))
        self._held, self._size = [], 0

    def write(self, body: Any) -> None:
        if body.num_rows:
            self._held.append(body)
            self._size += body.nbytes
        if self._size >= _GROUP_BYTES:
            self._flush()

    def finish(self) -> None:
        self._flush()
        self._writer.close()

    def abandon(self) -> None:
        """An unfinished file gets no footer, so that nobody takes it for whole."""
        self._file.output = None
        with suppress(OSError):
            self._writer.close()


def column_of(table: Any, field: str, name: str) -> Any:
    """Return a column of a table or a batch. Dots reach into structs."""
    names = table.schema.names
    first, *inner = [field] if field in names else field.split(".")
    column = table.column(first) if names.count(first) == 1 else None
    for key in inner:
        found = (
            column is not None
            and _arrow().types.is_struct(column.type)
            and column.type.get_field_index(key) >= 0
        )
        column = extra("pyarrow.compute", "Parquet").struct_field(column, key) if found else None
    if column is None:
        raise DataError(f"{name}: there is no column {field!r}; the columns are {some_of(names)}")
    return column


@dataclass(frozen=True)
class ArrowRows(Records):
    batch: Any = None
    field: str = ""

    form = "Parquet"

    @property
    def count(self) -> int:
        return self.batch.num_rows

    def line_place(self, index: int) -> str:
        return f"{self.name}: row {self.line + index}"

    def unpack(self, whole: bool) -> Text:
        arrow, column = _arrow(), column_of(self.batch, self.field, self.name)
        if arrow.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if not str(column.type).removeprefix("large_").startswith(("string", "binary", "null")):
            raise DataError(
                f"{self.name}: the column {self.field!r} holds {column.type}, not text; name another"
            )
        column = column.cast(arrow.large_binary())
        _, offsets, texts = column.buffers()
        offsets = np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset) if self.count else [0]
        nulls = (
            np.flatnonzero(column.is_null().to_numpy(zero_copy_only=False)).tolist()
            if column.null_count
            else []
        )
        faults = dict.fromkeys(nulls, f"the field {self.field!r} is null")
        return self._documents(
            np.frombuffer(texts or b"", np.uint8), np.asarray(offsets, np.int64), faults, whole
        )

    def _rows(self, batch: Any) -> Piece:
        return Piece(self.name, self.form, batch, batch.schema, ParquetSink)

    def kept(self, mask: Mask) -> Piece:
        return self._rows(self.batch.filter(_arrow().array(mask)))

    def scored(self, scores: Scores) -> Piece:
        if scores.json:
            raise UsageError(f"{self.name}: the scores of Parquet are columns of it; leave out --json")
        arrow = _arrow()
        names = list(SCORE_KEYS)
        columns = [arrow.array(values, mask=scores.absent) for values in scores.columns()]
        if scores.words:
            word = [("word", "string"), ("log10_prob", "double"), ("order", "int64"), ("oov", "bool")]
            kind = arrow.list_(arrow.struct([(key, arrow.type_for_alias(alias)) for key, alias in word]))
            words = [json.loads(line)["words"] for line in lines_of(scores.lines(True))]
            names.append("words")
            columns.append(arrow.array(words, kind, mask=scores.absent))
        if scores.into is not None:
            columns = [arrow.StructArray.from_arrays(columns, names, mask=arrow.array(scores.absent))]
            names = [scores.into]
        batch = self.batch
        for name, column in zip(names, columns, strict=True):
            batch = batch.append_column(name, column)
        # Hugging Face's description of the columns would now be incomplete.
        metadata = {
            key: value for key, value in (batch.schema.metadata or {}).items() if key != b"huggingface"
        }
        return self._rows(batch.replace_schema_metadata(metadata))


@contextmanager
def _opened(stream: Stream) -> Iterator[Any]:
    """Parquet is read from its end, so a pipe is first copied to a temporary file."""
    from tempfile import TemporaryFile

    parquet = extra("pyarrow.parquet", f"{stream.name}: Parquet")
    with ExitStack() as stack:
        file: Any
        if stream.descriptor is not None:
            file = stack.enter_context(open(os.dup(stream.descriptor), "rb"))
        else:
            file = stack.enter_context(TemporaryFile())
            for piece in iter(lambda: stream.read(BLOCK_BYTES), b""):
                file.write(piece)
        try:
            yield parquet.ParquetFile(file, buffer_size=BLOCK_BYTES, pre_buffer=False)
        except (Error, MemoryError):
            raise
        except (_arrow().ArrowException, OSError) as error:
            cause = " ".join(str(error).split())[:200]
            raise DataError(f"{stream.name}: the Parquet file is damaged ({cause}); get it again") from None


def parquet_blocks(
    stream: Stream, field: str | None, all_columns: bool, new_keys: tuple[str, ...]
) -> Iterator[ArrowRows]:
    """Yield at least one block, so that a file without rows keeps its schema."""
    with _opened(stream) as file, progress(f"reading {stream.name}", file.metadata.num_rows, "row") as bar:
        schema, line = file.schema_arrow, 1
        if field is None:
            raise DataError(
                f"{stream.name}: this is Parquet; name the text with --field, among {some_of(schema.names)}"
            )
        for key in set(new_keys).intersection(schema.names):
            raise DataError(
                f"{stream.name}: the file already has {key!r}; give the scores a new name with --into KEY"
            )
        empty = _arrow().RecordBatch.from_pylist([], schema)
        column_of(empty, field, stream.name)
        columns = None if all_columns else [field if field in schema.names else field.partition(".")[0]]
        for number in range(file.num_row_groups):
            group = file.metadata.row_group(number)
            rows = min(_MOST_ROWS, 1 + group.num_rows * BLOCK_BYTES // (1 + group.total_byte_size))
            for batch in file.iter_batches(rows, [number], columns, use_threads=False):
                yield ArrowRows(stream.name, b"", line, batch=batch, field=field)
                line += batch.num_rows
                bar.advance(batch.num_rows)
        if line == 1:
            yield ArrowRows(stream.name, b"", line, batch=empty, field=field)


def arrow_blocks(name: str, data: Any, field: str | None) -> Iterator[ArrowRows]:
    """Yield the blocks of a column, or of a table with the column `field`."""
    arrow, line = _arrow(), 1
    if hasattr(data, "schema"):
        if field is None:
            raise UsageError(f"name the table's text with field=, among {some_of(data.schema.names)}")
        data = column_of(data, field, name)
    table = arrow.table({field or "text": data})
    for batch in table.to_batches(min(_MOST_ROWS, 1 + len(table) * BLOCK_BYTES // (1 + table.nbytes))):
        yield ArrowRows(name, b"", line, batch=batch, field=field or "text")
        line += batch.num_rows
