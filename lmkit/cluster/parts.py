"""The inputs as work for tasks: large files are cut into parts, and small ones share a task."""

import os
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from glob import has_magic
from itertools import chain
from typing import Any

from lmkit.cluster import urls
from lmkit.corpus.blocks import is_plain_text
from lmkit.corpus.reader import Reader
from lmkit.errors import FileError, UsageError
from lmkit.storage.kinds import HEAD_BYTES
from lmkit.storage.streams import open_stream

_TASK_BYTES = (1 << 18, 1 << 28)  # the least and the most
_TASKS_A_WORKER = 2


@dataclass(frozen=True)
class Part:
    """A whole file, or the lines of a text that start in a range of its bytes."""

    url: str
    size: int | None  # of the file; a web server may not tell
    span: tuple[int, int] | None = None

    def _line_start(self, offset: int) -> int:
        """Return where the first line at or after an offset starts, or the file's size."""
        if not offset:
            return 0
        position = offset - 1
        for data in urls.pieces(self.url, position, self.size, HEAD_BYTES):
            if b"\n" in data:
                return position + data.index(b"\n") + 1
            position += len(data)
        return position

    def source(self) -> Any:
        """Return what the library reads."""
        if self.span is None:
            return urls.readable(self.url)
        start, stop = map(self._line_start, self.span)

        def lines() -> Iterator[bytes]:
            data = b"\n"
            for data in urls.pieces(self.url, start, stop):
                yield data
            if not data.endswith(b"\n"):
                yield b"\n"

        name = f"{self.url} (from byte {start})" if start else self.url
        return urls.stream_of(name, lines(), plain_text=True)


def _listed(url: str) -> list[Part]:
    system, path = urls.locate(url)
    found: dict[str, Any]
    with urls.reported(url, "read"):
        if has_magic(path) and not urls.is_web(url) and not system.exists(path):
            found, root = system.glob(path, detail=True), ""
        elif (info := system.info(path))["type"] == "directory":
            found, root = system.find(path, detail=True), info["name"].rstrip("/")
        elif info["type"] == "other":
            raise UsageError(f"{url}: workers cannot read a pipe; with --cluster, give paths or URLs")
        else:
            return [Part(url, info.get("size"))]
    chained = "".join(url.partition("::")[1:]) if "://" in url.partition("::")[0] else ""
    parts = []
    for name, info in sorted(found.items()):
        is_hidden = "/." in (name.removeprefix(root) if root else "/" + os.path.basename(name))
        is_file = info["type"] == "file" or (info.get("islink") and system.isfile(name))
        if is_file and not is_hidden and not name.endswith("/"):
            own = system.unstrip_protocol(name) + chained if urls.is_url(url) else name
            parts.append(Part(own, system.size(name) if info.get("islink") else info["size"]))
    if not parts:
        raise FileError(f"{url}: cannot read: there are no files; check the path")
    return parts


def list_inputs(names: list[str]) -> list[Part]:
    """Return the files that paths, URLs, folders and patterns stand for. Hidden files are left out."""
    if "-" in names:
        raise UsageError("-: workers cannot read a pipe; with --cluster, give paths or URLs")
    return list(chain(*(urls.persistently(partial(_listed, urls.absolute(name))) for name in names)))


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


def is_json_lines(file: Part) -> bool:
    """Whether a file of records has one on each line and no header, unlike a table."""
    with open_stream(urls.readable(file.url)) as stream:
        return stream.head().removeprefix(BOM_UTF8).lstrip()[:1] in (b"{", b"")


def _can_be_cut(url: str, size: int, reader: Reader) -> bool:
    if reader.ids is not None or (urls.is_web(url) and not _serves_ranges(url)):
        return False
    head = b"".join(urls.pieces(url, 0, min(size, HEAD_BYTES)))
    has_lines = reader.field is None or head.removeprefix(BOM_UTF8).startswith(b"{")
    return has_lines and is_plain_text(head, reader.encoding)


def split(file: Part, part_bytes: int, reader: Reader) -> list[Part]:
    """Cut a large, uncompressed UTF-8 file of text or JSON Lines into parts. Any other file is one part."""
    size = file.size or 0
    if size <= part_bytes or not urls.persistently(partial(_can_be_cut, file.url, size, reader)):
        return [file]
    starts = range(0, size, part_bytes)
    return [Part(file.url, size, (start, min(start + part_bytes, size))) for start in starts]


def tasks_of(inputs: list[Part], n_workers: int, reader: Reader, whole: bool) -> list[list[Part]]:
    """Return the parts of each task, in order. With `whole`, no file is cut."""
    share = -(-sum(file.size or 0 for file in inputs) // (_TASKS_A_WORKER * n_workers))
    most = min(max(share, _TASK_BYTES[0]), _TASK_BYTES[1])
    tasks: list[list[Part]] = []
    filled = most
    for part in chain(*([file] if whole else split(file, most, reader) for file in inputs)):
        size = part.span[1] - part.span[0] if part.span else most if part.size is None else part.size
        if filled + size > most or not tasks:
            tasks.append([])
            filled = 0
        tasks[-1].append(part)
        filled += size
    return tasks
