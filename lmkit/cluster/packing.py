"""What workers pass to each other. Values go through files in a shared folder, and Dask carries their names.

A value is pickled with its arrays apart, so that a reader maps them. Since every result is in a file, a
worker that dies loses only the step that it was running.
"""

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.memory import Mapping
from lmkit.cluster import urls
from lmkit.errors import FileError
from lmkit.runtime.workspace import CACHE_LINE, Workspace, ranges

_MARKER = "job"  # a file that is in the folder for as long as the job is wanted
_REMEDY = "give --temp-dir a folder that every worker can reach"
_mapped: "WeakValueDictionary[str, Array]" = WeakValueDictionary()


def _checksum(data: Array, work: Workspace) -> int:
    """Add up the bytes as 64-bit numbers, and weigh the ranges by their place. This runs at memory speed."""
    whole = len(data) // 8 * 8
    numbers = data[:whole].view(np.uint64)
    sums = work.each(lambda start, stop: (2 * start + 1) * int(numbers[start:stop].sum()), len(numbers))
    return (sum(sums) + int.from_bytes(data[whole:].tobytes(), "little")) % 2**64


@dataclass(frozen=True)
class Packed:
    """The place of one value in a file."""

    url: str
    spans: tuple[tuple[int, int], ...]  # of the pickle, and then of its arrays
    digest: bytes  # of the pickle, so that whoever can write to the folder cannot run code by it
    checksums: tuple[int, ...]  # of the arrays

    def _bytes(self, work: Workspace) -> list[Array]:
        if (path := urls.local_path(self.url)) is not None:
            if (data := _mapped.get(path)) is None:
                with urls.reported(self.url, "read", _REMEDY), open(path, "rb") as file:
                    data = _mapped[path] = Mapping(file.fileno(), os.fstat(file.fileno()).st_size).array()
            return [data[start:stop] for start, stop in self.spans]
        first, last = self.spans[0][0], self.spans[-1][1]
        data, filled = work.empty(last - first, np.uint8), 0
        for piece in urls.pieces(self.url, first, last, 2 * urls.PIECE_BYTES):
            data[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
            filled += len(piece)
        return [data[start - first : stop - first] for start, stop in self.spans]

    def open(self, work: Workspace) -> Any:
        """Return the value. Its arrays may be read-only."""
        pickled, *arrays = self._bytes(work)
        text, checksums = pickled.tobytes(), tuple(_checksum(array, work) for array in arrays)
        if (hashlib.sha256(text).digest(), checksums) != (self.digest, self.checksums):
            raise urls.PassingError(f"{self.url}: this shard fails its checksum; check that disk")
        return pickle.loads(text, buffers=[array.data for array in arrays])


Pack = Callable[[Any], Packed]


@dataclass(frozen=True)
class Folder:
    """The folder of one job."""

    url: str

    def new(self, suffix: str = "") -> str:
        """Every attempt at a step has its own file, so that a retry never meets half of one."""
        return f"{self.url}/{uuid.uuid4().hex}{suffix}"

    def require(self) -> None:
        """Refuse to go on with a job that has been given up, or whose folder this machine lacks."""
        system, path = urls.locate(f"{self.url}/{_MARKER}")
        with urls.reported(self.url, "read", _REMEDY):
            if not system.exists(path):
                raise FileError(f"{self.url}: a worker cannot find this folder; {_REMEDY}")

    @contextmanager
    def packing(self, work: Workspace) -> Iterator[Pack]:
        """Yield a function that writes values to one new file. They can be opened after the block."""
        url, size = self.new(), 0
        with urls.writing(url) as output:

            def append(data: Array) -> tuple[int, int]:
                nonlocal size
                start, padding = size, -len(data) % CACHE_LINE
                for a, b in ranges(len(data), urls.PIECE_BYTES):
                    output.write_encoded(data[a:b].data)
                    work.release_if_full()
                output.write_encoded(bytes(padding))
                size += len(data) + padding
                return start, start + len(data)

            def pack(value: Any) -> Packed:
                buffers: list[pickle.PickleBuffer] = []
                text = pickle.dumps(value, 5, buffer_callback=buffers.append)
                arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
                spans = tuple(map(append, [np.frombuffer(text, np.uint8), *arrays]))
                checksums = tuple(_checksum(array, work) for array in arrays)
                return Packed(url, spans, hashlib.sha256(text).digest(), checksums)

            yield pack

    def packed(self, value: Any, work: Workspace) -> Packed:
        with self.packing(work) as pack:
            return pack(value)


def discard(files: Iterable[Packed]) -> None:
    """Remove the files of these values, with all else that is in them."""
    for url in {packed.url for packed in files}:
        urls.remove(url)


@contextmanager
def job_folder(parent: str) -> Iterator[Folder]:
    url = f"{urls.absolute(parent).rstrip('/')}/lmkit-{uuid.uuid4().hex[:12]}"
    system, path = urls.locate(url)
    try:
        if not urls.is_web(url):
            with urls.reported(parent, "write", _REMEDY):
                system.mkdir(path, create_parents=False)
        urls.touch(f"{url}/{_MARKER}", parent, _REMEDY)
        yield Folder(url)
    finally:
        urls.remove(url, recursive=True)
