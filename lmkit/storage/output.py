"""Outputs that appear whole or not at all."""

import errno
import io
import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from lmkit._core import drafts
from lmkit.errors import FileError, UsageError
from lmkit.storage.compression import SUFFIXES, compression_module
from lmkit.storage.streams import Path, describe

Buffer = bytes | bytearray | memoryview

# Fast levels: the usual ones take many times longer than training, for a few percent.
_LEVELS: dict[str, dict[str, int]] = {
    "gzip": {"compresslevel": 3, "mtime": 0},
    "bzip2": {},
    "xz": {"preset": 1},
}
# Names that promise a format, and how a file of that format starts.
_PROMISES = {
    ".parquet": b"PAR1",
    ".arrow": b"ARROW1",
    ".feather": b"ARROW1",
    ".npy": b"\x93NUMPY",
    ".npz": b"PK",
    ".xlsx": b"PK",
    ".zip": b"PK",
    ".7z": b"7z",
    ".lz4": b"\x04\x22\x4d\x18",
    ".zstd": b"\x28\xb5\x2f\xfd",
    ".gzip": b"\x1f\x8b",
    ".tgz": b"\x1f\x8b",
}
_REMEDIES = {
    errno.ENOENT: "create its folder first",
    errno.EISDIR: "give a file name",
    errno.ENOSPC: "free some space, or write to another disk",
    errno.EDQUOT: "free some space, or write to another disk",
    errno.EFBIG: "raise the file size limit (ulimit -f), or write to another disk",
}
_STANDARD = {"-": 1, "/dev/stdout": 1, "/dev/fd/1": 1, "/proc/self/fd/1": 1, "/dev/stderr": 2}
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]|\r(?!\n)|\xc2[\x80-\x9f]")
_WRITE_BYTES = 1 << 24
_SYNC_BYTES = 1 << 27


def is_arpa_name(path: Path) -> bool:
    stem, suffix = os.path.splitext(os.fspath(path).lower())
    return (stem if suffix in SUFFIXES else stem + suffix).endswith(".arpa")


def compression_suffix(name: str) -> str:
    suffix = os.path.splitext(name)[1].lower()
    return suffix if suffix in SUFFIXES else ""


def unwritable(name: str, error: OSError) -> FileError:
    remedy = _REMEDIES.get(error.errno or 0, "choose another path")
    return FileError(f"{name}: cannot write: {describe(error)}; {remedy}")


class Output:
    """An open output. Its name decides the compression, and may promise a format, unless it is `verbatim`."""

    def __init__(self, name: str, file: IO[bytes], verbatim: bool = False) -> None:
        self.name = name
        self.size = 0  # the bytes written so far
        self._file = file
        self._suffix = "" if verbatim else os.path.splitext(name)[1].lower()
        self._compression = SUFFIXES.get(self._suffix)
        self._library = compression_module(self._compression) if self._compression else None
        self.is_terminal = hasattr(file, "isatty") and file.isatty()

    def require_promised(self, start: Buffer) -> None:
        """Refuse to write contents that start so, if the name says that they are something else."""
        suffix = self._suffix
        if not bytes(start[:8]).startswith(_PROMISES.get(suffix, b"")):
            raise UsageError(
                f"{self.name}: this output is not in the format that {suffix} stands for; give another name "
                "(one that ends in .gz, .bz2, .xz or .zst is compressed)"
            )

    def require_binary(self) -> None:
        if self.is_terminal:
            raise UsageError("binary output is not written to a terminal; give -o FILE, or redirect it")

    def encode(self, data: Buffer) -> Buffer:
        """Compress a piece, on any thread. All four formats allow such pieces to be joined."""
        if self._library is None or self._compression is None:
            return data
        if self._compression == "zstd":  # The other formats always have a checksum.
            return self._library.compress(data, options={self._library.CompressionParameter.checksum_flag: 1})
        return self._library.compress(data, **_LEVELS[self._compression])

    def write_encoded(self, data: Buffer) -> None:
        if self.is_terminal:  # It would obey the control characters in users' words. The escape suits JSON.
            data = _CONTROL.sub(lambda found: rb"\u%04x" % found[0][-1], data)
        view = memoryview(data)
        if view and not self.size:
            self.require_promised(view)
        self.size += view.nbytes
        try:
            while view:
                written = self._file.write(view[:_WRITE_BYTES])
                if written is None:  # Someone else made the pipe non-blocking.
                    import select

                    select.select([], [self._file], [])
                view = view[written or 0 :]
        except BrokenPipeError:
            raise
        except OSError as error:
            raise unwritable(self.name, error) from error

    def write(self, data: Buffer) -> None:
        self.write_encoded(self.encode(data))


@contextmanager
def _completed(output: Output) -> Iterator[Output]:
    """An empty file is not valid in any of the compressed formats."""
    yield output
    if not output.size:
        output.write(b"")


Target = Path | IO[bytes] | Output


def _refuse_input(path: str, status: os.stat_result, inputs: Iterable[Any]) -> None:
    for source in inputs:
        try:
            is_path = isinstance(source, (str, os.PathLike))
            theirs = os.stat((0 if source == "-" else source) if is_path else source.fileno())
        except Exception:  # It is no file, or reading it will say what is wrong.
            continue
        if stat.S_ISREG(status.st_mode) and os.path.samestat(status, theirs):
            raise UsageError(f"{path}: the output is also an input; write to another file")


class _SyncedFile(io.FileIO):
    """Goes to disk as it grows. No signal ends an fsync, and one of a whole model takes seconds."""

    _unsynced = 0

    def write(self, data: Any) -> int:
        written = super().write(data)
        self._unsynced += written
        if self._unsynced >= _SYNC_BYTES:
            os.fsync(self.fileno())
            self._unsynced = 0
        return written


class _Draft:
    """A file beside its destination. On Linux it has no name, so that even `kill -9` leaves nothing."""

    def __init__(self, path: str, old: os.stat_result | None) -> None:
        self._path, self._old = os.path.realpath(path), old
        folder = os.path.dirname(self._path)
        self._name = os.path.join(folder, f".lmkit-{os.urandom(6).hex()}.tmp")
        self._unnamed = hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd")
        if self._unnamed:
            try:
                descriptor = os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
            except OSError:  # Not every file system has unnamed files.
                self._unnamed = False
        drafts.remove_on_exit(self._name)
        if not self._unnamed:
            descriptor = os.open(self._name, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666)
        self.file = (io.FileIO if old is None else _SyncedFile)(descriptor, "wb")

    def publish(self) -> None:
        descriptor = self.file.fileno()
        if self._old is not None:
            with suppress(OSError):
                os.fchmod(descriptor, stat.S_IMODE(self._old.st_mode))
            os.fsync(descriptor)  # A power cut must not trade the old file for one that is not on disk.
        if self._unnamed:
            # Any dir_fd makes Python call linkat, which can follow the link to the open file.
            os.link(f"/proc/self/fd/{descriptor}", self._name, src_dir_fd=descriptor)
        self.file.close()
        try:
            os.replace(self._name, self._path)
        except OSError as error:
            # A bind-mounted file cannot be replaced, nor can another user's in a folder like /tmp.
            if self._old is None or error.errno not in (errno.EBUSY, errno.EXDEV, errno.EPERM):
                raise
            self._overwrite()

    def _overwrite(self) -> None:
        """Copy the draft into the old file. Space is claimed first, so a full disk leaves that whole."""
        from shutil import copyfileobj

        with open(self._name, "rb") as draft, open(os.open(self._path, os.O_WRONLY), "wb") as target:
            old_size, size = (os.fstat(file.fileno()).st_size for file in (target, draft))
            if size > old_size and hasattr(os, "posix_fallocate"):
                try:
                    os.posix_fallocate(target.fileno(), old_size, size - old_size)
                except OSError as error:
                    target.truncate(old_size)
                    if error.errno in _REMEDIES:
                        raise
            copyfileobj(draft, target, _WRITE_BYTES)
            target.truncate()
            os.fsync(target.fileno())

    def discard(self) -> None:
        with suppress(OSError):
            self.file.close()
        with suppress(OSError):
            os.unlink(self._name)
        drafts.forget(self._name)


def _prepare(path: str, inputs: Iterable[Any]) -> "_Draft | IO[bytes]":
    if path in _STANDARD:
        _refuse_input("standard output", os.fstat(_STANDARD[path]), inputs)
        return open(_STANDARD[path], "wb", buffering=0, closefd=False)
    if not path or path.endswith(os.sep) or "\0" in path:
        raise IsADirectoryError(errno.EISDIR, "This is no file name")
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return _Draft(path, None)
    _refuse_input(path, old, inputs)
    if not stat.S_ISREG(old.st_mode) or path.startswith(("/dev/fd/", "/proc/self/fd/")):
        return open(path, "wb", buffering=0)
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    return _Draft(path, old)


@contextmanager
def open_output(
    target: Target, inputs: Iterable[Any] = (), trial: bool = False, verbatim: bool = False
) -> Iterator[Output]:
    """Open a path, "-" or a binary file. A regular file is replaced only when the block succeeds.

    A `trial` only finds out whether it could be. A `verbatim` output takes no hint from its name.
    """
    if isinstance(target, io.TextIOWrapper):  # such as sys.stdout
        target.flush()
        yield Output("the file object", target.buffer)
        target.buffer.flush()
        return
    if not isinstance(target, (str, os.PathLike)):
        if isinstance(target, io.TextIOBase) or not hasattr(target, "write"):
            raise UsageError(f"output goes to a path or a binary file, not {type(target).__name__}")
        yield target if isinstance(target, Output) else Output("the file object", target)
        return
    path = os.fspath(target)
    name = "standard output" if path == "-" else path
    try:
        prepared = _prepare(path, inputs)
    except OSError as error:
        raise unwritable(name, error) from error
    if not isinstance(prepared, _Draft):
        with prepared, _completed(Output(name, prepared, verbatim)) as output:
            yield output
        return
    try:
        with _completed(Output(name, prepared.file, verbatim)) as output:
            yield output
        try:
            if not trial:
                prepared.publish()
        except OSError as error:
            raise unwritable(name, error) from error
    finally:
        prepared.discard()
