"""A workspace that holds the process to a memory limit.

Columns that do not fit are temporary files, mapped into memory. Their pages are released whenever the
process nears its limit. The docstring of `Workspace` has the contract that makes this work.
"""

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from lmkit._core.arrays import Array
from lmkit._core.mapping import Mapping, trim_heap
from lmkit.runtime.memory import free_memory, resident_memory, show_size
from lmkit.runtime.messages import log
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.runtime.workspace import Workspace

T = TypeVar("T")
R = TypeVar("R")

_DEFAULT_SHARE = 0.8  # of the free memory
_TASK_BYTES = 24 << 20  # what a task may add before the next check
_BYTES_PER_THREAD = 96 << 20  # A smaller limit gets fewer threads.
_LEAST_CAPACITY = 24 << 20
_COLUMN_SHARE = 0.7  # of the capacity, for columns in memory
_WINDOW_SHARE = 0.7  # of what they leave
_SMALLEST_FILE = 1 << 16


@dataclass
class _Ledger:
    """What the copies of a workspace share."""

    ceiling: int = 0  # the resident size at which mapped pages are released
    capacity: int = 0  # what the interpreter and the vocabulary leave of that
    held: dict[int, int] = field(default_factory=dict)  # the sizes of the columns in memory, by their id
    mappings: "weakref.WeakSet[Mapping]" = field(default_factory=weakref.WeakSet)
    on_disk: bool = False  # every new column is a file
    warned: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


class BoundedWorkspace(Workspace):
    """Holds the process to `limit` bytes, or to a share of the free memory, by spilling to `folder`."""

    def __init__(self, threads: int | None, limit: int | None, folder: TemporaryFolder) -> None:
        super().__init__(threads)
        self.limit = resident_memory() + int(_DEFAULT_SHARE * free_memory()) if limit is None else limit
        self.threads = max(1, min(self.threads, self.limit // _BYTES_PER_THREAD))
        self.folder, self._ledger = folder, _Ledger(warned=limit is None)
        self._set_capacity()

    def _set_capacity(self) -> None:
        ledger, fixed = self._ledger, resident_memory()
        ledger.capacity = max(_LEAST_CAPACITY, self.limit - self.threads * _TASK_BYTES - fixed)
        ledger.ceiling = fixed + ledger.capacity

    def measure(self) -> None:
        self.release()
        self._set_capacity()
        needed = self._ledger.ceiling + self.threads * _TASK_BYTES
        if needed > self.limit and not self._ledger.warned:
            self._ledger.warned = True
            log.warning(
                "--memory %s is too little for Python, the vocabulary and the least buffers; using up to %s",
                *map(show_size, (self.limit, needed)),
            )

    @property
    def capacity(self) -> int:
        return max(_LEAST_CAPACITY // 4, self._ledger.capacity - sum(self._ledger.held.copy().values()))

    @property
    def window_bytes(self) -> int:
        return int(_WINDOW_SHARE * self.capacity) if self.spilling else super().window_bytes

    @property
    def spilling(self) -> bool:
        return bool(self._ledger.mappings)

    def keep_on_disk(self) -> None:
        self._ledger.on_disk = True

    def watch(self, array: Array) -> None:
        owner: Any = array
        while owner is not None and not isinstance(owner, Mapping):
            owner = owner.obj if isinstance(owner, memoryview) else getattr(owner, "base", None)
        if owner is not None:
            with self._ledger.lock:
                self._ledger.mappings.add(owner)

    def release(self) -> None:
        with self._ledger.lock:
            mappings = list(self._ledger.mappings)
        for mapping in mappings:
            mapping.release()
        if mappings or self._ledger.on_disk or resident_memory() > self.limit // 4:
            trim_heap()

    def release_if_full(self) -> None:
        if self.spilling and resident_memory() > self._ledger.ceiling:
            self.release()

    def _checked(self, task: Callable[[T], R]) -> Callable[[T], R]:
        def run(item: T) -> R:
            result = task(item)
            self.release_if_full()
            return result

        return run

    def stream(
        self, task: Callable[[T], R], items: Iterable[T], pause: Callable[[T], bool] = lambda _: False
    ) -> Iterator[R]:
        return super().stream(self._checked(task), items, pause)

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return super().map(self._checked(task), items)

    def _held(self, column: Array) -> Array:
        owner, held = column.base, self._ledger.held
        held[id(owner)] = column.nbytes
        weakref.finalize(owner, held.pop, id(owner))
        if self.spilling and resident_memory() + column.nbytes > self._ledger.ceiling:
            self.release()
        return column

    def _column(self, allocate: Callable[[int, DTypeLike], Array], size: int, dtype: DTypeLike) -> Array:
        length, ledger = int(size) * np.dtype(dtype).itemsize, self._ledger
        fits = self.capacity - length >= (1 - _COLUMN_SHARE) * ledger.capacity and not ledger.on_disk
        if fits or length < _SMALLEST_FILE:
            return self._held(allocate(size, dtype))
        column = self.folder.mapping(length).array().view(dtype)
        self.watch(column)
        return column

    def empty(self, size: int, dtype: DTypeLike) -> Array:
        return self._column(super().empty, size, dtype)

    def zeros(self, size: int, dtype: DTypeLike) -> Array:
        return self._column(super().zeros, size, dtype)

    def scratch(self, size: int, dtype: DTypeLike) -> Array:
        self.release()
        return self._held(super().empty(size, dtype))
