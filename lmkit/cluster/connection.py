"""The client's side of a cluster: connecting, and turning failures into errors."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory
from typing import Any

import dask
import distributed
from distributed.comm.core import CommClosedError
from distributed.comm.core import connect as open_comm
from distributed.core import Status

import lmkit
from lmkit.cluster import tasks
from lmkit.errors import Error, UsageError
from lmkit.runtime.messages import log
from lmkit.runtime.temporary import default_folder
from lmkit.runtime.workspace import available_cores

_CONNECT_SECONDS = 10
_FORGET_SECONDS = 1
_POLL_SECONDS = 0.02
_WORKER_SECONDS = 300  # A batch queue may be slow to start the first worker.


def _version() -> str:
    return lmkit.__version__


def _count_workers(client: Any, address: str) -> int:
    if not client.nthreads():
        log.info("waiting for a worker to join %s", address)
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except asyncio.TimeoutError:
            raise Error(
                f"{address}: the cluster has no workers; start one with `dask worker {address}`"
            ) from None
    versions = client.run(_version, on_error="return")
    for worker, version in versions.items():
        # An OSError comes from a worker that has just died.
        if version != lmkit.__version__ and not isinstance(version, OSError):
            raise Error(f"{worker}: this worker lacks lmkit {lmkit.__version__}; install it on every machine")
    return max(1, len(versions))


def _local_cluster(n_workers: int) -> Any:
    """Ctrl-C reaches every process of the terminal, so the workers inherit a thread that blocks it."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    return distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


def _close_local(starting: "Future[Any]") -> None:
    """Workers take seconds to start. If they still do, killing them makes the start fail at once."""
    while wait([starting], _POLL_SECONDS).not_done:
        for worker in multiprocessing.active_children():
            worker.kill()
    if starting.exception() is None:
        with starting.result() as cluster:
            _kill_workers(cluster)


def _start_local(n_workers: int, stack: ExitStack) -> Any:
    folder = stack.enter_context(
        TemporaryDirectory(prefix="lmkit-", dir=default_folder(), ignore_cleanup_errors=True)
    )
    stack.enter_context(dask.config.set({"temporary-directory": folder}))
    resource_tracker.ensure_running()  # Starting it would unblock Ctrl-C.
    starting = stack.enter_context(ThreadPoolExecutor(1)).submit(_local_cluster, n_workers)
    stack.callback(_close_local, starting)
    try:
        return starting.result()
    except RuntimeError as error:
        raise Error(
            f"the local cluster did not start ({error}); run the command without --cluster"
        ) from error


def _kill_workers(cluster: Any) -> None:
    """Closing them would wait for their steps, whose results nobody wants any more."""
    for nanny in cluster.workers.values():
        nanny.status = Status.closing_gracefully  # so that it starts no new worker
        if nanny.pid:
            with suppress(ProcessLookupError):
                os.kill(nanny.pid, signal.SIGKILL)


def _forget(client: Any) -> None:
    with suppress(Exception):  # The scheduler may be gone.
        client.run(tasks.forget, on_error="ignore", callback_timeout=_FORGET_SECONDS)


async def _shake_hands(address: str) -> None:
    arguments = distributed.Security().get_connection_args("client")
    connecting = open_comm(address, timeout=_CONNECT_SECONDS, **arguments)
    await (await asyncio.wait_for(connecting, _CONNECT_SECONDS)).close()


def _require_answer(address: str) -> None:
    """A client would wait for ever on a port that accepts the connection and then says nothing."""
    done: Future[None] = Future()

    def ask() -> None:
        try:
            done.set_result(asyncio.run(_shake_hands(address)))
        except (OSError, asyncio.TimeoutError) as error:
            done.set_exception(error)
        except Exception:  # The client may have other credentials, and else reports the same fault.
            done.set_result(None)

    threading.Thread(target=ask, daemon=True).start()  # The caller's thread may be running an event loop.
    done.result()


def _client(address: str, threads: int | None, stack: ExitStack) -> Any:
    remedy = "give the address that `dask scheduler` prints, such as tcp://head:8786, or --cluster local"
    is_local = address == "local"
    if not is_local and ":" not in address:
        raise UsageError(f"{address!r} is no scheduler's address; {remedy}")
    target = _start_local(threads or available_cores(), stack) if is_local else address
    try:
        if not is_local:
            _require_answer(address)
        return stack.enter_context(distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, asyncio.TimeoutError) as error:
        raise Error(f"{address}: no Dask scheduler answers there; {remedy}") from error


@contextmanager
def connect(target: Any, threads: int | None) -> Iterator[tuple[Any, int]]:
    """Yield a client and the number of its workers.

    `target` is a client, a scheduler's address, or "local" to start one here with a worker for each thread.
    """
    with ExitStack() as stack:
        client = _client(target, threads, stack) if isinstance(target, str) else target
        address = target if isinstance(target, str) else client.scheduler.address
        try:
            n_workers = _count_workers(client, address)
            if address != "local":
                stack.callback(_forget, client)
            yield client, n_workers
        except distributed.KilledWorker as error:
            raise Error(
                f"{address}: a step killed every worker that tried it; give a smaller --memory"
            ) from error
        except (distributed.CancelledError, CommClosedError) as error:
            raise Error(
                f"{address}: the scheduler went away; start it again, and repeat the command"
            ) from error
