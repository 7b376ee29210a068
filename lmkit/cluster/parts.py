"""The inputs as work for tasks: large files are cut into parts, and small ones share a task."""

import os
import re
from codecs import BOM_UTF8
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from glob import has_magic
from itertools import chain
from typing import Any, TypeVar

from lmkit._core.text import count_line_feeds
from lmkit.cluster import urls
from lmkit.corpus import blocks
from lmkit.corpus.blocks import is_plain_text
from lmkit.corpus.reader import Reader
from lmkit.errors import FileError, UsageError
from lmkit.storage.kinds import HEAD_BYTES

_MOST_TASK_BYTES = 1 << 28
# Hidden files, and the marks that Spark leaves beside its data.
_HIDDEN = re.compile(r"/\.|/_(SUCCESS|(common_)?metadata|(started|committed)_[0-9]+)$")
_TASKS_A_WORKER = 2

T = TypeVar("T")


@dataclass(frozen=True)
class FilePart:
    """A whole file, or the lines of a text that end in a range of its bytes."""

    url: str
    size: int | None  # of the file; a web server may not tell
    span: tuple[int, int] | None = None
    name: str = ""  # as the user gave it

    @property
    def length(self) -> int | None:
        return self.size if self.span is None else self.span[1] - self.span[0]

    def _line_start(self, offset: int) -> int:
        """Return where the line starts that has the byte at an offset."""
        for stop in range(offset, 0, -HEAD_BYTES):
            start = max(0, stop - HEAD_BYTES)
            if end := b"".join(urls.pieces(self.url, start, stop)).rfind(b"\n") + 1:
                return start + end
        return 0

    def source(self) -> Any:
        """Return what the library reads."""
        if self.span is None:
            return urls.readable(self.url)
        start, stop = (offset if offset == self.size else self._line_start(offset) for offset in self.span)
        name = f"{self.url} (from byte {start})" if start else self.url
        return urls.stream_of(name, urls.pieces(self.url, start, stop), offset=start)


def as_on_one_machine(files: list[FilePart], message: str) -> str:
    """Give a worker's message the user's names of the files, and line numbers that count from their start."""
    if place := re.match(r"(.*?) \(from byte ([0-9]+)\)(?::([0-9]+))?", message):
        line = ""
        if place[3]:
            line = f":{int(place[3]) + sum(map(count_line_feeds, urls.pieces(place[1], 0, int(place[2]))))}"
        message = place[1] + line + message[place.end() :]
    for file in files:
        message = message.replace(f"{file.url}:", f"{file.name}:")
    return message


def _listed(given: str) -> list[FilePart]:
    url = urls.absolute(given)
    system, path = urls.locate(url)
    found: dict[str, Any]
    with urls.reported(given, "read"):
        if has_magic(path) and not urls.is_web(url) and not system.exists(path):
            found, root = system.glob(path, detail=True), ""
        elif (info := system.info(path))["type"] == "directory":
            found, root = system.find(path, detail=True), info["name"].rstrip("/")
        elif info["type"] == "other":
            raise UsageError(f"{given}: workers cannot read a pipe; with --cluster, give paths or URLs")
        else:
            return [FilePart(url, info.get("size"), name=given)]
    parts = []
    for name, info in sorted(found.items()):
        below = name.removeprefix(root) if root else "/" + os.path.basename(name)
        is_file = info["type"] == "file" or (info.get("islink") and system.isfile(name))
        if is_file and not _HIDDEN.search(below) and not name.endswith("/"):
            whole = urls.sibling(url, name)
            size = system.size(name) if info.get("islink") else info["size"]
            parts.append(FilePart(whole, size, name=whole))
    if not parts:
        raise FileError(f"{given}: cannot read: there are no files; check the path")
    return parts


def list_inputs(names: list[str]) -> list[FilePart]:
    """Return the files that paths, URLs, folders and patterns stand for. Hidden files are left out."""
    if "-" in names:
        raise UsageError("-: workers cannot read a pipe; with --cluster, give paths or URLs")
    return list(chain(*(urls.persistently(partial(_listed, name)) for name in names)))


def one_file(name: str) -> str:
    """Return a file's name for the workers, or refuse it."""
    found = list_inputs([name])
    if len(found) > 1:
        raise UsageError(f"{name}: these are {len(found):,} files, where one is expected; name that one")
    return found[0].url


def _serves_ranges(url: str) -> bool:
    """A web server may answer a request for a range with the whole file."""
    system, path = urls.locate(url)
    with urls.reported(url, "read"), system.open(path, block_size=0, headers={"Range": "bytes=1-1"}) as file:
        return len(file.read(2) + file.read(1)) == 1


def _can_be_cut(url: str, size: int, reader: Reader) -> bool:
    if reader.options.ids is not None or (urls.is_web(url) and not _serves_ranges(url)):
        return False
    head = b"".join(urls.pieces(url, 0, min(size, HEAD_BYTES)))
    if reader.options.field is None:
        has_lines = not reader.options.split_sentences  # A cut could fall inside a sentence of prose.
    else:
        has_lines = head.removeprefix(BOM_UTF8).startswith(b"{")
    return has_lines and is_plain_text(head, reader.options.encoding)


def split(file: FilePart, part_bytes: int, reader: Reader) -> list[FilePart]:
    """Cut a large, uncompressed UTF-8 file of sentences or JSON Lines into parts. Others stay whole."""
    size = file.size or 0
    if size <= part_bytes or not urls.persistently(partial(_can_be_cut, file.url, size, reader)):
        return [file]
    starts = range(0, size, part_bytes)
    return [replace(file, span=(start, min(start + part_bytes, size))) for start in starts]


def task_bytes(inputs: list[FilePart], n_workers: int) -> int:
    """Return how much a task reads. Parts end where blocks do, so compressed output is as on one machine."""
    share = sum(file.size or 0 for file in inputs) // (_TASKS_A_WORKER * n_workers)
    return min(-(-max(share, 1) // blocks.BLOCK_BYTES) * blocks.BLOCK_BYTES, _MOST_TASK_BYTES)


def bundled(items: Iterable[tuple[T, int | None]], most: int) -> list[list[T]]:
    """Group neighbours up to a size. An item of unknown size stays alone."""
    bundles: list[list[T]] = []
    filled = most
    for item, size in items:
        if filled + (most if size is None else size) > most or not bundles:
            bundles.append([])
            filled = 0
        bundles[-1].append(item)
        filled += most if size is None else size
    return bundles


def tasks_of(inputs: list[FilePart], n_workers: int, reader: Reader) -> list[list[FilePart]]:
    """Return the parts of each task, in order."""
    most = task_bytes(inputs, n_workers)
    return bundled(((part, part.length) for file in inputs for part in split(file, most, reader)), most)
