"""Inputs, shards and outputs, as fsspec URLs that every worker can reach."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from lmkit.errors import UsageError
from lmkit.storage.kinds import HEAD_BYTES
from lmkit.storage.output import Output, open_output, unwritable
from lmkit.storage.streams import Stream, unreadable
from lmkit.text.decoding import is_plain_text

_COPY_BYTES = 1 << 22


def is_url(name: str) -> bool:
    return "://" in name


def absolute(name: str) -> str:
    """Workers have working directories of their own."""
    return name if is_url(name) else os.path.abspath(name)


def locate(url: str) -> tuple[Any, str]:
    """Return the file system and the path within it."""
    if not is_url(url):
        return LocalFileSystem(), url
    try:
        return fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise UsageError(f"{url}: {error}") from None


@contextmanager
def reading(url: str) -> Iterator[Any]:
    """Yield what the library reads: a local path, which can be mapped, or else a stream."""
    system, path = locate(url)
    if isinstance(system, LocalFileSystem):
        yield path
        return
    with system.open(path, "rb") as file:
        yield Stream(url, file.read)


@contextmanager
def writing(url: str) -> Iterator[Output]:
    """Yield an output that appears whole or not at all, as far as the file system can."""
    system, path = locate(url)
    if isinstance(system, LocalFileSystem):
        with open_output(path) as output:
            yield output
        return
    file = system.open(path, "wb", autocommit=False)
    try:
        with file:
            yield Output(url, file)
    except BaseException:
        file.discard()
        raise
    file.commit()


def copy(url: str, output: Output) -> None:
    """Copy bytes that are already compressed as the output's name asks."""
    system, path = locate(url)
    with system.open(path, "rb") as file:
        while data := file.read(_COPY_BYTES):
            output.write_encoded(data)


@dataclass(frozen=True)
class Shards:
    """A folder for the files that workers pass to each other."""

    url: str

    def new(self, suffix: str = "") -> str:
        """Every attempt at a task has its own file, so that a retry never meets half of one."""
        return f"{self.url}/{uuid.uuid4().hex}{suffix}"


@contextmanager
def shard_folder(parent: str) -> Iterator[Shards]:
    url = f"{absolute(parent).rstrip('/')}/lmkit-{uuid.uuid4().hex[:12]}"
    system, path = locate(url)
    try:
        system.mkdir(path, create_parents=False)
    except OSError as error:
        raise unwritable(parent, error, "give --temp-dir a folder that every worker can reach") from error
    try:
        yield Shards(url)
    finally:
        for _ in range(3):  # A cancelled task may still add its file.
            with suppress(OSError):
                system.rm(path, recursive=True)
                break


def _line_start(file: IO[bytes], offset: int) -> int:
    """Return where the first line at or after an offset starts, or the file's size."""
    if not offset:
        return 0
    position = file.seek(offset - 1)
    while data := file.read(HEAD_BYTES):
        if b"\n" in data:
            return position + data.index(b"\n") + 1
        position += len(data)
    return position


@dataclass(frozen=True)
class Part:
    """A whole file, or the lines of a text that start in a range of its bytes."""

    url: str
    span: tuple[int, int] | None = None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        if self.span is None:
            with reading(self.url) as source:
                yield source
            return
        system, path = locate(self.url)
        with system.open(path, "rb") as file:
            start, stop = (_line_start(file, offset) for offset in self.span)
            file.seek(start)
            ended = True

            def read(size: int) -> bytes:
                nonlocal ended
                data: bytes = file.read(min(size, stop - file.tell())) or b"\n" * (not ended)
                ended = not data or data.endswith(b"\n")
                return data

            yield Stream(f"{self.url} (from byte {start})" if start else self.url, read, plain_text=True)


def size_of(url: str) -> int:
    system, path = locate(url)
    try:
        if url == "-" or (isinstance(system, LocalFileSystem) and system.info(path)["type"] == "other"):
            raise UsageError(f"{url}: workers cannot read a pipe; with --cluster, give paths or URLs")
        return int(system.size(path))
    except OSError as error:
        raise unreadable(url, error) from error


def split(url: str, size: int, part_bytes: int, encoding: str | None) -> list[Part]:
    """Cut a large, uncompressed UTF-8 text into parts. Any other file is one part."""
    if size > part_bytes:
        system, path = locate(url)
        if is_plain_text(system.cat_file(path, 0, HEAD_BYTES), encoding):
            return [Part(url, (start, min(start + part_bytes, size))) for start in range(0, size, part_bytes)]
    return [Part(url)]
