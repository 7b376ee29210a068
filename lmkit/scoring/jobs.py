"""A job is a function of a part of the inputs, whose results are combined in order.

`score`, `filter`, `select`, `tokenize` and `restore` are written once, against `Executor`. This one runs a
job on the threads of the process, and lmkit/cluster/executor.py runs it on Dask.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from enum import Enum
from functools import partial
from itertools import chain, groupby, repeat
from typing import Any, TypeVar

from lmkit.corpus.blocks import BLOCK_BYTES
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input, Sentences, Source, names_of
from lmkit.corpus.writing import Piece, record_writer
from lmkit.errors import DataError, UsageError
from lmkit.runtime.immutable import immutable
from lmkit.runtime.temporary import Spool, TemporaryFolder
from lmkit.runtime.workspace import Workspace
from lmkit.storage.compression import SUFFIXES, compression_suffix
from lmkit.storage.output import Output, Target, is_folder, names_in_folder, open_output, staged
from lmkit.storage.streams import Stream, open_stream

R = TypeVar("R")
# A task is called with a part's inputs, a workspace and the part's details. It must pickle.
Task = Callable[..., Iterator[R]]


class Division(Enum):
    """Where the inputs may be divided among workers."""

    LINES = "between any two lines"
    FILES = "between files, since a line depends on those before it"
    NONE = "nowhere, since the output numbers the lines"


@immutable
class Part:
    openers: Sequence[Callable[[], Input]]
    output: int  # the number of the output that it goes to
    size: int | None = None  # in bytes, if that is known

    def inputs(self) -> list[Input]:
        return [opener() for opener in self.openers]


@immutable
class Outputs:
    """One output, or one for each input. Each of those has a file for each bucket."""

    names: list[list[str]]
    places: list[list[Target]]  # where each file is written until all are complete
    by_input: bool

    def compression(self, number: int) -> str | None:
        place = self.places[number][0]
        if isinstance(place, Output):
            return place.compression
        return SUFFIXES.get(compression_suffix(self.names[number][0]))


def _rereadable(item: Input, folder: TemporaryFolder) -> Callable[[], Input]:
    """Return a function that gives an input anew each time. A pipe is first copied to a temporary file."""
    if isinstance(item, Sentences):
        held = replace(item, items=list(item.items)) if isinstance(item.items, Iterator) else item
        return lambda: held
    path = os.path.abspath(item) if isinstance(item, (str, os.PathLike)) and item != "-" else ""
    if os.path.isfile(path) and not path.startswith(("/dev/std", "/dev/fd/", "/proc/")):
        return lambda: item
    spool = Spool(folder)
    with open_stream(item) as stream:
        for data in iter(lambda: stream.read(BLOCK_BYTES), b""):
            spool.append(data)

    def again() -> Stream:
        done = 0

        def read(size: int) -> bytes:
            nonlocal done
            data = spool.read(done, done + size)
            done += len(data)
            return data

        return Stream(stream.name, read)

    return again


def _same(item: Input) -> Input:
    return item


def _stamp(item: Input) -> tuple[int, ...] | None:
    """Return what changes whenever a file does."""
    if not isinstance(item, (str, os.PathLike)) or item == "-" or not os.path.isfile(item):
        return None
    status = os.stat(item)
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def changed_input(inputs: list[Input]) -> DataError:
    return DataError(f"{names_of(inputs)}: the input changed while it was read; try again")


def write_pieces(outputs: Iterable[Output], blocks: Iterable[tuple[list[Piece], R]]) -> Iterator[R]:
    """Write each block's pieces, one to each output, and yield what came with them."""
    with ExitStack() as stack:
        writers = [stack.enter_context(record_writer(output)) for output in outputs]
        for pieces, result in blocks:
            for writer, piece in zip(writers, pieces, strict=True):
                writer.write(piece)
            yield result


class Executor:
    """Some inputs, and the means to run jobs on them."""

    def __init__(self, inputs: list[Input]) -> None:
        self.inputs = inputs
        self._openers: list[Callable[[], Input]] = [partial(_same, item) for item in inputs]
        self._stamps: list[tuple[int, ...] | None] | None = None

    def _reopeners(self, folder: TemporaryFolder) -> list[Callable[[], Input]]:
        return [_rereadable(item, folder) for item in self.inputs]

    def hold(self, folder: TemporaryFolder) -> None:
        """Make the inputs fit to be read more than once."""
        if self._stamps is None:
            self._stamps = list(map(_stamp, self.inputs))
            self._openers = self._reopeners(folder)

    def require_unchanged(self) -> None:
        for item, stamp in zip(self.inputs, self._stamps or (), strict=False):
            if _stamp(item) != stamp:
                raise changed_input([item])

    def divide(self, reader: Reader, division: Division, by_input: bool = False) -> list[Part]:
        if by_input:
            return [Part([opener], number) for number, opener in enumerate(self._openers)]
        return [Part(self._openers, 0)]

    def map(
        self,
        what: str,
        task: Task[R],
        parts: list[Part],
        work: Workspace,
        details: Iterable[tuple[Any, ...]] = (),
    ) -> Iterator[Iterable[R]]:
        """Yield each part's results, in order. `what` names the stage."""
        for part, detail in zip(parts, details or repeat(()), strict=False):
            yield task(part.inputs(), work, *detail)

    def _staged(self, folder: str, paths: list[str]) -> AbstractContextManager[list[str]]:
        return staged(folder, paths)

    def _opened(self, path: Target) -> AbstractContextManager[Output | str]:
        return open_output(path)

    @contextmanager
    def outputs(self, path: Target, buckets: Sequence[str] = ()) -> Iterator[Outputs]:
        """Open the outputs before the work. All of them appear when the block succeeds, or none does."""
        if not buckets and not is_folder(path):
            with self._opened(path) as output:
                yield Outputs([[output if isinstance(output, str) else output.name]], [[output]], False)
            return
        if not isinstance(path, (str, os.PathLike)) or path == "-":
            raise UsageError("each bucket is a folder; name the folder for them all, as in -o DIR")
        files = ["standard-input"] if buckets and self.inputs == ["-"] else names_in_folder(self.inputs)
        names = [[os.path.join(path, bucket, file) for bucket in buckets or [""]] for file in files]
        with self._staged(os.fspath(path), list(chain(*names))) as drafts:
            places = iter(drafts)
            yield Outputs(names, [[next(places) for _ in row] for row in names], True)

    def write(
        self,
        task: Task[tuple[list[Piece], R]],
        parts: list[Part],
        outputs: Outputs,
        work: Workspace,
        details: Iterable[tuple[Any, ...]] = (),
    ) -> Iterator[R]:
        """Write the pieces that a task yields, and yield what comes with them.

        The task's first detail is the compression of its output.
        """
        details = [
            (outputs.compression(part.output), *detail)
            for part, detail in zip(parts, details or repeat(()), strict=False)
        ]
        yield from self._write(task, parts, outputs, work, details)

    def _write(
        self,
        task: Task[tuple[list[Piece], R]],
        parts: list[Part],
        outputs: Outputs,
        work: Workspace,
        details: list[tuple[Any, ...]],
    ) -> Iterator[R]:
        results = zip(parts, self.map("scoring", task, parts, work, details), strict=True)
        for number, group in groupby(results, lambda result: result[0].output):
            with ExitStack() as stack:
                pairs = zip(outputs.places[number], outputs.names[number], strict=True)
                files = [stack.enter_context(open_output(place, name=name)) for place, name in pairs]
                yield from write_pieces(files, chain.from_iterable(blocks for _, blocks in group))

    def write_all(
        self, task: Task[Piece], reader: Reader, division: Division, path: Target, work: Workspace
    ) -> None:
        """Write the pieces of a task that takes its output's compression."""
        with self.outputs(path) as outputs:
            parts = self.divide(reader, division, outputs.by_input)
            deque(self.write(partial(_one_piece, task), parts, outputs, work), 0)


def _one_piece(task: Task[Piece], *arguments: Any) -> Iterator[tuple[list[Piece], None]]:
    return (([piece], None) for piece in task(*arguments))


def executor_of(source: Source | Executor, inputs_in: Callable[[Source], list[Input]]) -> Executor:
    """A cluster passes its own executor as the source."""
    return source if isinstance(source, Executor) else Executor(inputs_in(source))
