"""Where the work runs, and where its columns live."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from lmkit._core import memory as kernels
from lmkit._core.arrays import Array, Ids, Unsigned
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.bounded import current_limit, requested_limit
from lmkit.runtime.cgroups import cpu_quota
from lmkit.runtime.limits import MAX_THREADS
from lmkit.runtime.temporary import TemporaryFolder

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")
W = TypeVar("W", bound="Workspace")

CACHE_LINE = 64
_UNLIMITED = 1 << 60


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, cpu_quota() or cores)


def ranges(size: int, grain: int) -> list[tuple[int, int]]:
    return [(start, min(start + grain, size)) for start in range(0, size, grain)]


class Workspace:
    """Runs tasks on threads, and allocates the columns that they work on.

    Under a `MemoryLimit`, columns that do not fit are mapped temporary files. Entering the workspace applies
    the limit of the `memory_limit` block around it. A workspace serves one call, so nothing keeps one.

    The workspace promises:

    - Ranges depend on `grain` and never on the number of threads, and results come back in order. So sums
      over them, and the bytes written, are the same with any number of threads.
    - Under a limit, it checks the resident memory after every task, and releases mapped pages when that is
      too high. Releasing loses no data; the pages are read again when they are next touched.

    Its callers promise:

    1. Whatever grows with the corpus is a NumPy array, and not `bytes`, a list or memory from `malloc`.
       Those from `empty`, `zeros`, `stored`, `converted`, `gather` and `tally` start on a cache line.
    2. Columns are best walked in the tasks of `each`, `map` or `stream`, since every whole-array expression
       costs a temporary file. A task touches about 24 MB at most.
    3. Random access to a column goes through `gather`, `tally`, `take` or `windows`. Other random access is
       slow, and may pass the limit, unless all that it reaches fits in memory.
    4. What must stay in memory comes from `scratch`, sized from `capacity`.
    5. A task writes only to its own range, starts no tasks, and takes well under a second, since Ctrl-C
       waits for it.

    Code that cannot keep 1 and 3 calls `require_memory` first, so that it fails early and clearly.
    """

    grain = 1 << 18  # items in a range

    def __init__(self, threads: int | None = None) -> None:
        if threads is not None:
            check_integer("threads", threads, 1, MAX_THREADS)
        self.wanted_threads = min(available_cores(), MAX_THREADS) if threads is None else int(threads)
        self.threads = self.wanted_threads
        self._fit_threads()
        self._entered: tuple[AbstractContextManager[None], ...] = ()
        self._pool: Executor | None = None

    def __enter__(self: W) -> W:
        block = requested_limit()
        block.__enter__()
        self._entered += (block,)
        self._fit_threads()
        return self

    def __exit__(self, *error: Any) -> None:
        block, self._entered = self._entered[-1], self._entered[:-1]
        try:
            self._close_pool()
        finally:
            block.__exit__(*error)

    def _fit_threads(self) -> None:
        if (limit := current_limit()) is not None:
            self.threads = limit.allow_threads(self.threads)

    @property
    def folder(self) -> TemporaryFolder:
        limit = current_limit()
        return TemporaryFolder(None) if limit is None else limit.folder

    def _checked(self, task: Callable[[T], R]) -> Callable[[T], R]:
        limit = current_limit()
        if limit is None:
            return task

        def run(item: T) -> R:
            result = task(item)
            limit.release_if_full()
            return result

        return run

    def _close_pool(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _submit(self, task: Callable[[T], R], item: T) -> Future[R]:
        try:
            if self._pool is None:
                from concurrent.futures import (
                    ThreadPoolExecutor,  # This fails once the main thread has ended.
                )

                self._pool = ThreadPoolExecutor(self.threads, "lmkit")
            return self._pool.submit(copy_context().run, task, item)
        except RuntimeError as error:
            if "shutdown" not in str(error):  # A thread's stack could not be mapped.
                raise MemoryError(str(error)) from None
        # Once the main thread has ended, as in an atexit handler, Python's pools take no more tasks.
        done: Future[R] = Future()
        done.set_result(task(item))
        return done

    def stream(
        self, task: Callable[[T], R], items: Iterable[T], pause: Callable[[T], bool] = lambda _: False
    ) -> Iterator[R]:
        """Yield task(item) in order, a few items ahead. After a `pause` item, yield all before reading on."""
        task = self._checked(task)
        if self.threads == 1:
            yield from map(task, items)
            return
        pending: deque[Future[R]] = deque()
        for item in items:
            if pause(item) and not pending:
                yield task(item)
                continue
            pending.append(self._submit(task, item))
            while len(pending) > (0 if pause(item) else 2 * self.threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Return task(item) for each item. Tasks start in the order given."""
        items = list(items)
        task = self._checked(task)
        if self.threads == 1 or len(items) <= 1:
            return [task(item) for item in items]
        return [future.result() for future in [self._submit(task, item) for item in items]]

    def distribute(
        self, task: "Callable[[S, T, Workspace], R]", shared: S, items: Iterable[T], wide: bool = False
    ) -> Iterator[R]:
        """Yield task(shared, item, workspace) in order. A cluster's workspace runs these on all its workers.

        So the arguments and results must pickle, and an array in `shared` must not have changed if a later
        call shares it again. A `wide` task gets all threads, and others get one each.
        """
        if wide:
            return (task(shared, item, self) for item in items)
        return self.stream(lambda item: task(shared, item, Workspace(1)), items)

    def each(self, task: Callable[[int, int], R], size: int) -> list[R]:
        """Return task(start, stop) for the ranges that make up 0 to size."""
        return self.map(lambda span: task(*span), ranges(size, self.grain))

    def empty(self, size: int, dtype: DTypeLike) -> Array:
        """Return a column that starts on a cache line."""
        return self._column(np.empty, size, dtype)

    def zeros(self, size: int, dtype: DTypeLike) -> Array:
        return self._column(np.zeros, size, dtype)

    def _column(self, allocate: Any, size: int, dtype: DTypeLike) -> Array:
        limit, length = current_limit(), int(size) * np.dtype(dtype).itemsize
        if limit is not None and limit.belongs_on_disk(length):
            return limit.folder.mapping(length).array().view(dtype)
        return self._aligned(allocate, size, dtype)

    @staticmethod
    def _aligned(allocate: Any, size: int, dtype: DTypeLike) -> Array:
        length = int(size) * np.dtype(dtype).itemsize
        raw = allocate(length + CACHE_LINE, np.uint8)
        start = -raw.ctypes.data % CACHE_LINE
        return raw[start : start + length].view(dtype)

    def scratch(self, size: int, dtype: DTypeLike) -> Array:
        """Return a column that is in memory, whatever the limit."""
        self.release()
        limit = current_limit()
        with nullcontext() if limit is None else limit.on_heap(int(size) * np.dtype(dtype).itemsize):
            return self._aligned(np.empty, size, dtype)

    def stored(self, values: Array) -> Array:
        """Return a short array as a column. A task may call this."""
        column = self.empty(len(values), values.dtype)
        column[:] = values
        return column

    def converted(self, column: Array, dtype: DTypeLike) -> Array:
        """Return the column with another type, or itself if it has that type."""
        if column.dtype == dtype:
            return column
        out = self.empty(len(column), dtype)
        self.each(lambda start, stop: np.copyto(out[start:stop], column[start:stop], "unsafe"), len(out))
        return out

    # These matter only under a memory limit.

    @property
    def capacity(self) -> int:
        """How many bytes are left for scratch columns."""
        limit = current_limit()
        return _UNLIMITED if limit is None else limit.capacity

    @property
    def window_bytes(self) -> int:
        """How many bytes of columns may be accessed at random."""
        limit = current_limit()
        return limit.window_bytes if limit is not None and limit.spilling else _UNLIMITED

    @property
    def spilling(self) -> bool:
        """Whether more is mapped than may be resident at once."""
        limit = current_limit()
        return limit is not None and limit.spilling

    def measure(self) -> None:
        """Treat the present resident memory as fixed overhead, and recompute the capacity."""
        if (limit := current_limit()) is not None:
            limit.measure()

    def keep_on_disk(self) -> None:
        """Make every later column a file, which leaves all the capacity to scratch columns and windows."""
        if (limit := current_limit()) is not None:
            limit.on_disk = True

    def release(self) -> None:
        """Release the resident pages of all mapped files."""
        if (limit := current_limit()) is not None:
            limit.release()

    def release_if_full(self) -> None:
        """Call `release` if the process is near its limit."""
        if (limit := current_limit()) is not None:
            limit.release_if_full()

    def windows(self, column: Array) -> Iterator[tuple[int, Array]]:
        """Yield (offset, part) for parts of a column that are small enough for random access."""
        for start, stop in ranges(len(column), max(1, self.window_bytes // column.itemsize)):
            if self.spilling:
                self.release()
            yield start, column[start:stop]

    def take(self, column: Array, indices: Array) -> Array:
        """Return column[indices] in memory, for a few indices."""
        out = np.zeros(len(indices), column.dtype)
        for base, window in self.windows(column):
            inside = np.flatnonzero((indices >= base) & (indices < base + len(window)))
            out[inside] = window[indices[inside] - base]
        return out

    def gather(self, column: Array, indices: Unsigned) -> Array:
        """Return column[indices], for a column of four-byte or eight-byte items."""
        out, bits = self.empty(len(indices), column.dtype), f"u{column.itemsize}"
        for base, window in self.windows(column):

            def task(start: int, stop: int, base: int = base, window: Array = window) -> None:
                kernels.gather(window.view(bits), base, indices[start:stop], out[start:stop].view(bits))

            self.each(task, len(indices))
        return out

    def tally(self, indices: Unsigned, size: int) -> Ids:
        """Return how often each of 0 to size occurs in indices."""
        out = self.zeros(size, np.uint32)
        for base, window in self.windows(out):

            def task(start: int, stop: int, base: int = base, window: Array = window) -> None:
                kernels.tally(window, base, indices[start:stop], self.threads > 1)

            self.each(task, len(indices))
        return out
