"""The binary container of models and counts; docs/maintainers/format.md specifies it.

Opening checks the header, and that every array lies inside the file. It reads no array.
"""

import json
import math
import struct
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.memory import Mapping
from lmkit.errors import DataError, UsageError
from lmkit.runtime.bounded import current_limit
from lmkit.runtime.immutable import immutable
from lmkit.runtime.messages import progress
from lmkit.runtime.temporary import Spool
from lmkit.runtime.workspace import Workspace
from lmkit.storage.compression import Buffer
from lmkit.storage.joined import Joined
from lmkit.storage.kinds import MAGIC
from lmkit.storage.output import Output
from lmkit.storage.streams import Stream

VERSION = 2
ALIGNMENT = 64
_PREAMBLE = struct.Struct("<8sIIII")  # magic, version, header length, header CRC, CRC of those four
_TYPES = {"u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"}
_PIECE_BYTES = 1 << 22
_LONGEST_HEADER = 1 << 26
_DEEPEST = 32  # lists and objects within each other, in a header


def _padding(size: int) -> int:
    return -size % ALIGNMENT


def _flat(array: Array | Joined) -> Array | Joined:
    return array if isinstance(array, Joined) else np.ascontiguousarray(array).reshape(-1)


def _bytes_of(flat: Array | Joined, start: int, stop: int) -> memoryview:
    """Return a range of bytes, which holds whole items."""
    size = flat.dtype.itemsize
    return flat[start // size : stop // size].view(np.uint8).data


def _checksums(arrays: list[Array], work: Workspace) -> list[int]:
    """Return each array's CRC-32. The arrays advance together, a few pieces a task."""
    data, crcs = list(map(_flat, arrays)), [0] * len(arrays)
    sizes, step = [array.nbytes for array in arrays], 16 * work.grain

    def advance(item: tuple[int, int]) -> None:
        i, start = item
        crcs[i] = zlib.crc32(_bytes_of(data[i], start, start + step), crcs[i])

    with progress("checksums", sum(sizes), "B") as bar:
        for start in range(0, max(sizes, default=0), step):
            work.map(advance, [(i, start) for i, size in enumerate(sizes) if start < size])
            bar.advance(sum(min(step, size - start) for size in sizes if start < size))
    return crcs


def write_container(
    output: Output, header: dict[str, Any], arrays: dict[str, Array], work: Workspace
) -> None:
    output.require_binary()
    try:
        _check_json(header)
    except ValueError as error:
        raise UsageError(f"this model cannot be saved: {error}") from None
    table: dict[str, Any] = {}
    offset = 0
    for (name, array), crc in zip(arrays.items(), _checksums(list(arrays.values()), work), strict=True):
        table[name] = {"type": array.dtype.str[1:], "shape": array.shape, "offset": offset, "crc32": crc}
        offset += array.nbytes + _padding(array.nbytes)
    text = json.dumps({**header, "arrays": table}, sort_keys=True, allow_nan=False).encode()
    text += b" " * _padding(_PREAMBLE.size + len(text))
    start = _PREAMBLE.pack(MAGIC, VERSION, len(text), zlib.crc32(text), 0)[:-4]

    def pieces() -> Iterator[Buffer]:
        yield start + struct.pack("<I", zlib.crc32(start)) + text
        for name, array in arrays.items():
            # Linux caches a file in huge pages only if each is written whole. Scoring is a fifth faster then.
            data, first = _flat(array), -(len(start) + 4 + len(text) + table[name]["offset"]) % _PIECE_BYTES
            cuts = sorted({0, *range(first, data.nbytes, _PIECE_BYTES), data.nbytes})
            yield from (_bytes_of(data, a, b) for a, b in pairwise(cuts))
            yield bytes(_padding(data.nbytes))

    def encoded(piece: Buffer) -> tuple[int, Buffer]:
        return len(piece), output.encode(piece)

    with progress("writing", len(start) + 4 + len(text) + offset, "B") as bar:
        for size, piece in work.stream(encoded, pieces()):
            output.write_encoded(piece)
            bar.advance(size)


def _declared_size(stream: Stream) -> int:
    """Return the size that a container's header gives, or enough to show that the file is damaged."""
    start = _PREAMBLE.size
    with suppress(struct.error, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        preamble = stream.peek(start, wait=True)
        _, _, length, _, crc = _PREAMBLE.unpack(preamble)
        if crc == zlib.crc32(preamble[:-4]):
            start += min(length, _LONGEST_HEADER)
            arrays = json.loads(stream.peek(start, wait=True)[_PREAMBLE.size :])["arrays"].values()
            sizes = (math.prod(entry["shape"]) * int(entry["type"][1:]) for entry in arrays)
            return start + sum(size + _padding(size) for size in map(int, sizes))
    return start


def contents_of(
    stream: Stream, work: Workspace | None, expected: Callable[[Stream], int] | None = None
) -> Array:
    """Map a file. A pipe or a compressed file is read into memory, or into a workspace's temporary file.

    The reading stops a little past the `expected` size, since a small compressed file can be endless.
    """
    if stream.descriptor is not None and stream.size:
        with suppress(OSError):
            return Mapping(stream.descriptor, stream.size).array()
    most = None if expected is None else min(max(expected(stream), 0) // _PIECE_BYTES + 2, sys.maxsize)
    pieces = islice(iter(lambda: stream.read(_PIECE_BYTES), b""), most)
    limit = current_limit()
    if work is None and limit is not None and limit.given:
        work = Workspace(1)
    if work is None:
        data = bytearray()
        for piece in pieces:
            data += piece
        return np.frombuffer(data, np.uint8)
    with closing(Spool(work.folder)) as spool:
        for piece in pieces:
            spool.append(piece)
        return spool.mapping().array()


def _damaged(name: str, cause: str) -> DataError:
    return DataError(f"{name}: the file is damaged: {cause}; copy it again, or make it anew")


def _check_json(value: Any, depth: int = _DEEPEST) -> None:
    """Raise ValueError for what Python's parser lets through, but cannot be printed, copied or saved."""
    if isinstance(value, str):
        value.encode("utf-8", "surrogateescape")
    elif isinstance(value, float) and not math.isfinite(value):
        raise ValueError("a number is not finite")
    elif isinstance(value, (list, dict)):
        if not depth:
            raise ValueError("the nesting is too deep")
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_json(item, depth - 1)


@immutable
class Container:
    """An open file, or one part of a model that is made of others."""

    name: str
    version: int
    header: dict[str, Any]
    header_crc: int  # covers the arrays' checksums, so it identifies the contents
    data: Array  # the whole file
    start: int  # where the arrays begin
    prefix: str = ""  # of the names of this part's arrays

    @classmethod
    def read(cls, stream: Stream, work: Workspace | None = None) -> "Container":
        """With a workspace, the file is held to its memory limit."""
        name, data = stream.name, contents_of(stream, work, _declared_size)
        if work is not None:
            work.release_if_full()
        preamble = data[: _PREAMBLE.size].tobytes()
        if len(preamble) < _PREAMBLE.size:
            raise _damaged(name, f"it is cut short after {len(data)} bytes")
        magic, version, length, header_crc, crc = _PREAMBLE.unpack(preamble)
        if magic != MAGIC:
            raise _damaged(name, "its line ends were converted, as if it were text")
        if crc != zlib.crc32(preamble[:-4]) or version < 1:
            raise _damaged(name, "its first bytes fail their checksum")
        if version > VERSION:
            raise DataError(
                f"{name}: format version {version} is newer than this lmkit's {VERSION}; upgrade lmkit"
            )
        start = _PREAMBLE.size + length
        if len(data) < start:
            raise _damaged(name, f"it is cut short in its header, after {len(data)} bytes")
        text = data[_PREAMBLE.size : start].tobytes()
        if zlib.crc32(text) != header_crc or _padding(start):
            raise _damaged(name, "its header fails its checksum")
        try:
            header = json.loads(text)
            _check_json(header)
        except (ValueError, RecursionError):
            raise _damaged(name, "its header is not plain JSON") from None
        container = cls(name, version, header, header_crc, data, start)
        container._check_layout()
        return container

    def part(self, prefix: str, header: dict[str, Any]) -> "Container":
        """Return the part whose arrays' names start with `prefix`, and which has a header of its own."""
        return replace(self, header={**header, "arrays": self.header["arrays"]}, prefix=self.prefix + prefix)

    def require_known(self, stored: Iterable[str], known: Iterable[str]) -> None:
        """Refuse keys of the header that the reader has not used, since they may change scores."""
        if unknown := sorted(set(stored) - set(known)):
            raise DataError(f"{self.name}: the setting {unknown[0]!r} is new to this lmkit; upgrade it")

    def require_unchanged(self) -> None:
        """Refuse a mapped file that has been overwritten in place."""
        if _PREAMBLE.unpack(self.data[: _PREAMBLE.size].tobytes())[3] != self.header_crc:
            raise DataError(
                f"{self.name}: the file was overwritten while in use; load it again, "
                "and replace a model with save or mv, not with > or cp"
            )

    def damaged(self, cause: str) -> DataError:
        return _damaged(self.name, cause)

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Report a header or an array that is not as the code in the block expects as damage."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise self.damaged(cause) from error

    def _span(self, name: str) -> tuple[int, int]:
        entry = self.header["arrays"][name]
        if entry["type"] not in _TYPES:
            raise ValueError(f"{name} has an unknown type")
        size = np.dtype(entry["type"]).itemsize
        for number in (*entry["shape"], entry["offset"], entry["crc32"]):
            if type(number) is not int or number < 0:
                raise ValueError(f"{name} has a bad shape or offset")
        for length in entry["shape"]:
            size *= length
        return self.start + entry["offset"], self.start + entry["offset"] + size

    def _check_layout(self) -> None:
        end = self.start
        with self.parsing():
            if not isinstance(self.header["kind"], str):
                raise ValueError("its kind is no name")
            for start, stop in sorted(map(self._span, self.header["arrays"].keys())):
                if start != end:
                    raise ValueError("its arrays overlap or leave gaps")
                end = stop + _padding(stop)
        if len(self.data) != end:
            fault = "is cut short" if len(self.data) < end else "is too long"
            raise self.damaged(f"it {fault}, with {len(self.data):,} bytes instead of {end:,}")

    @property
    def kind(self) -> str:
        return self.header["kind"]

    def __contains__(self, name: str) -> bool:
        return self.prefix + name in self.header["arrays"]

    def array(self, name: str, *types: str, shape: tuple[int, ...] | None = None) -> Array:
        """Return an array of one of the given types, such as "u4". Without `shape` it is any vector."""
        name = self.prefix + name
        with self.parsing():
            entry, (start, stop) = self.header["arrays"][name], self._span(name)
            fits = len(entry["shape"]) == 1 if shape is None else tuple(entry["shape"]) == shape
            if entry["type"] not in types or not fits:
                raise ValueError(f"{name} has the wrong type or size")
            return self.data[start:stop].view(entry["type"]).reshape(entry["shape"])

    def verify(self, work: Workspace) -> None:
        """Check every byte against the checksums."""
        spans = {name: self._span(name) for name in self.header["arrays"]}
        crcs = _checksums([self.data[start:stop] for start, stop in spans.values()], work)
        for (name, (_, stop)), crc in zip(spans.items(), crcs, strict=True):
            if crc != self.header["arrays"][name]["crc32"] or self.data[stop : stop + _padding(stop)].any():
                raise self.damaged(f"the array {name} fails its checksum")
