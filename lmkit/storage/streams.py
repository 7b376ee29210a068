"""Inputs as streams of bytes: files, pipes and standard input, decompressed and identified by content."""

import errno
import os
import select
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import IO, Any

from lmkit.errors import DataError, FileError, UsageError
from lmkit.runtime.messages import log
from lmkit.storage.compression import COMPRESSIONS, SUFFIXES
from lmkit.storage.decompression import Decompressor
from lmkit.storage.kinds import HEAD_BYTES

Path = str | os.PathLike[str]

_PIPE_BYTES = 1 << 20
_LONGEST_MAGIC = 10


class Stream:
    """Bytes that can be looked at before they are read.

    `descriptor` is set only for an uncompressed regular file, read from its start, which can be mapped.
    An `eager` stream hands over what a pipe holds instead of waiting for more. A `plain_text` stream is
    read as text whatever its bytes are. `offset` is where a part of a text starts in its file.
    """

    def __init__(
        self,
        name: str,
        read: Callable[[int], bytes],
        *,
        descriptor: int | None = None,
        ready: Callable[[], bool] = lambda: True,
        eager: bool = False,
        plain_text: bool = False,
        offset: int = 0,
    ) -> None:
        self.plain_text = plain_text
        self.offset = offset
        self.name, self.descriptor, self.eager = name, descriptor, eager
        self._read, self._ready = read, ready
        self._held = b""
        self._ended = False
        self.status: os.stat_result | None = None  # of the regular file that it reads, compressed or not

    @property
    def size(self) -> int | None:
        return None if self.descriptor is None else os.fstat(self.descriptor).st_size

    @property
    def has_signature(self) -> bool:
        """Whether its first bytes say what it holds."""
        return not self.plain_text and not self.offset

    @property
    def idle(self) -> bool:
        """Whether the next read would wait for the writer of a pipe."""
        return self.eager and not self._held and not self._ready()

    def peek(self, size: int, wait: bool = False) -> bytes:
        """Return the next `size` bytes and keep them; fewer at the end, or if eager and not to `wait`."""
        parts, have = [self._held] if self._held else [], len(self._held)
        while have < size and not self._ended and (wait or not self.eager or not have or self._ready()):
            parts.append(self._read(size - have))
            have += len(parts[-1])
            self._ended = not parts[-1]
        self._held = b"".join(parts)
        return self._held[:size]

    def head(self) -> bytes:
        """Return enough of the start to tell the kind of file. A line of text is enough."""
        head = self.peek(HEAD_BYTES)
        while len(head) < 16 and not head.endswith(b"\n") and not self._ended:
            head = self.peek(len(head) + 1, wait=True)
        return head

    def read(self, size: int, wait: bool = True) -> bytes:
        data = self.peek(size, wait)
        self._held = self._held[len(data) :]
        return data


Readable = Path | IO[Any] | Stream


def describe(error: OSError) -> str:
    return (error.strerror or str(error)).rstrip(".")


def _guarded(name: str, read: Callable[[int], Any]) -> Callable[[int], bytes]:
    def guarded(size: int) -> bytes:
        try:
            data = read(size)
        except OSError as error:
            raise FileError(f"{name}: cannot read: {describe(error)}") from error
        except UnicodeDecodeError as error:  # of a file object in text mode
            raise DataError(f"{name}: the bytes are not {error.encoding}; pass the path instead") from error
        return data.encode("utf-8", "surrogateescape") if isinstance(data, str) else data

    return guarded


def from_descriptor(name: str, descriptor: int, eager: bool = False) -> Stream:
    read = partial(os.read, descriptor)

    def ready() -> bool:
        return bool(select.select([descriptor], [], [], 0)[0])

    status = os.fstat(descriptor)
    if stat.S_ISREG(status.st_mode):
        whole = os.lseek(descriptor, 0, os.SEEK_CUR) == 0
        stream = Stream(name, _guarded(name, read), descriptor=descriptor if whole else None)
        stream.status = status if whole else None
        return stream
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return Stream(name, _guarded(name, read), ready=ready, eager=eager)


def _decompressed(stream: Stream, compression: str) -> Stream:
    decompressor = Decompressor(stream.name, compression, partial(stream.read, wait=False))
    result = Stream(stream.name, decompressor.read)
    result.status = stream.status
    return result


def name_of(source: Readable) -> str:
    if isinstance(source, (str, os.PathLike)):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the file object"))


@contextmanager
def open_stream(source: Readable, eager: bool = False) -> Iterator[Stream]:
    """Open a path, "-" or a file object, and undo its compression."""
    if not isinstance(source, (str, os.PathLike)) and not hasattr(source, "read"):
        raise UsageError(f"a path or a binary file is expected, not {type(source).__name__}")
    name = name_of(source)
    if getattr(source, "closed", False) is True:
        raise UsageError(f"{name}: the file is closed; pass it while it is open, or pass its path")
    if isinstance(source, (str, os.PathLike)):
        require_files([source])
    with ExitStack() as stack:
        try:
            if isinstance(source, Stream):
                stream = source
            elif not isinstance(source, (str, os.PathLike)):
                stream = Stream(name, _guarded(name, source.read))
            elif source == "-":
                if os.isatty(0):
                    log.info("reading from the terminal; end with Ctrl-D, or name a file")
                stream = from_descriptor(name, 0, eager)
            else:
                file = stack.enter_context(open(source, "rb", buffering=0))
                stream = from_descriptor(name, file.fileno(), eager)
        except OSError as error:
            raise unreadable(name, error) from error
        head = stream.head() if stream.has_signature else b""
        for compression, magic in COMPRESSIONS.items():
            if magic.match(head):
                stream = _decompressed(stream, compression)
                break
        else:
            if stream.has_signature and len(head) < _LONGEST_MAGIC and name.endswith(tuple(SUFFIXES)):
                raise DataError(f"{name}: the compressed file is cut short; make or fetch it again")
        yield stream


def unreadable(name: str, error: OSError) -> FileError:
    remedy = "name the files in it" if isinstance(error, IsADirectoryError) else "check the path"
    if error.errno == errno.ENAMETOOLONG:
        name, remedy = f"{name[:40]!r}...", "give a path, not the text itself"
    return FileError(f"{name or repr(name)}: cannot read: {describe(error)}; {remedy}")


def require_files(paths: Iterable[Path]) -> None:
    """Report a missing file now, not after the work that comes before it."""
    for path in paths:
        try:
            if path != "-":
                os.stat(path)
        except OSError as error:
            raise unreadable(os.fspath(path), error) from error
        except ValueError as error:
            raise UsageError(f"{path!r:.60} is no path: {error}") from None
