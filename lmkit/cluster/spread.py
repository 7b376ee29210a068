"""A workspace whose `distribute` uses all the workers. One step runs the estimator, and asks the others."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from distributed import worker_client

from lmkit.cluster import parcels, tasks
from lmkit.cluster.parcels import Folder, Parcel
from lmkit.cluster.stages import Runner
from lmkit.runtime.workspace import Workspace

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_STEPS_A_WORKER = 4


def help_out(shared: Parcel, items: Parcel, wide: bool, folder: Folder, work: Workspace) -> list[Parcel]:
    task, value = tasks.opened_once("shared", shared, work)
    with folder.packing(work) as pack:
        return [pack(result) for result in work.distribute(task, value, items.open(work), wide)]


class ClusterWorkspace(Workspace):
    """For use within a step. `memory` is the limit of the steps that it starts."""

    def __init__(self, work: Workspace, memory: int | str | None, folder: Folder, n_workers: int) -> None:
        super().__init__(work.threads)
        self._memory, self._shared_folder, self._n_workers = memory, folder, n_workers
        self._last: tuple[Any, Any, Parcel] | None = None

    def _share(self, task: Any, shared: Any) -> Parcel:
        """Write what the tasks share, unless the call before did."""
        if self._last is None or self._last[0] is not task or self._last[1] is not shared:
            parcels.discard([self._last[2]] if self._last else [])
            self._last = task, shared, self._shared_folder.packed((task, shared), self)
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
        with tasks.giving_way() as warnings, worker_client() as client:
            runner = Runner(client, self._memory, self._shared_folder, self._n_workers, warnings, _ignore)
            done: list[list[Parcel]] = runner.map("estimating", help_out, calls)
        try:
            for i in range(len(items)):
                yield done[i % n_steps][i // n_steps].open(self)
                self.release_if_full()
        finally:
            parcels.discard([calls[0][1], *(step[0] for step in done)])


def _ignore(*_: Any) -> None:
    """The warnings reach the client with those of the step."""
