"""Where the work runs, and where its columns live."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from lmkit._core import columns
from lmkit._core.arrays import Array, Ids, Unsigned
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.limits import MAX_THREADS
from lmkit.runtime.temporary import TemporaryFolder
from lmkit.runtime.threads import affordable_threads, new_pool

T = TypeVar("T")
R = TypeVar("R")
W = TypeVar("W", bound="Workspace")

CACHE_LINE = 64
_UNLIMITED = 1 << 60


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def ranges(size: int, grain: int) -> list[tuple[int, int]]:
    return [(start, min(start + grain, size)) for start in range(0, size, grain)]


class Workspace:
    """Runs tasks on threads, and allocates the columns that they work on.

    This class keeps every column in memory. `BoundedWorkspace` holds the process to a memory limit, by
    making columns mapped temporary files. Code that keeps the contract below runs unchanged under both.

    The workspace promises:

    - Ranges depend on `grain` and never on the number of threads, and results come back in order. So sums
      over them, and the bytes written, are the same with any number of threads.
    - Under a limit, it checks the resident memory after every task, and releases mapped pages when that is
      too high. Releasing loses no data; the pages are read again when they are next touched.

    Its callers promise:

    1. Whatever grows with the corpus comes from `empty`, `zeros`, `stored`, `converted`, `gather` or
       `tally`. A mapped input is passed to `watch`. Plain NumPy arrays are for one range, or the vocabulary.
    2. Columns are walked in the tasks of `each`, `map` or `stream`, not by whole-array NumPy expressions.
       A task touches about 24 MB at most. A longer task, or a loop outside tasks, calls `release_if_full`.
    3. Random access to a column goes through `gather`, `tally`, `take` or `windows`.
    4. What must stay in memory comes from `scratch`, sized from `capacity`.
    5. A task writes only to its own range, starts no tasks, and takes well under a second, since Ctrl-C
       waits for it.

    Nothing enforces 1 to 4: code that breaks them is still right, but may exceed the limit. Code that cannot
    keep them calls `require_memory` first, so that it fails early and clearly.
    """

    grain = 1 << 18  # items in a range

    def __init__(self, threads: int | None = None) -> None:
        if threads is not None:
            check_integer("threads", threads, 1, MAX_THREADS)
        self.threads = affordable_threads(
            min(available_cores(), MAX_THREADS) if threads is None else int(threads)
        )
        self.folder = TemporaryFolder(None)
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self: W) -> W:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _submit(self, task: Callable[[T], R], item: T) -> Future[R]:
        try:
            if self._pool is None:
                self._pool = new_pool(self.threads)
            return self._pool.submit(task, item)
        except RuntimeError as error:  # A thread's stack could not be mapped.
            raise MemoryError(str(error)) from None

    def stream(
        self, task: Callable[[T], R], items: Iterable[T], pause: Callable[[T], bool] = lambda _: False
    ) -> Iterator[R]:
        """Yield task(item) in order, a few items ahead. After a `pause` item, yield all before reading on."""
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
        if self.threads == 1 or len(items) <= 1:
            return [task(item) for item in items]
        return [future.result() for future in [self._submit(task, item) for item in items]]

    def each(self, task: Callable[[int, int], R], size: int) -> list[R]:
        """Return task(start, stop) for the ranges that make up 0 to size."""
        return self.map(lambda span: task(*span), ranges(size, self.grain))

    def empty(self, size: int, dtype: DTypeLike) -> Array:
        """Return a column that starts on a cache line."""
        return self._aligned(np.empty, size, dtype)

    def zeros(self, size: int, dtype: DTypeLike) -> Array:
        return self._aligned(np.zeros, size, dtype)

    @staticmethod
    def _aligned(allocate: Any, size: int, dtype: DTypeLike) -> Array:
        length = int(size) * np.dtype(dtype).itemsize
        raw = allocate(length + CACHE_LINE, np.uint8)
        start = -raw.ctypes.data % CACHE_LINE
        return raw[start : start + length].view(dtype)

    def scratch(self, size: int, dtype: DTypeLike) -> Array:
        """Return a column that is in memory, whatever the limit."""
        return self.empty(size, dtype)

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

    # These matter only under a memory limit; see BoundedWorkspace.

    @property
    def capacity(self) -> int:
        """How many bytes are left for scratch columns."""
        return _UNLIMITED

    @property
    def window_bytes(self) -> int:
        """How many bytes of columns may be accessed at random."""
        return _UNLIMITED

    @property
    def spilling(self) -> bool:
        """Whether any column is a mapped file."""
        return False

    def measure(self) -> None:
        """Treat the present resident memory as fixed overhead, and recompute the capacity."""

    def keep_on_disk(self) -> None:
        """Make every later column a file, which leaves all the capacity to scratch columns and windows."""

    def watch(self, array: Array) -> None:
        """Release the pages of this mapped input too, along with those of the columns."""

    def release(self) -> None:
        """Release the resident pages of all mapped columns."""

    def release_if_full(self) -> None:
        """Call `release` if the process is near its limit."""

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
                columns.gather(window.view(bits), base, indices[start:stop], out[start:stop].view(bits))

            self.each(task, len(indices))
        return out

    def tally(self, indices: Unsigned, size: int) -> Ids:
        """Return how often each of 0 to size occurs in indices."""
        out = self.zeros(size, np.uint32)
        for base, window in self.windows(out):

            def task(start: int, stop: int, base: int = base, window: Array = window) -> None:
                columns.tally(window, base, indices[start:stop], self.threads > 1)

            self.each(task, len(indices))
        return out
