"""How a step runs on a worker: one at a time, on all its threads, and within its memory."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from distributed import get_worker

from lmkit.api.options import CountingOptions
from lmkit.runtime.messages import log

_MEMORY_SHARE = 0.6  # of a worker's limit, from which on Dask starts to spill, pause and kill
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Noted:
    """A step's result, with the warnings of all steps that led to it."""

    value: Any
    warnings: dict[str, str]  # the first message for each cause


class _Notes(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings: dict[str, str] = {}

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        self.warnings.setdefault(message[-40:], message)

    def unwrap(self, argument: Any) -> Any:
        if isinstance(argument, list):
            return [self.unwrap(item) for item in argument]
        if isinstance(argument, Noted):
            self.warnings = argument.warnings | self.warnings
            return argument.value
        return argument


def run_step(step: Callable[..., Any], memory: int | str | None, *arguments: Any) -> Noted:
    """Return step(*arguments, work)."""
    worker, notes = get_worker(), _Notes()
    limit = worker.memory_manager.memory_limit
    options = CountingOptions(threads=worker.state.nthreads, memory=memory, temp_dir=worker.local_directory)
    if memory is None and limit:
        options = replace(options, memory=int(_MEMORY_SHARE * limit))
    with _one_at_a_time:
        log.addHandler(notes)
        try:
            with options.workspace() as work:
                value = step(*map(notes.unwrap, arguments), work)
        finally:
            log.removeHandler(notes)
    return Noted(value, notes.warnings)
