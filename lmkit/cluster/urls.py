"""Inputs and outputs, as paths or fsspec URLs that every worker can reach."""

import os
import re
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from lmkit.errors import Error, FileError, UsageError
from lmkit.storage.output import Output, open_output
from lmkit.storage.streams import Stream, describe

R = TypeVar("R")

PIECE_BYTES = 1 << 22
_EVEN_PARTS = 2000  # With parts of 50 MiB at first, 10,000 then hold S3's largest file, of 5 TiB.
RETRY_SECONDS = (0.5, 2.0, 8.0)  # the waits before each further attempt
# A cache would copy whole files to read a part, and replace an output before it is complete.
_CACHES = re.compile(r"^((simplecache|filecache|blockcache|cached)::)+")
_LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)


def is_url(name: str) -> bool:
    return "://" in name


def is_web(url: str) -> bool:
    return _CACHES.sub("", url).startswith(("http://", "https://"))


def absolute(name: str) -> str:
    """Workers have working directories of their own."""
    return name if is_url(name) else os.path.abspath(name)


def locate(url: str) -> tuple[Any, str]:
    """Return the file system and the path within it."""
    if not is_url(url):
        return LocalFileSystem(), url
    try:
        system, path = fsspec.core.url_to_fs(_CACHES.sub("", url))
    except (ImportError, ValueError, OSError) as error:
        raise UsageError(f"{url}: {error}") from None
    system.invalidate_cache()  # A worker outlives the listings that it has seen.
    return system, path


def sibling(url: str, path: str) -> str:
    """Return the URL of another path of the same file system, with the same host and chained systems."""
    if not is_url(url):
        return path
    first, separator, chained = _CACHES.sub("", url).partition("::")
    system, own_path = locate(url)
    host, found, _ = first.rpartition(own_path.rstrip("/"))
    return (host + path if found else system.unstrip_protocol(path)) + separator + chained


def local_path(url: str) -> str | None:
    system, path = locate(url)
    return path if isinstance(system, LocalFileSystem) else None


class PassingError(FileError):
    """A failure to read or write that may not happen again."""


def may_pass(error: BaseException) -> bool:
    """Whether another attempt is worth making."""
    cause = error.__cause__
    is_local = isinstance(error, FileError) and isinstance(cause, OSError) and not isinstance(cause, _LASTING)
    return isinstance(error, PassingError) or is_local


@contextmanager
def reported(url: str, verb: str, remedy: str = "check the path") -> Iterator[None]:
    """Turn the failures of a file system into one line. Each has error classes of its own."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        cause: BaseException = error
        status = getattr(error.__cause__, "status", None)
        if isinstance(error, FileNotFoundError) and is_web(url) and error.__cause__ and status != 404:
            cause = error.__cause__  # fsspec says this of every failure of a web server.
        reason = describe(cause) if isinstance(cause, OSError) else str(cause)
        if isinstance(cause, FileNotFoundError):
            reason = "No such file or directory"
        kind = FileError if isinstance(cause, _LASTING) else PassingError
        raise kind(f"{url}: cannot {verb}: {reason or type(cause).__name__}; {remedy}") from None


def persistently(attempt: Callable[[], R]) -> R:
    """Return attempt(), trying again after failures that may pass."""
    for seconds in RETRY_SECONDS:
        try:
            return attempt()
        except FileError as error:
            if not may_pass(error):
                raise
        time.sleep(seconds)
    return attempt()


def pieces(url: str, start: int = 0, stop: int | None = None, size: int = PIECE_BYTES) -> Iterator[bytes]:
    """Yield a range of a file's bytes, or without `stop` all of them, which needs no length and no ranges."""
    system, path = locate(url)
    with reported(url, "read"):
        if stop is not None:
            for offset in range(start, stop, size):
                end = min(offset + size, stop)
                data = system.cat_file(path, start=offset, end=end)
                if len(data) != end - offset:
                    raise OSError("the file has changed")
                yield data
            return
        with system.open(path, "rb", **({"block_size": 0} if is_web(url) else {})) as file:
            yield from iter(lambda: file.read(size), b"")


def stream_of(name: str, source: Iterator[bytes], offset: int = 0) -> Stream:
    """Return a stream that opens its source when it is first read."""
    held = memoryview(b"")

    def read(size: int) -> bytes:
        nonlocal held
        held = held or memoryview(next(source, b""))
        data, held = held[:size], held[size:]
        return bytes(data)

    return Stream(name, read, offset=offset)


def readable(url: str) -> Any:
    """Return what the library reads: a local path, which can be mapped, or else a stream."""
    return local_path(url) or stream_of(url, pieces(url))


class _RemoteFile:
    def __init__(self, url: str, file: Any) -> None:
        self._url, self._file = url, file

    def write(self, data: bytes) -> int:
        with reported(self._url, "write", "check the place"):
            self._file.write(data)
        # S3 takes 10,000 parts, so they grow with the file. Some stores need parts of one size.
        if getattr(getattr(self._file, "fs", None), "fixed_upload_size", None) is False:
            self._file.blocksize = max(self._file.blocksize, self._file.tell() // _EVEN_PARTS)
        return len(data)


@contextmanager
def writing(url: str, name: str = "") -> Iterator[Output]:
    """Yield an output that appears whole or not at all, as far as the file system can."""
    system, path = locate(url)
    if isinstance(system, LocalFileSystem):
        with open_output(path, name=name) as output:
            yield output
        return
    with reported(url, "write", "check the place"):
        file = system.open(path, "wb", autocommit=False)
    try:
        remote: Any = _RemoteFile(url, file)
        yield Output(url, remote)
        with reported(url, "write", "check the place"):
            file.close()
            file.commit()
    except BaseException:
        with suppress(Exception):
            file.discard()
        with suppress(Exception):
            file.closed = True  # Otherwise it would be flushed when it is collected.
        raise


def copy(url: str, output: Output) -> None:
    """Copy bytes that are already compressed as the output's name asks."""
    for data in pieces(url):
        output.write_encoded(data)


def size_of(url: str) -> int | None:
    with suppress(Exception):
        system, path = locate(url)
        return system.size(path) if is_url(url) or os.path.isfile(url) else None
    return None


def touch(url: str, place: str, remedy: str) -> None:
    """Write an empty file, or refuse its `place`."""
    if is_web(url):
        raise UsageError(f"{place}: a web address can only be read; {remedy}")
    system, path = locate(url)

    def attempt() -> None:
        with reported(place, "write", remedy):
            file = system.open(path, "wb", autocommit=False)
            file.close()
            file.commit()  # Not every file system can do this, and each output needs it.

    persistently(attempt)


def remove(url: str, recursive: bool = False) -> None:
    for _ in range(3):  # A cancelled task may still add its file.
        with suppress(Exception):
            system, path = locate(url)
            system.rm(path, recursive=recursive)
            return


def is_file(path: str) -> bool:
    """Whether a local output is, or will be, a regular file."""
    return path != "-" and not path.startswith("/dev/") and (os.path.isfile(path) or not os.path.exists(path))


def check_remote(outputs: list[str], inputs: list[Any]) -> None:
    """Refuse outputs that are among the inputs, or whose place cannot be written to."""
    places = {locate(url) for url in inputs if isinstance(url, str) and is_url(url)}
    for output in outputs:
        if locate(output) in places:
            raise UsageError(f"{output}: the output is also an input; write to another file")
    trial = f"{os.path.dirname(outputs[0])}/.lmkit-{uuid.uuid4().hex[:12]}"
    touch(trial, outputs[0], "write to a path or a bucket that the workers can reach")
    remove(trial)


def check_output(output: str, inputs: list[Any], binary: bool) -> None:
    """Refuse before the work what would be refused after it."""
    if (path := local_path(output)) is None:
        check_remote([output], inputs)
    elif is_file(path) or os.path.isdir(path) or path == "-":
        paths = [local_path(url) if isinstance(url, str) else url for url in inputs]
        with open_output(path, paths, trial=True) as opened:
            if binary:
                opened.require_binary()
