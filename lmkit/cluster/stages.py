"""Run the steps of a stage, one at a time on each worker.

Dask would give a worker as many steps as it has threads, and prefers the holder of their inputs. But a step
uses all of a worker's threads, so the queue is kept here, and the next step goes to whichever is free.
"""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

from lmkit.cluster import tasks, urls
from lmkit.cluster.packing import Folder
from lmkit.errors import Error
from lmkit.runtime.messages import log, progress

_POLL_SECONDS = 1.0  # how soon a worker that joins gets a step


@dataclass
class Runner:
    client: Any
    memory: int | str | None
    folder: Folder
    n_workers: int
    warnings: dict[str, str] = field(default_factory=dict)  # those that were passed on, by their cause
    warn: Callable[..., None] = log.warning
    seconds: dict[str | None, float] = field(default_factory=dict)  # the CPU time of each worker's steps
    reword: Callable[[str], str] = str  # is applied to the workers' messages

    def _submit(self, step: Callable[..., Any], arguments: tuple[Any, ...], worker: str | None) -> Any:
        """If its worker dies, Dask moves a step to another."""
        place = {} if worker is None else {"workers": [worker], "allow_other_workers": True}
        key = f"lmkit.{step.__name__}-{uuid.uuid4().hex}"
        return self.client.submit(_run, _Call(step, self.memory, self.folder, arguments), key=key, **place)

    def _free_workers(self, busy: Iterable[str | None]) -> list[str | None]:
        """Those that have worked least come first. Without any worker, one step waits in Dask."""
        workers, busy = self.client.nthreads(), list(busy)
        if not workers:
            return [] if busy else [None]
        return sorted(set(workers) - set(busy), key=lambda worker: (self.seconds.get(worker, 0), worker))

    def _value_of(self, result: tasks.StepResult | Error) -> Any:
        if isinstance(result, Error):
            raise type(result)(self.reword(result.for_command())) from None
        for cause, message in result.warnings.items():
            if cause not in self.warnings:
                self.warnings[cause] = message
                self.warn("%s", self.reword(message))
        return result.value

    def stream(self, what: str, step: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        """Yield step(*arguments, folder, work) for each tuple of arguments, in order."""
        calls = list(calls)
        waiting, failures = deque(range(len(calls))), Counter[int]()
        running: dict[str, tuple[Any, int, str | None]] = {}
        results: dict[int, tasks.StepResult | Error] = {}
        ended: SimpleQueue[Any] = SimpleQueue()

        def start_steps() -> None:
            free = self._free_workers(worker for _, _, worker in running.values()) if waiting else []
            for worker in free[: len(waiting)]:
                index = waiting.popleft()
                future = self._submit(step, calls[index], worker)
                running[future.key] = future, index, worker
                future.add_done_callback(lambda done: ended.put(done.key))

        def take_result() -> bool:
            try:
                future, index, worker = running.pop(ended.get(timeout=_POLL_SECONDS))
            except Empty:
                return False
            try:
                result = future.result()
            except urls.PassingError:
                if failures[index] == len(urls.RETRY_SECONDS):
                    raise
                time.sleep(urls.RETRY_SECONDS[failures[index]])
                failures[index] += 1
                waiting.appendleft(index)
                return False
            except Error as error:  # It waits for its turn, since an earlier step may fail too.
                results[index] = error
                return False
            results[index] = result
            self.seconds[worker] = self.seconds.get(worker, 0) + result.seconds
            return True

        try:
            with progress(what, len(calls), "task") as bar:
                for index in range(len(calls)):
                    start_steps()
                    while index not in results:
                        bar.advance(take_result())
                        start_steps()
                    yield self._value_of(results.pop(index))
        finally:
            for future, _, _ in running.values():
                future.release()

    def map(self, what: str, step: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        return list(self.stream(what, step, calls))

    def run(self, what: str, step: Callable[..., Any], *arguments: Any) -> Any:
        """Run one step, on one worker."""
        return self.map(what, step, [arguments])[0]


@dataclass(frozen=True, slots=True)
class _Call:
    """Dask looks into its arguments, and takes some tuples for tasks. It is given this one as it is."""

    step: Callable[..., Any]
    memory: int | str | None
    folder: Folder
    arguments: tuple[Any, ...]


def _run(call: _Call) -> tasks.StepResult:
    return tasks.run_step(call.step, call.memory, call.folder, *call.arguments)
