"""A limit on the memory of the process, for the length of one call.

Under a limit, arrays that do not fit are temporary files, mapped into memory, and the pages of all mapped
files are released whenever the process nears the limit. That holds for every NumPy array that the call makes,
since the limit installs an allocator, and at every moment, since a thread watches the process. So all code
keeps the limit and gives the same result. The docstring of `Workspace` says how code stays fast as well.

A forked process shares mapped files with its parent. So the caller's own code, the arrays that it is given,
and whatever is still written to after the call all belong under `ordinary_memory`.
"""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from lmkit._core.memory import Allocator, Pager, mapped_bytes, release_pages, set_handler, trim_heap
from lmkit.runtime import memory
from lmkit.runtime.arguments import check_optional_path
from lmkit.runtime.memory import free_memory, parse_size, peak_memory, resident_memory, show_size
from lmkit.runtime.messages import log
from lmkit.runtime.temporary import TemporaryFolder

T = TypeVar("T")

_DEFAULT_SHARE = 0.8  # of the free memory
_TASK_BYTES = 24 << 20  # what a task may add before the next check
_BYTES_PER_THREAD = 96 << 20  # A smaller limit gets fewer threads.
_LEAST_CAPACITY = 24 << 20
# The shares of the capacity that large arrays may take on the heap, where they cannot be released. A limit
# that was given will probably be reached, so most of it is left for the pages that are in use.
_HEAP_SHARE, _DEFAULT_HEAP_SHARE = 0.25, 0.7
_SMALL_SHARE = 0.15  # the further share for small arrays
_WINDOW_SHARE = 0.7  # of what the heap leaves
_SMALLEST_FILE = 1 << 16
_TOLERANCE = 1.2  # A peak of more than this times the limit gives a warning.

# The size and the folder of the `memory_limit` block around the present code.
_requested: ContextVar[tuple[int | None, str | None] | None] = ContextVar("requested", default=None)


class MemoryLimit:
    """Holds the process to `size`, or to a share of the free memory, by spilling to `temp_dir`."""

    def __init__(self, size: int | str | None, temp_dir: "str | os.PathLike[str] | None") -> None:
        check_optional_path("temp_dir", temp_dir)
        self.given = None if size is None else parse_size(size)
        self.size = self.given or resident_memory() + int(_DEFAULT_SHARE * free_memory())
        self.most_threads = max(1, self.size // _BYTES_PER_THREAD)
        self.folder = TemporaryFolder(temp_dir)
        self.on_disk = False  # every new column is a file
        self.host_handler: object = None  # how NumPy allocated before any limit was applied
        self._allocator = Allocator(self.folder.mapping)
        self._allocator.smallest = _SMALLEST_FILE
        self._pager: Pager | None = None
        self._warned = self.given is None
        self._threads = 1
        self._fixed = resident_memory()  # the interpreter, the vocabulary, and all else that is no array
        self._share_out()

    def _share_out(self) -> None:
        self._room = max(_LEAST_CAPACITY, self.size - self._threads * _TASK_BYTES - self._fixed)
        share = _DEFAULT_HEAP_SHARE if self.given is None else _HEAP_SHARE
        self._allocator.budget = int(share * self._room)
        self._allocator.small_budget = self._allocator.budget + max(
            int(_SMALL_SHARE * self._room), self._threads * _TASK_BYTES // 2
        )
        if self._pager is not None:
            self._pager.ceiling = self._fixed + self._room + self._threads * _TASK_BYTES // 2

    def allow_threads(self, wanted: int) -> int:
        """Return how many threads fit, and leave room for their tasks."""
        threads = min(wanted, self.most_threads)
        if threads > self._threads:
            self._threads = threads
            self._share_out()
        return threads

    @contextmanager
    def _paging(self) -> Iterator[None]:
        pager = self._pager = Pager()
        pager.least = _TASK_BYTES
        self._share_out()
        peak = peak_memory()
        thread = threading.Thread(target=pager.run, name="lmkit", daemon=True)
        thread.start()
        try:
            yield
        finally:
            pager.stop()
            thread.join()
        if peak_memory() > max(peak, _TOLERANCE * self.size):
            self._warn("this work, which took", peak_memory())

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Keep the limit within a block, and in the tasks of its workspaces."""
        outer, allocator = current_limit(), self._allocator
        if outer is self:
            yield
            return
        memory.limit_in_force.set(self)
        handler = set_handler(allocator.capsule())
        self.host_handler = handler if outer is None else outer.host_handler
        try:
            # Without a given limit, the system itself takes mapped pages back when it needs them.
            with nullcontext() if self.given is None else self._paging():
                yield
        except MemoryError:
            if allocator.failure is None:
                raise
            raise allocator.failure from None
        finally:
            set_handler(handler)
            memory.limit_in_force.set(outer)
            allocator.failure, allocator.credit = None, 0
            allocator.drop_spare_blocks()

    def _warn(self, need: str, size: int) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "--memory %s is too little for %s up to %s", show_size(self.size), need, show_size(size)
            )

    def measure(self) -> None:
        """Take what the process holds now, other than arrays, as fixed."""
        self.release()
        self._fixed = max(self._fixed, resident_memory() - self._allocator.held)
        self._share_out()
        needed = self._fixed + self._room + self._threads * _TASK_BYTES
        if needed > self.size:
            self._warn("Python, the vocabulary and the least buffers; using", needed)

    @property
    def capacity(self) -> int:
        """How many bytes the arrays on the heap leave."""
        return max(_LEAST_CAPACITY // 4, self._room - self._allocator.held)

    @property
    def spilling(self) -> bool:
        """Whether more is mapped than may be resident at once."""
        return mapped_bytes() > self.window_bytes

    @property
    def window_bytes(self) -> int:
        return int(_WINDOW_SHARE * self.capacity)

    def release(self) -> None:
        if self.spilling or self.on_disk or resident_memory() > self.size // 4:
            release_pages()
            trim_heap()

    def release_if_full(self) -> None:
        if mapped_bytes() and resident_memory() > self._fixed + self._room:
            self.release()

    def belongs_on_disk(self, length: int) -> bool:
        """Whether a column of so many bytes should be a file of its own."""
        allocator = self._allocator
        full = self.on_disk or allocator.held + length > allocator.budget
        return full and length >= _SMALLEST_FILE and length > allocator.credit

    def reserve(self, n_bytes: int) -> None:
        """Keep the next arrays on the heap, up to so many bytes, for work that is known to fit."""
        self._allocator.credit = n_bytes

    @contextmanager
    def on_heap(self, length: int) -> Iterator[None]:
        """Keep one array on the heap."""
        credit = self._allocator.credit
        self._allocator.credit = 2 * length + _SMALLEST_FILE
        try:
            yield
        finally:
            self._allocator.credit = credit


def current_limit() -> MemoryLimit | None:
    limit = memory.limit_in_force.get()
    return limit if isinstance(limit, MemoryLimit) else None


def limit_for(size: int | str | None, temp_dir: "str | os.PathLike[str] | None") -> MemoryLimit:
    """Return the limit for a call's arguments. What they leave open is as in the block around the call."""
    outer = current_limit()
    if outer is None:
        outer_size, outer_dir = _requested.get() or (None, None)
    elif size is None and temp_dir is None:
        return outer
    else:
        outer_size, outer_dir = outer.given, outer.folder.path
    return MemoryLimit(outer_size if size is None else size, outer_dir if temp_dir is None else temp_dir)


def requested_limit() -> AbstractContextManager[None]:
    """Apply the limit of the `memory_limit` block around a call, if there is one."""
    return nullcontext() if _requested.get() is None else limit_for(None, None).applied()


@contextmanager
def ordinary_memory() -> Iterator[None]:
    """Lift the limit within a block, so that its arrays are private to the process."""
    limit = current_limit()
    if limit is None:
        yield
        return
    handler = set_handler(limit.host_handler)
    memory.limit_in_force.set(None)
    try:
        yield
    finally:
        memory.limit_in_force.set(limit)
        set_handler(handler)


def in_ordinary_memory(items: Iterable[T]) -> Iterator[T]:
    """Yield items that the caller's code makes, with the limit lifted while that code runs."""
    rest = iter(items)
    while True:
        with ordinary_memory():
            taken = list(islice(rest, 1))
        if not taken:
            return
        yield taken.pop()


@contextmanager
def memory_limit(size: int | str | None, temp_dir: "str | os.PathLike[str] | None" = None) -> Iterator[None]:
    """Give each call to lmkit within a `with` block a memory limit, as `--memory` does for a command.

    The limit is on the whole process, but only lmkit's working arrays become temporary files, and never your
    own. Results do not change. Work that must stay in memory, such as sampling, raises `Error` with its need.

    Args:
        size: Bytes, or a string such as "2G" or "50%". None is 80% of the memory that is free.
        temp_dir: The folder of the temporary files. The default is $TMPDIR, or else /var/tmp.

    Example:
        >>> import lmkit
        >>> model = lmkit.train(["a b c", "a b d"], "wb")
        >>> with lmkit.memory_limit("50%"):
        ...     lmkit.quantize(model).order
        3
    """
    limit = limit_for(size, temp_dir)
    token = _requested.set((limit.given, limit.folder.path))
    try:
        yield
    finally:
        _requested.reset(token)
