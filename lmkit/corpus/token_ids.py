"""Text that is token ids already: NumPy files, raw arrays, and arrays or lists from Python."""

import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import field
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Mask, Nodes
from lmkit.corpus.blocks import BLOCK_BYTES, overlong_record
from lmkit.corpus.records import Marks, Records, Split, Text
from lmkit.corpus.signatures import NPY_MAGIC, is_prose
from lmkit.corpus.writing import Piece, Sink
from lmkit.errors import DataError, UsageError
from lmkit.runtime.immutable import immutable
from lmkit.runtime.limits import MAX_LINE_BYTES
from lmkit.runtime.messages import log, progress
from lmkit.runtime.temporary import Spool, TemporaryFolder
from lmkit.runtime.workspace import ranges
from lmkit.storage.streams import Stream
from lmkit.text.sentences import id_array, negative_id
from lmkit.text.special import BOS, EOS, NO_WORD
from lmkit.text.tokenizer import TextSplitter

_BLOCK_IDS = 1 << 18


class _NpySink(Sink):
    """The header gives the length, so the rows wait in a temporary file."""

    def _start(self, head: Any) -> None:
        self._output.require_binary()
        self._dtype, self._row = head
        self._spool, self._size = Spool(TemporaryFolder(None)), 0

    @staticmethod
    def encode(body: Any, compression: str | None) -> Any:
        return body

    def write(self, body: Any) -> None:
        self._spool.append(body)
        self._size += len(body)

    def finish(self) -> None:
        shape = (self._size // self._dtype.itemsize // math.prod(self._row), *self._row)
        header = io.BytesIO()
        fields = {"descr": self._dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header, fields)
        self._output.write(header.getvalue())
        for start, stop in ranges(self._size, BLOCK_BYTES):
            self._output.write(self._spool.read(start, stop))

    def abandon(self) -> None:
        self._spool.close()


def _no_ids() -> Nodes:
    return np.zeros(0, np.int64)


@immutable
class IdText(Text):
    """Sentences of the tokenizer's ids. There is no `data`."""

    values: Array = field(default_factory=_no_ids)
    ends: Nodes = field(default_factory=_no_ids)  # of each sentence in `values`
    ended: Nodes = field(default_factory=_no_ids)  # the sentences that the id of the end followed

    def split(self, splitter: TextSplitter, marks: Marks) -> Split:
        if self.values.max(initial=0) >= (limit := splitter.tokenizer.id_limit):
            at = int(np.argmax(self.values >= limit))
            raise DataError(
                f"{self.line_place(int(self.ends.searchsorted(at, 'right')))}: the id {self.values[at]} "
                f"is not below {limit:,}; check the type of the ids, and the tokenizer"
            )
        words, ends = splitter.words_of(self.values), self.ends
        # As in text, a mark that is written counts even if `marks` would not supply it.
        has_bos, has_eos = np.full(len(ends), marks.bos), np.full(len(ends), marks.eos)
        has_eos[self.ended] = True
        if len(own_marks := np.flatnonzero((words == BOS) | (words == EOS))):
            filled = np.flatnonzero(np.diff(ends, prepend=0))
            has_bos[filled] |= words[np.append(0, ends)[filled]] == BOS
            has_eos[filled] |= words[ends[filled] - 1] == EOS
            words, ends = np.delete(words, own_marks), ends - own_marks.searchsorted(ends)
        lengths = np.diff(ends, prepend=0)
        opens = (lengths > 0) | marks.keep_empty
        opens[:1] |= self.open_start
        opens[-1:] |= self.open_end
        closes = opens.copy()
        opens[:1] &= not self.open_start
        closes[-1:] &= not self.open_end
        sizes = lengths + opens + closes
        ends = np.cumsum(sizes)
        ids, is_word = np.empty(sizes.sum(), np.uint32), np.ones(sizes.sum(), bool)
        for places, mark, wanted in (
            ((ends - sizes)[opens], BOS, has_bos[opens]),
            (ends[closes] - 1, EOS, has_eos[closes]),
        ):
            ids[places], is_word[places] = np.where(wanted, mark, NO_WORD), False
        ids[is_word] = words
        return Split(ids, ends)


@immutable
class IdRecords(Records):
    """A record is a row, or the ids up to and with `eos_id`. Negative ids pad either end of a row."""

    values: Array = field(default_factory=_no_ids)
    ends: Nodes = field(default_factory=_no_ids)  # of each record in `values`
    eos_id: int | None = None
    row: tuple[int, ...] | None = None  # for a NumPy file, its shape without the first dimension
    documents: bool = False  # each record is one
    flat: bool = False  # the records come from one long sequence, and not from rows

    @property
    def count(self) -> int:
        return len(self.ends)

    def line_place(self, index: int) -> str:
        return f"{self.name}: sequence {self.line + index}"

    def _check_padding(self) -> None:
        wrong = np.flatnonzero(self.values < 0)
        records = self.ends.searchsorted(wrong, "right")
        if len(wrong) and not self.flat:
            real = np.append(0, np.cumsum(self.values >= 0))  # the ids before each place
            bounds = real[np.append(0, self.ends)]
            inside = (bounds[records] < real[wrong]) & (real[wrong] < bounds[records + 1])
            wrong, records = wrong[inside], records[inside]
        if len(wrong):
            raise negative_id(self.line_place(int(records[0])), self.values[wrong[0]])

    def unpack(self, whole: bool) -> Text:
        self._check_padding()
        is_end = self.values == self.eos_id if self.eos_id is not None else np.zeros(len(self.values), bool)
        dropped = np.flatnonzero(is_end | (self.values < 0))
        values = np.delete(self.values, dropped)
        record_ends = self.ends - dropped.searchsorted(self.ends)
        cuts = np.flatnonzero(is_end)
        places = cuts - dropped.searchsorted(cuts)  # in `values`
        inner = np.setdiff1d(places, np.append(record_ends, 0))
        ends = np.sort(np.concatenate([record_ends, inner]))
        stops = np.arange(1, self.count + 1) + inner.searchsorted(record_ends)
        # An end before the first id of its record ends nothing, unless the record has no ids at all.
        owners = self.ends.searchsorted(cuts, "right")
        starts = np.append(0, record_ends)[owners]
        ended = np.where(places > starts, ends.searchsorted(places), stops[owners] - 1)
        ended = ended[(places > starts) | (starts == record_ends[owners])]
        text = self._text(b"", stops=stops, documents=self.documents)
        return IdText(**vars(text), values=values, ends=ends, ended=ended)

    def kept(self, mask: Mask) -> Piece:
        """The last sequence of a file may lack its end. It gets one, since another file's may follow it."""
        values = self.values[np.repeat(mask, np.diff(self.ends, prepend=0))]
        body, unended = values.tobytes(), self.flat and len(values) > 0 and int(values[-1]) != self.eos_id
        if unended and self.eos_id is not None and self.eos_id <= np.iinfo(values.dtype).max:
            body += np.array(self.eos_id, values.dtype).tobytes()
            unended = False
        if self.row is None:
            return Piece(self.name, f"raw {values.dtype}", body, unended=unended)
        return Piece(self.name, "a NumPy array", body, (values.dtype, self.row), _NpySink, unended)


def _flat_blocks(
    name: str, chunks: Iterable[Array], eos_id: int | None, cut: bool, row: tuple[int, ...] | None
) -> Iterator[IdRecords]:
    """Cut a stream of ids after each `eos_id`. With `cut`, a long sequence goes on in the next block."""
    held: list[Array] = []
    line, open_start = 1, False

    def block(values: Array, ends: Any, open_end: bool = False) -> IdRecords:
        ends = np.asarray(ends, np.int64)
        return IdRecords(
            name, b"", line, open_start, open_end, values=values, ends=ends, eos_id=eos_id, row=row, flat=True
        )

    for chunk in chunks:
        ends = np.flatnonzero(chunk == eos_id) + 1 if eos_id is not None else _no_ids()
        before = sum(map(len, held))
        if len(ends):
            yield block(np.concatenate([*held, chunk[: ends[-1]]], dtype=chunk.dtype), ends + before)
            held, line, open_start = [chunk[ends[-1] :]], line + len(ends), False
        elif cut and before >= _BLOCK_IDS:
            yield block(np.concatenate(held, dtype=chunk.dtype), [before], open_end=True)
            held, open_start = [chunk], True
        else:
            held.append(chunk)
    if size := sum(map(len, held)):
        if line == 1 and (open_start or size > 1000):
            log.warning(
                "%s: all the ids are one sentence; give the id that ends a sentence with --eos-id", name
            )
        yield block(np.concatenate(held, dtype=held[0].dtype), [size])


def _array_blocks(
    name: str, chunks: Iterable[Array], row: tuple[int, ...] | None, eos_id: int | None, cut: bool
) -> Iterator[IdRecords]:
    if not row:
        yield from _flat_blocks(name, chunks, eos_id, cut, row)
        return
    line = 1
    for chunk in chunks:
        ends = np.arange(row[0], len(chunk) + 1, row[0])
        yield IdRecords(name, b"", line, values=chunk, ends=ends, eos_id=eos_id, row=row)
        line += len(ends)


def _step(row: tuple[int, ...] | None) -> int:
    return max(1, _BLOCK_IDS // row[0]) * row[0] if row else _BLOCK_IDS


def _npy_header(stream: Stream) -> tuple[tuple[int, ...], np.dtype[Any]]:
    file: Any = stream
    try:
        is_old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read(file)
    except Exception as error:  # The header is parsed as Python, which has many errors.
        raise DataError(f"{stream.name}: the NumPy file's header is damaged; get the file again") from error
    if dtype.kind not in "iu" or len(shape) not in (1, 2) or min(shape) < 0 or 0 in shape[1:]:
        raise DataError(
            f"{stream.name}: this is {dtype} of shape {shape}; give integers in one or two dimensions"
        )
    if math.prod(shape[1:]) * dtype.itemsize > MAX_LINE_BYTES:
        raise overlong_record(stream.name)
    if by_columns and min(shape) > 1 and len(shape) == 2:
        raise DataError(f"{stream.name}: the array is in Fortran's order; save numpy.ascontiguousarray of it")
    return shape, dtype


def file_id_blocks(stream: Stream, kind: str | None, eos_id: int | None, cut: bool) -> Iterator[IdRecords]:
    """A NumPy file is found by its content, and has its own type."""
    name, head, row, expected = stream.name, stream.head(), None, None
    if head.startswith(NPY_MAGIC):
        shape, dtype = _npy_header(stream)
        row, expected = shape[1:], math.prod(shape) * dtype.itemsize
    elif kind == "npy":
        raise DataError(f"{name}: this is no NumPy file; for a raw array, give --ids uint16 or --ids uint32")
    elif is_prose(head):
        raise DataError(f"{name}: this is text, where raw ids are expected; leave out --ids")
    else:
        dtype = np.dtype(kind)

    def chunks() -> Iterator[Array]:
        size = 0
        with progress(f"reading {name}", stream.size, "B") as bar:
            while data := stream.read(_step(row) * dtype.itemsize):
                size += len(data)
                if len(data) % (math.prod(row or ()) * dtype.itemsize):
                    break
                yield np.frombuffer(data, dtype)
                bar.advance(len(data))
        if size % dtype.itemsize or expected not in (None, size):
            raise DataError(
                f"{name}: {size:,} bytes are not a whole array of {dtype}; check the type and the file"
            )

    return _array_blocks(name, chunks(), row, eos_id, cut)


def python_id_blocks(name: str, items: Any, eos_id: int | None, cut: bool) -> Iterator[IdRecords]:
    """Take an array as a file would be taken, or sequences of ids."""
    if isinstance(items, np.ndarray):
        if items.ndim not in (1, 2):
            raise UsageError(f"an array of ids has one or two dimensions, not the shape {items.shape}")
        flat, row = items.reshape(-1), items.shape[1:]
        chunks = (flat[start:stop] for start, stop in ranges(len(flat), _step(row) if len(flat) else 1))
        yield from _array_blocks(name, chunks, row, eos_id, cut)
        return
    rows: list[Array] = []
    line, size = 1, 0

    def block() -> IdRecords:
        ends = np.cumsum(list(map(len, rows)), dtype=np.int64)
        return IdRecords(
            name, b"", line, values=np.concatenate(rows, dtype=np.int64), ends=ends, eos_id=eos_id
        )

    for item in items:
        rows.append(id_array(item))
        size += len(rows[-1]) + 1
        if size >= _BLOCK_IDS:
            yield block()
            rows, line, size = [], line + len(rows), 0
    if rows:
        yield block()
