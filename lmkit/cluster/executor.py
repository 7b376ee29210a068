"""Run the jobs of lmkit/scoring/jobs.py on Dask. The results come back through the job's folder."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cached_property
from itertools import chain, repeat
from typing import Any, TypeVar

from lmkit.cluster import tasks, urls
from lmkit.cluster.packing import Folder, Packed
from lmkit.cluster.parts import FilePart, bundled, split, task_bytes
from lmkit.cluster.stages import Runner
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input
from lmkit.corpus.writing import Piece
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.jobs import Division, Executor, Outputs, Part, Task, write_pieces
from lmkit.storage.output import Output, Target

R = TypeVar("R")


def run_parts(
    task: Packed, parts: Packed, in_pairs: bool, folder: Folder, work: Workspace
) -> list[list[Any]]:
    """Return each part's packed results. With `in_pairs`, the two halves of each are packed apart."""
    function = tasks.opened_once("task", task, work)
    with folder.packing(work) as pack:
        return [
            [
                tuple(map(pack, result)) if in_pairs else pack(result)
                for result in function(part.inputs(), work, *detail)
            ]
            for part, detail in parts.open(work)
        ]


def assemble(
    outputs: list[tuple[list[str], list[str], list[Packed]]], folder: Folder, work: Workspace
) -> None:
    """Write outputs, each given by its files' places, their names, and its pieces."""
    for places, names, pieces in outputs:
        with ExitStack() as stack:
            files = [stack.enter_context(urls.writing(*pair)) for pair in zip(places, names, strict=True)]
            deque(write_pieces(files, ((packed.open(work), None) for packed in pieces)), 0)
            folder.require()  # A job that was interrupted leaves the old output.


class DaskExecutor(Executor):
    """`start` connects to the cluster. That waits until there is work, so that a mistake shows at once."""

    def __init__(self, files: list[FilePart], others: list[str], start: Callable[[], Runner]) -> None:
        super().__init__([file.name for file in files])
        self._files = files
        self._others = others  # the URLs of all else that is read
        self._start = start

    @cached_property
    def _runner(self) -> Runner:
        return self._start()

    @cached_property
    def _task_bytes(self) -> int:
        return task_bytes(self._files, self._runner.n_workers)

    def _reopeners(self, folder: TemporaryFolder) -> list[Callable[[], Input]]:
        return [file.source for file in self._files]

    def divide(self, reader: Reader, division: Division, by_input: bool = False) -> list[Part]:
        if division is Division.NONE and not by_input:
            return [Part([file.source for file in self._files], 0)]
        return [
            Part([part.source], number if by_input else 0, part.length)
            for number, file in enumerate(self._files)
            for part in (split(file, self._task_bytes, reader) if division is Division.LINES else [file])
        ]

    def _packed_results(
        self,
        what: str,
        task: Task[Any],
        parts: list[Part],
        work: Workspace,
        details: Iterable[tuple[Any, ...]],
        in_pairs: bool,
    ) -> Iterator[list[Any]]:
        calls = zip(parts, details or repeat(()), strict=False)
        bundles = bundled(((call, call[0].size) for call in calls), self._task_bytes)
        with self._runner.folder.packing(work) as pack:
            shared = pack(task)
            steps = [(shared, pack(bundle), in_pairs) for bundle in bundles]
        return chain.from_iterable(self._runner.stream(what, run_parts, steps))

    def map(
        self,
        what: str,
        task: Task[R],
        parts: list[Part],
        work: Workspace,
        details: Iterable[tuple[Any, ...]] = (),
    ) -> Iterator[Iterable[R]]:
        for results in self._packed_results(what, task, parts, work, details, in_pairs=False):
            yield (packed.open(work) for packed in results)

    def _remote(self, paths: list[str]) -> list[str]:
        urls.check_remote(paths, [*self._others, *(file.url for file in self._files)])
        return paths

    def _staged(self, folder: str, paths: list[str]) -> AbstractContextManager[list[str]]:
        """An object store cannot rename. There, nothing is written until all inputs have been scored."""
        if (local := urls.local_path(folder)) is None:
            return nullcontext(self._remote(paths))
        return super()._staged(local, [urls.local_path(path) or path for path in paths])

    def _opened(self, path: Target) -> AbstractContextManager[Output | str]:
        assert isinstance(path, str)
        if (local := urls.local_path(path)) is None:
            return nullcontext(self._remote([path])[0])
        return super()._opened(local)

    def _write(
        self,
        task: Task[tuple[list[Piece], R]],
        parts: list[Part],
        outputs: Outputs,
        work: Workspace,
        details: list[tuple[Any, ...]],
    ) -> Iterator[R]:
        """This process writes an output that it has open, and the workers write all others."""
        if isinstance(outputs.places[0][0], Output):
            yield from super()._write(task, parts, outputs, work, details)
            return
        pieces: list[list[Packed]] = [[] for _ in outputs.places]
        for part, results in zip(
            parts, self._packed_results("scoring", task, parts, work, details, in_pairs=True), strict=True
        ):
            for packed_pieces, result in results:
                pieces[part.output].append(packed_pieces)
                yield result.open(work)
        self.require_unchanged()
        sizes = [file.size for file in self._files]
        bundles = bundled(
            zip(zip(outputs.places, outputs.names, pieces, strict=True), sizes, strict=False),
            self._task_bytes,
        )
        self._runner.map("writing", assemble, [(bundle,) for bundle in bundles])
