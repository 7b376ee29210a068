"""Pools of threads that keep within `ulimit -v` and `ulimit -d`."""

import resource
import threading
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress

from lmkit._core.allocation import can_allocate

_LIMIT_A_THREAD = 192 << 20  # Its stack and its heap reserve 72M, used or not.
_USUAL_STACK = 8 << 20
_SPARE = 4 << 20


def _least_limit(*kinds: int) -> int | None:
    limits = (resource.getrlimit(kind)[0] for kind in kinds)
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def affordable_threads(wanted: int) -> int:
    limit = _least_limit(resource.RLIMIT_AS, resource.RLIMIT_DATA)
    return wanted if limit is None else max(1, min(wanted, limit // _LIMIT_A_THREAD))


def start_thread(target: Callable[[], None]) -> threading.Thread | None:
    """Start a thread that the work can do without. Return None if there is no room for it."""
    thread = threading.Thread(target=target, name="lmkit", daemon=True)
    if can_allocate((_least_limit(resource.RLIMIT_STACK) or _USUAL_STACK) + _SPARE):
        with suppress(RuntimeError):
            thread.start()
            return thread
    return None


def new_pool(threads: int) -> Executor:
    """Python waits for ever for a thread that gets its stack and then no more memory.

    So under a limit all threads start here, where no task can take what was found to be free.
    """
    from concurrent.futures import ThreadPoolExecutor  # This import fails once the main thread has ended.

    pool = ThreadPoolExecutor(threads, "lmkit")
    if _least_limit(resource.RLIMIT_AS, resource.RLIMIT_DATA) is None:
        return pool
    stack, all_started = _least_limit(resource.RLIMIT_STACK) or _USUAL_STACK, threading.Event()
    try:
        for _ in range(threads):
            if not can_allocate(stack + _SPARE):
                raise MemoryError("no room for a thread")
            pool.submit(all_started.wait)
    finally:
        all_started.set()
    return pool
