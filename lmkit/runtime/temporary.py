"""Temporary files. They have no names, so that nothing is left behind however the process ends."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.memory import Mapping, await_freed_files
from lmkit.errors import FileError

_ZEROS = 1 << 20


def default_folder() -> str:
    """Prefer /var/tmp to /tmp, which is often held in memory."""
    import tempfile

    if not os.environ.get("TMPDIR") and os.access("/var/tmp", os.W_OK | os.X_OK):
        return "/var/tmp"
    return tempfile.gettempdir()


class TemporaryFolder:
    def __init__(self, path: "str | os.PathLike[str] | None") -> None:
        self.path = None if path is None else os.path.abspath(path)
        if path is not None:  # A wrong path shows now, not after an hour of counting.
            self.open().close()

    @contextmanager
    def writing(self) -> Iterator[str]:
        path = self.path or default_folder()
        try:
            yield path
        except OSError as error:
            remedy = "make room there, or " * (error.errno in (errno.ENOSPC, errno.EDQUOT))
            raise FileError(
                f"{path}: cannot write temporary files: {error.strerror or error}; "
                f"{remedy}name another folder with --temp-dir"
            ) from error

    def open(self) -> IO[bytes]:
        import tempfile

        with self.writing() as path:
            return tempfile.TemporaryFile(buffering=0, prefix="lmkit-", dir=path)

    def mapping(self, size: int) -> Mapping:
        """Map a file of zeros. Its blocks are reserved, since a full disk would kill a write to a mapping."""
        with self.open() as file, self.writing():
            disk = os.fstatvfs(file.fileno())
            if disk.f_bavail * disk.f_frsize < 2 * size:
                await_freed_files()
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                while file.tell() < size:
                    file.write(bytes(min(_ZEROS, size - file.tell())))
            return Mapping(file.fileno(), size, writable=True)


class Spool:
    """A temporary file that is appended to, and then read from any thread."""

    def __init__(self, folder: TemporaryFolder) -> None:
        self._folder, self._file = folder, folder.open()
        self.size = 0

    def append(self, data: "bytes | Array") -> None:
        view = np.frombuffer(data, np.uint8).data
        self.size += len(view)
        with self._folder.writing():
            while view:
                view = view[self._file.write(view) :]

    def read(self, start: int, stop: int) -> bytes:
        return os.pread(self._file.fileno(), stop - start, start)

    def mapping(self) -> Mapping:
        return Mapping(self._file.fileno(), self.size)

    def close(self) -> None:
        self._file.close()

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self.close()
