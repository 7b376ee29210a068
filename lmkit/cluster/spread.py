"""A workspace whose `distribute` uses all the workers. One step runs the estimator, and asks the others."""

import io
import math
import pickle
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from distributed import get_worker, worker_client

from lmkit._core.arrays import Array
from lmkit.cluster import packing, tasks
from lmkit.cluster.packing import Folder, Packed
from lmkit.cluster.stages import Runner
from lmkit.runtime.workspace import Workspace

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_Written = dict[int, tuple["weakref.ref[Array]", Packed]]  # by the array's id

_STEPS_A_WORKER = 4


class _Pickler(pickle.Pickler):
    """Puts a reference to a file in the place of each long array. `written` keeps those for later calls."""

    def __init__(self, file: io.BytesIO, written: _Written, folder: Folder, work: Workspace) -> None:
        super().__init__(file, 5)
        self._written, self._folder, self._work = written, folder, work

    def persistent_id(self, value: Any) -> Packed | None:
        if not isinstance(value, np.ndarray) or value.size < self._work.grain:
            return None
        known = self._written.get(id(value))
        if known is None or known[0]() is not value:
            known = self._written[id(value)] = weakref.ref(value), self._folder.packed(value, self._work)
        return known[1]


class _Unpickler(pickle.Unpickler):
    def __init__(self, packed: Packed, work: Workspace) -> None:
        super().__init__(io.BytesIO(packed.open(work)))
        self._work = work

    def persistent_load(self, packed: Packed) -> Any:
        return packed.open(self._work)


def run_items(shared: Packed, items: Packed, wide: bool, folder: Folder, work: Workspace) -> list[Packed]:
    task, value = tasks.remembered("shared", shared, lambda: _Unpickler(shared, work).load())
    with folder.packing(work) as pack:
        return [pack(result) for result in work.distribute(task, value, items.open(work), wide)]


class ClusterWorkspace(Workspace):
    """For use within a step. `memory` is the limit of the steps that it starts."""

    def __init__(self, work: Workspace, memory: int | str | None, folder: Folder, n_workers: int) -> None:
        super().__init__(work.threads)
        self._memory, self._shared_folder, self._n_workers = memory, folder, n_workers
        self._last: tuple[Any, Any, Packed] | None = None
        self._written: _Written = {}
        self._seconds: dict[str | None, float] = {}

    def _share(self, task: Any, shared: Any) -> Packed:
        """Write what the tasks share, but for what an earlier call wrote."""
        if self._last is None or self._last[0] is not task or self._last[1] is not shared:
            packing.discard([self._last[2]] if self._last else [])
            self._last, file = None, io.BytesIO()
            freed = [key for key, (array, _) in self._written.items() if array() is None]
            packing.discard([self._written.pop(key)[1] for key in freed])
            _Pickler(file, self._written, self._shared_folder, self).dump((task, shared))
            self._last = task, shared, self._shared_folder.packed(file.getvalue(), self)
        return self._last[2]

    def distribute(
        self, task: Callable[[S, T, Workspace], R], shared: S, items: Iterable[T], wide: bool = False
    ) -> Iterator[R]:
        items = list(items)
        n_steps = min(
            len(items) if wide else -(-len(items) // self.threads), _STEPS_A_WORKER * self._n_workers
        )
        if n_steps < 2 or self._n_workers < 2:
            with Workspace(self.threads) as alone:
                yield from alone.distribute(task, shared, items, wide)
            return
        common = self._share(task, shared)
        with self._shared_folder.packing(self) as pack:
            calls = [(common, pack(items[first::n_steps]), wide) for first in range(n_steps)]
        with tasks.waiting_for_steps() as warnings, worker_client() as client:
            self._seconds[get_worker().address] = math.inf  # This worker has more to do than any other.
            runner = Runner(
                client, self._memory, self._shared_folder, self._n_workers, warnings, _ignore, self._seconds
            )
            done: list[list[Packed]] = runner.map("estimating", run_items, calls)
        try:
            for i in range(len(items)):
                yield done[i % n_steps][i // n_steps].open(self)
                self.release_if_full()
        finally:
            packing.discard([calls[0][1], *(step[0] for step in done)])


def _ignore(*_: Any) -> None:
    """The warnings reach the client with those of the step."""
