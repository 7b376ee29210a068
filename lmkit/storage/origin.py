"""The file that a model was loaded from, and how another process finds the same contents again.

A path alone is not enough: by then the file may have been replaced or deleted. So a pickle holds a reference,
which adds a checksum to the path. The process that makes it keeps the file open, and on Linux its workers
can reach the file through that descriptor if the path has changed in the meantime.
"""

import os
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from lmkit.errors import DataError
from lmkit.storage.kinds import Kind, identify
from lmkit.storage.streams import Stream, from_descriptor, open_stream, require_files

FileReference = tuple[str, int, int]  # the path, the size and a checksum; users' pickles hold these

_PIECE_BYTES = 1 << 16
_SAMPLED_PIECES = 64


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def _checksum(descriptor: int, size: int) -> int:
    """Return a CRC of the contents. A file that opens at once is not read whole for it."""
    starts = range(0, size, _PIECE_BYTES)
    kind = identify(os.pread(descriptor, 64, 0))
    if kind is Kind.LMKIT:  # Its first bytes hold a checksum that covers all the rest.
        starts = starts[:1]
    elif kind is Kind.KENLM:
        starts = starts[:: len(starts) // _SAMPLED_PIECES + 1]
    crc = 0
    for start in starts:
        crc = zlib.crc32(os.pread(descriptor, _PIECE_BYTES, start), crc)
    return crc


class Origin:
    """A regular file as it was when it was opened."""

    def __init__(self, path: str, status: os.stat_result) -> None:
        self._path, self._stamp = os.path.realpath(path), _stamp(status)
        self._reference: FileReference | None = None

    def reference(self) -> FileReference | None:
        """Return a reference, or None if the path no longer leads to that file."""
        with suppress(OSError):
            if _stamp(os.stat(self._path)) != self._stamp:
                return None
            if self._reference is None:
                descriptor = os.open(self._path, os.O_RDONLY)
                weakref.finalize(self, os.close, descriptor)
                status = os.fstat(descriptor)
                if _stamp(status) == self._stamp:
                    self._reference = (self._path, status.st_size, _checksum(descriptor, status.st_size))
            return self._reference
        return None


def _candidates(path: str) -> Iterator[str]:
    """Yield the path, and then the files that the parent process has open."""
    yield path
    from multiprocessing import parent_process

    parent = parent_process()  # Under a fork server, this is not the parent that the system knows.
    folder = f"/proc/{os.getppid() if parent is None else parent.pid}/fd"
    with suppress(OSError):
        yield from [os.path.join(folder, name) for name in os.listdir(folder)]


@contextmanager
def open_reference(reference: FileReference) -> Iterator[Stream]:
    """Open the contents that a reference stands for."""
    path, size, crc = reference
    for candidate in _candidates(path):
        with ExitStack() as stack:
            try:
                if not os.path.isfile(candidate) or os.path.getsize(candidate) != size:
                    continue
                descriptor = stack.enter_context(open(candidate, "rb", buffering=0)).fileno()
                if _checksum(descriptor, size) != crc:
                    continue
            except OSError:
                continue
            yield stack.enter_context(open_stream(from_descriptor(path, descriptor)))
            return
    require_files([path])
    raise DataError(f"{path}: the file was replaced after the model was pickled; load it again")
