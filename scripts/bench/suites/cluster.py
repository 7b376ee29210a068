"""How evenly four workers of two threads share the work, and that killing one changes nothing."""

import filecmp
import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click
from distributed import Client

from scripts.bench import baselines
from scripts.bench.harness import Argument, Bench

_WORKERS, _THREADS = 4, 2
_ALONE = ("make_plan", "choose", "assemble", "finish", "publish")  # the steps that run on one worker


def _wait_for(condition: Callable[[], Any]) -> None:
    deadline = time.monotonic() + 600
    while not condition():
        if time.monotonic() > deadline:
            raise click.ClickException("the cluster did not get as far as expected")
        time.sleep(0.05)


@contextmanager
def _cluster(folder: Path) -> Iterator[tuple[Any, dict[str, "subprocess.Popen[bytes]"]]]:
    """Yield a client, and the workers by their names."""
    path = folder / "scheduler.json"
    path.unlink(missing_ok=True)
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)}
    with ExitStack() as stack:

        def start(*args: str) -> "subprocess.Popen[bytes]":
            command = [sys.executable, "-m", "dask", *args, *shared, "--scheduler-file", str(path)]
            process = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        flags = ["--nthreads", str(_THREADS), "--no-nanny", "--memory-limit", "5G"]
        workers = {str(i): start("worker", *flags, "--name", str(i)) for i in range(_WORKERS)}
        _wait_for(lambda: path.exists() and path.read_text().endswith("}"))
        client = stack.enter_context(Client(json.loads(path.read_text())["address"]))
        client.wait_for_workers(_WORKERS)
        yield client, workers


def _take_seconds() -> dict[str, float]:
    from lmkit.cluster import graph, tasks  # noqa: F401  # Importing is no part of the work.

    seconds = dict(tasks.cpu_seconds)
    tasks.cpu_seconds.clear()
    return seconds


def _command(bench: Bench, client: Any, method: str, model: Path) -> list[Argument]:
    flags: list[Argument] = ["-n", bench.order, "--cluster", client.scheduler.address, "-o", model]
    return bench.lmkit(f"train-{method}", bench.corpus.plain_train, *flags)


def _require_same(model: Path, expected: Path, label: str) -> None:
    if not filecmp.cmp(model, expected, shallow=False):
        raise click.ClickException(f"the model {label} differs from that of one machine")
    model.unlink()


def shares(bench: Bench, client: Any, method: str, expected: Path) -> None:
    model, label = bench.scratch / "cluster.lm", f"`train-{method}` on {_WORKERS} workers"
    client.run(_take_seconds)
    bench.time(f"{label}: the client", _command(bench, client, method, model), makes=model, repeats=1)
    _require_same(model, expected, label)
    workers = list(client.run(_take_seconds).values())
    steps: Counter[str] = Counter()
    for worker in workers:
        steps.update(worker)
    total = sum(steps.values())
    bench.figure(
        label,
        f"{total:.1f} CPU s; the busiest did {max(sum(own.values()) for own in workers) / total:.0%}, "
        f"and {sum(steps[name] for name in _ALONE) / total:.0%} ran on only one",
    )
    bench.figure("its steps (CPU s)", ", ".join(f"{name} {seconds:.1f}" for name, seconds in steps.items()))


def kill_during(
    bench: Bench, client: Any, workers: dict[str, Any], method: str, step: str, expected: Path
) -> None:
    model = bench.scratch / "cluster.lm"
    with subprocess.Popen([*map(str, _command(bench, client, method, model)), "-q"]) as training:
        busy: list[str] = []

        def has_started() -> bool:
            busy.extend(place for place, keys in client.processing().items() if f"lmkit.{step}-" in str(keys))
            return bool(busy)

        _wait_for(has_started)
        workers[str(client.scheduler_info()["workers"][busy[0]]["name"])].kill()
    if training.returncode:
        raise click.ClickException(f"train-{method} did not survive the loss of a worker")
    _require_same(model, expected, "after a worker was killed")
    bench.figure(f"`train-{method}`, with a worker killed in the step `{step}`", "the same bytes")


def run(bench: Bench) -> None:
    mkn, plre = baselines.mkn(bench)[1], baselines.plre(bench)[1]
    with _cluster(bench.scratch) as (client, workers):
        shares(bench, client, "mkn", mkn)
        shares(bench, client, "plre", plre)
        kill_during(bench, client, workers, "mkn", "smooth", mkn)
