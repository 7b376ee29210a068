"""The client's side of a cluster: connecting, submitting steps, and turning failures into errors."""

import logging
import multiprocessing
import os
import signal
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory
from typing import Any

import dask
import distributed
from distributed.comm.core import CommClosedError
from distributed.core import Status

import lmkit
from lmkit.cluster import files
from lmkit.cluster.tasks import run_step
from lmkit.errors import Error
from lmkit.runtime.messages import log
from lmkit.runtime.temporary import default_folder
from lmkit.runtime.workspace import available_cores

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.02
_WORKER_SECONDS = 300  # A batch queue may be slow to start the first worker.
_PART_BYTES = (1 << 18, 1 << 28)  # the least and the most
_PARTS_A_WORKER = 2


@dataclass
class Cluster:
    client: Any
    memory: int | str | None
    n_workers: int

    def __post_init__(self) -> None:
        self._warned: set[str] = set()

    def submit(self, step: Callable[..., Any], *arguments: Any) -> Any:
        key = f"lmkit.{step.__name__}-{uuid.uuid4().hex}"
        return self.client.submit(run_step, step, self.memory, *arguments, key=key)

    def result(self, future: Any) -> Any:
        """Wait for a step, and pass on its warnings."""
        noted = future.result()
        for cause, message in noted.warnings.items():
            if cause not in self._warned:
                self._warned.add(cause)
                log.warning("%s", message)
        return noted.value

    def parts(self, urls: list[str], encoding: str | None, whole: bool) -> list[files.Part]:
        sizes = [files.size_of(url) for url in urls]
        part_bytes = min(
            max(-(-sum(sizes) // (_PARTS_A_WORKER * self.n_workers)), _PART_BYTES[0]), _PART_BYTES[1]
        )
        return [
            part
            for url, size in zip(urls, sizes, strict=True)
            for part in files.split(files.absolute(url), size, size if whole else part_bytes, encoding)
        ]


def _version() -> str:
    return lmkit.__version__


def _count_workers(client: Any, address: str) -> int:
    if not client.nthreads():
        log.info("waiting for a worker to join %s", address)
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise Error(
                f"{address}: the cluster has no workers; start one with `dask worker {address}`"
            ) from None
    versions = client.run(_version, on_error="return")
    for worker, version in versions.items():
        if version != lmkit.__version__ and not isinstance(version, OSError):  # That one has just died.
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


@contextmanager
def connect(address: str, memory: int | str | None, threads: int | None) -> Iterator[Cluster]:
    """Connect to a scheduler; for "local", start one here with a worker for each of `threads`."""
    for name in ("distributed", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        target = _start_local(threads or available_cores(), stack) if address == "local" else address
        try:
            client = stack.enter_context(
                distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise Error(
                f"{address}: no Dask scheduler answers there; give the address that `dask scheduler` prints, "
                "or --cluster local"
            ) from error
        try:
            yield Cluster(client, memory, _count_workers(client, address))
        except distributed.KilledWorker as error:
            raise Error(
                f"{address}: a step killed every worker that tried it; give a smaller --memory"
            ) from error
        except (distributed.CancelledError, CommClosedError) as error:
            raise Error(
                f"{address}: the scheduler went away; start it again, and repeat the command"
            ) from error
