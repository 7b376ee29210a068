"""How a step runs on a worker: one at a time, on all its threads, and within its memory."""

import logging
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import get_worker

from lmkit.cluster import urls
from lmkit.cluster.packing import Folder, Packed
from lmkit.errors import FileError
from lmkit.runtime.bounded import limit_for
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace

T = TypeVar("T")

_MEMORY_SHARE = 0.6  # of a worker's limit, from which on Dask starts to spill, pause and kill


@dataclass(frozen=True)
class StepResult:
    """A step's result, the first warning for each cause, and the CPU time that it took."""

    value: Any
    warnings: dict[str, str]
    seconds: float


class _RunningStep(logging.Handler):
    """A step's hold on the worker, during which the warnings and the CPU time are its own."""

    _taken = threading.Lock()
    present: "_RunningStep"

    def __init__(self, step: str) -> None:
        super().__init__(logging.WARNING)
        self._step, self._start = step, 0.0
        self.warnings: dict[str, str] = {}
        self.seconds = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        cause = re.sub(r"[0-9]", "", message)[-40:]  # Places come first, and figures differ between steps.
        self.warnings.setdefault(cause, message)

    def begin(self) -> None:
        self._taken.acquire()
        _RunningStep.present, self._start = self, time.process_time()
        log.addHandler(self)

    def end(self) -> None:
        log.removeHandler(self)
        taken = time.process_time() - self._start
        self.seconds += taken
        cpu_seconds[self._step] += taken
        self._taken.release()


cpu_seconds: dict[str, float] = defaultdict(float)  # of each kind of step on this worker, for the benchmark
_remembered: dict[str, tuple[Any, Any]] = {}


def remembered(role: str, key: Any, make: Callable[[], T]) -> T:
    """Return make(), which a worker does once for all the steps that need it. It keeps one value a role."""
    if role not in _remembered or _remembered[role][0] != key:
        _remembered.pop(role, None)
        _remembered[role] = key, make()
    return _remembered[role][1]


def opened_once(role: str, packed: Packed, work: Workspace) -> Any:
    return remembered(role, packed, lambda: packed.open(work))


def forget() -> None:
    """Let go of what was remembered, which may hold the disk space of files that have been removed."""
    _remembered.clear()


@contextmanager
def waiting_for_steps() -> Iterator[dict[str, str]]:
    """Let other steps run on this worker while the present one waits for them. Yield its warnings."""
    running = _RunningStep.present
    running.end()
    try:
        yield running.warnings
    finally:
        running.begin()


def run_step(
    step: Callable[..., Any], memory: int | str | None, folder: Folder, *arguments: Any
) -> StepResult:
    """Return step(*arguments, folder, work)."""
    worker, running = get_worker(), _RunningStep(step.__name__)
    if memory is None and worker.memory_manager.memory_limit:
        memory = int(_MEMORY_SHARE * worker.memory_manager.memory_limit)
    running.begin()
    try:
        folder.require()
        with limit_for(memory, worker.local_directory).applied(), Workspace(worker.state.nthreads) as work:
            value = step(*arguments, folder, work)
    except FileError as error:
        if urls.may_pass(error):  # An error's cause may not reach the client.
            raise urls.PassingError(error.for_command()) from None
        raise
    finally:
        running.end()
    return StepResult(value, running.warnings, running.seconds)
