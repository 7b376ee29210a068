"""Read Parquet, and Arrow's own files and streams."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import islice
from typing import Any

from lmkit.corpus.arrow import ArrowRows, Layout, column_of, pyarrow, rows_in_block
from lmkit.corpus.blocks import BLOCK_BYTES
from lmkit.errors import DataError, Error
from lmkit.runtime.extras import extra
from lmkit.runtime.messages import progress, some_of
from lmkit.runtime.workspace import ranges
from lmkit.storage.streams import Stream

_PROBED_ROWS = 16
# Writers and readers call these differently. The unknown one is Hadoop's LZ4, which can only be read.
_CODECS = {"UNCOMPRESSED": "none", "LZ4_RAW": "lz4", "UNKNOWN": "lz4"}


def _parquet(file: Any, first: str, all_columns: bool) -> tuple[Layout, int, Iterator[Any]]:
    """Return the layout, the number of rows, and the batches. `first` is the column that has the text."""
    # Spark's timestamps have years beyond the range of nanoseconds.
    settings = {"buffer_size": BLOCK_BYTES, "pre_buffer": False, "coerce_int96_timestamp_unit": "us"}
    reader = extra("pyarrow.parquet", "Parquet").ParquetFile(file, **settings)
    groups = list(map(reader.metadata.row_group, range(reader.num_row_groups)))
    codec = groups[0].column(0).compression if groups and groups[0].num_columns else "SNAPPY"
    has_int96 = any(column.physical_type == "INT96" for column in reader.schema)
    writing = {"compression": _CODECS.get(codec, codec), "use_deprecated_int96_timestamps": has_int96}
    columns = (
        None if all_columns else [first if first in reader.schema_arrow.names else first.partition(".")[0]]
    )

    def batches() -> Iterator[Any]:
        for number, group in enumerate(groups):
            read = partial(reader.iter_batches, row_groups=[number], columns=columns, use_threads=False)
            rows = rows_in_block(group.num_rows, group.total_byte_size)
            for probe in islice(read(_PROBED_ROWS), 1):  # A value that is stored once may stand in every row.
                rows = min(rows, 4 * rows_in_block(probe.num_rows, probe.nbytes))
            yield from read(rows)

    return Layout("Parquet", reader.schema_arrow, tuple(writing.items())), reader.metadata.num_rows, batches()


def _ipc(file: Any, is_stream: bool) -> tuple[Layout, None, Iterator[Any]]:
    reader = (pyarrow().ipc.open_stream if is_stream else pyarrow().ipc.open_file)(file)

    def batches() -> Iterator[Any]:
        for batch in reader if is_stream else map(reader.get_batch, range(reader.num_record_batches)):
            batch.validate(full=True)  # Its offsets are used as they are.
            for start, stop in ranges(batch.num_rows, rows_in_block(batch.num_rows, batch.nbytes)):
                yield batch[start:stop]

    return Layout("an Arrow stream" if is_stream else "an Arrow file", reader.schema), None, batches()


@contextmanager
def _seekable(stream: Stream) -> Iterator[Any]:
    """These formats are read from their end, so a pipe is first copied to a temporary file."""
    from tempfile import TemporaryFile

    arrow = extra("pyarrow", f"{stream.name}: Parquet or Arrow")
    with ExitStack() as stack:
        file: Any
        if stream.descriptor is not None:
            file = stack.enter_context(open(os.dup(stream.descriptor), "rb"))
        else:
            file = stack.enter_context(TemporaryFile())
            for piece in iter(lambda: stream.read(BLOCK_BYTES), b""):
                file.write(piece)
        file.seek(0)
        try:
            yield file
        except (Error, MemoryError):
            raise
        except (arrow.ArrowException, OSError) as error:
            cause = " ".join(str(error).split())[:200]
            if isinstance(error, arrow.ArrowNotImplementedError):
                raise DataError(f"{stream.name}: pyarrow cannot read this ({cause}); upgrade it") from None
            raise DataError(f"{stream.name}: the file is damaged ({cause}); get it again") from None


def file_blocks(
    stream: Stream, field: str | None, all_columns: bool, new_keys: tuple[str, ...]
) -> Iterator[ArrowRows]:
    """Yield at least one block, so that a file without rows keeps its schema."""
    name, head, line = stream.name, stream.head(), 1
    with _seekable(stream) as file:
        layout, n_rows, batches = (
            _parquet(file, field or "", all_columns)
            if head.startswith(b"PAR1")
            else _ipc(file, not head.startswith(b"ARROW"))
        )
        schema = layout.schema
        if field is None:
            raise DataError(
                f"{name}: this is {layout.form}; name the text with --field, among {some_of(schema.names)}"
            )
        for key in set(new_keys).intersection(schema.names):
            raise DataError(
                f"{name}: the file already has {key!r}; give the scores a new name with --into KEY"
            )
        empty = pyarrow().RecordBatch.from_arrays(
            [pyarrow().nulls(0, kind) for kind in schema.types], schema=schema
        )
        column_of(empty, field, name)
        with progress(f"reading {name}", n_rows, "row") as bar:
            for batch in batches:
                yield ArrowRows(name, b"", line, batch=batch, field=field, layout=layout)
                line += batch.num_rows
                bar.advance(batch.num_rows)
        if line == 1:
            yield ArrowRows(name, b"", line, batch=empty, field=field, layout=layout)
