"""Rows in Arrow's form, whose texts are read where they lie."""

import dataclasses
import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmkit._core.arrays import Mask
from lmkit.corpus.blocks import BLOCK_BYTES, overlong_record
from lmkit.corpus.records import SCORE_KEYS, Records, Scores, Text, lines_of
from lmkit.corpus.writing import Piece, Sink
from lmkit.errors import DataError, UsageError
from lmkit.runtime.extras import extra
from lmkit.runtime.immutable import immutable
from lmkit.runtime.limits import MAX_LINE_BYTES
from lmkit.runtime.messages import some_of
from lmkit.storage.output import Output

_MOST_ROWS = 8192  # in a block
_GROUP_BYTES = 32 << 20  # of the row groups that are written
_INDEX = "__index_level_0__"  # pandas' name for labels without one
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


def pyarrow() -> Any:
    return extra("pyarrow", "Parquet or Arrow")


@dataclass(frozen=True)
class Layout:
    """How a file was written. Inputs that share an output need only have the same form and columns."""

    form: str  # "Parquet", "an Arrow file" or "an Arrow stream"
    schema: Any = None
    # The arguments of a Parquet writer.
    settings: tuple[tuple[str, Any], ...] = dataclasses.field(default=(), compare=False)


class _Appender(io.RawIOBase):
    def __init__(self, output: Output) -> None:
        self.output: Output | None = output

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self.output is not None:
            self.output.write(data)
        return len(data)


class ArrowSink(Sink):
    def _start(self, head: Layout) -> None:
        self._output.require_binary()
        self._file = _Appender(self._output)
        if head.form == "Parquet":
            parquet = extra("pyarrow.parquet", "Parquet")
            self._writer = parquet.ParquetWriter(self._file, head.schema, **dict(head.settings))
        else:
            ipc = pyarrow().ipc
            self._writer = (ipc.new_file if head.form == "an Arrow file" else ipc.new_stream)(
                self._file, head.schema
            )
        self._held: list[Any] = []
        self._size = 0

    @staticmethod
    def encode(body: Any, compression: str | None) -> Any:
        return body

    def _flush(self) -> None:
        if self._held:
            try:
                self._writer.write_table(pyarrow().Table.from_batches(self._held))
            except (pyarrow().ArrowInvalid, pyarrow().ArrowNotImplementedError) as error:
                cause = " ".join(str(error).split())[:200]
                raise DataError(
                    f"{self._output.name}: Arrow cannot write these columns ({cause}); drop them"
                ) from None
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
        with suppress(OSError, ValueError):
            self._writer.close()


def column_of(table: Any, field: str, name: str) -> Any:
    """Return a column of a table or a batch. Dots reach into structs and lists."""
    names, types = table.schema.names, pyarrow().types
    first, *inner = [field] if field in names else field.split(".")
    column = table.column(first) if names.count(first) == 1 else None
    for key in inner:
        compute = extra("pyarrow.compute", "Parquet")
        if column is not None and types.is_struct(column.type) and column.type.get_field_index(key) >= 0:
            column = compute.struct_field(column, key)
        elif column is not None and "list" in str(column.type)[:15] and re.fullmatch("[0-9]{1,9}", key):
            column = compute.list_element(
                compute.list_slice(column, int(key), int(key) + 1, return_fixed_size_list=True), 0
            )
        else:
            column = None
    if column is None:
        raise DataError(f"{name}: there is no column {field!r}; the columns are {some_of(names)}")
    return column


def _without_views(kind: Any) -> Any:
    """Return a type or a schema with ordinary strings for any views of strings."""
    arrow, types = pyarrow(), pyarrow().types
    if isinstance(kind, arrow.Schema) or types.is_struct(kind):
        fields = [field.with_type(_without_views(field.type)) for field in kind]
        return (arrow.schema if isinstance(kind, arrow.Schema) else arrow.struct)(fields)
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        item = kind.value_field.with_type(_without_views(kind.value_type))
        is_large = types.is_large_list(kind)
        return arrow.large_list(item) if is_large else arrow.list_(item, getattr(kind, "list_size", -1))
    return {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}.get(str(kind), kind)


def copy_of_rows(rows: Any, mask: Mask | None = None) -> Any:
    """Return some rows of a table, a batch or a column.

    Arrow cannot filter views of strings, and would write a slice of them with the bytes of all other rows.
    """
    kind = rows.schema if hasattr(rows, "schema") else rows.type
    plain = _without_views(kind)
    if mask is None and plain == kind:
        return rows
    chosen = np.arange(len(rows)) if mask is None else np.flatnonzero(mask)
    try:
        return rows.take(chosen) if plain == kind else rows.cast(plain).take(chosen).cast(kind)
    except pyarrow().ArrowNotImplementedError as error:
        raise DataError(f"Arrow cannot copy these columns ({error!s:.200}); drop them") from None


def _with_labels(batch: Any, first_row: int) -> Any:
    """Give the rows their labels as a column, if pandas stored those as a range that is not their places."""
    arrow = pyarrow()
    with suppress(ValueError, LookupError, TypeError):  # It may be missing, or another program's.
        description = json.loads(batch.schema.metadata[b"pandas"])
        (index,) = description["index_columns"]
        if (index["name"], index["start"], index["step"]) != (None, 0, 1):
            name = (
                _INDEX if index["name"] is None or index["name"] in batch.schema.names else str(index["name"])
            )
            labels = index["start"] + index["step"] * np.arange(first_row, first_row + batch.num_rows)
            kinds = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
            description["columns"].append({"name": index["name"], "field_name": name, **kinds})
            description["index_columns"] = [name]
            metadata = {**batch.schema.metadata, b"pandas": json.dumps(description)}
            return batch.append_column(name, arrow.array(labels)).replace_schema_metadata(metadata)
    return batch


@immutable
class ArrowRows(Records):
    batch: Any = None
    field: str = ""
    layout: Layout = Layout("Parquet")

    @property
    def count(self) -> int:
        return self.batch.num_rows

    def line_place(self, index: int) -> str:
        return f"{self.name}: row {self.line_number(index)}"

    def unpack(self, whole: bool) -> Text:
        arrow, column = pyarrow(), column_of(self.batch, self.field, self.name)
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
        for index in np.flatnonzero(np.diff(offsets) > MAX_LINE_BYTES).tolist():
            raise overlong_record(self.line_place(index))
        return self._documents(
            np.frombuffer(texts or b"", np.uint8), np.asarray(offsets, np.int64), faults, whole
        )

    def _rows(self, batch: Any) -> Piece:
        return Piece(self.name, self.layout.form, batch, replace(self.layout, schema=batch.schema), ArrowSink)

    def kept(self, mask: Mask) -> Piece:
        return self._rows(copy_of_rows(_with_labels(self.batch, self.line - 1), mask))

    def rewritten(self, old: list[bytes], new: list[bytes]) -> Piece:
        arrow, batch = pyarrow(), copy_of_rows(self.batch)
        if (place := batch.schema.get_field_index(self.field)) < 0:
            raise UsageError(
                f"{self.name}: a nested column cannot be rewritten; list the changes with --json"
            )
        if old == new:
            return self._rows(batch)
        field, is_null = batch.schema.field(place), batch.column(place).is_null()
        column = arrow.array(new, arrow.large_binary(), mask=is_null.to_numpy(zero_copy_only=False))
        if arrow.types.is_dictionary(field.type):
            column = column.cast(field.type.value_type).dictionary_encode()
        return self._rows(batch.set_column(place, field, column.cast(field.type)))

    def scored(self, scores: Scores) -> Piece:
        if scores.json:
            raise UsageError(
                f"{self.name}: the scores of {self.layout.form} are columns of it; leave out --json"
            )
        arrow = pyarrow()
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
        batch = copy_of_rows(self.batch)
        for name, column in zip(names, columns, strict=True):
            batch = batch.append_column(name, column)
        metadata = dict(batch.schema.metadata or {})
        metadata.pop(_SPARK_SCHEMA, None)  # Spark would read only the columns that it lists.
        return self._rows(batch.replace_schema_metadata(metadata))


def rows_in_block(n_rows: int, n_bytes: int) -> int:
    return min(_MOST_ROWS, 1 + n_rows * BLOCK_BYTES // (1 + n_bytes))


def arrow_blocks(name: str, data: Any, field: str | None) -> Iterator[ArrowRows]:
    """Yield the blocks of a column, or of a table with the column `field`."""
    line = 1
    if hasattr(data, "schema"):
        if field is None:
            raise UsageError(f"name the table's text with field=, among {some_of(data.schema.names)}")
        data = column_of(data, field, name)
    table = pyarrow().table({field or "text": data})
    for batch in table.to_batches(rows_in_block(len(table), table.nbytes)):
        yield ArrowRows(name, b"", line, batch=batch, field=field or "text")
        line += batch.num_rows
