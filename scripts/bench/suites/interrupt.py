"""How long Ctrl-C takes to stop each long command."""

import os
import signal
import subprocess
import time
from contextlib import suppress

import click

from scripts.bench import baselines
from scripts.bench.harness import Argument, Bench

_MOMENTS = (0.3, 0.6, 1, 1.5, 2, 3, 4, 5, 8, 13, 25)  # seconds after the start


def _delay(command: list[Argument], moment: float) -> float | None:
    """Return the seconds from the signal to the end, or None if the command ended before it."""
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        with suppress(subprocess.TimeoutExpired):
            if process.wait(moment):
                raise click.ClickException(f"{command[1]} failed: {process.communicate()[1].decode()[-500:]}")
            return None
        start = time.perf_counter()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        said = process.communicate()[1]
    if process.returncode not in (0, 130, -signal.SIGINT) or b"Traceback" in said:
        raise click.ClickException(f"{command[1]} answered Ctrl-C with {said.decode()[-500:]}")
    return time.perf_counter() - start


def run(bench: Bench) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would pass on "ignore".
    model, text, out = baselines.mkn(bench)[1], bench.corpus.train, ["-o", os.devnull]
    line, replaced = bench.scratch / "line.txt", bench.scratch / "replaced.arpa"
    line.write_bytes(bench.corpus.plain_train.read_bytes().replace(b"\n", b" "))
    replaced.touch()
    commands: list[list[Argument]] = [
        ["count", "-n", bench.order, text, "--cluster", "local", "--temp-dir", bench.scratch, *out],
        ["train-kn", "-n", bench.order, text, "--valid", bench.corpus.plain_test, *out],
        ["train-mkn", "-n", bench.order, text, *out],
        ["train-mkn", "-n", bench.order, text, "--memory", "256M", *out],
        ["train-hpy", text, *out],
        ["train-plre", text, *out],
        ["train-hpyd", text, *out],
        ["score", model, text],
        ["score", model, line],
        ["eval", model, text, "--cache"],
        ["sample", model, "--count", 10**9],
        ["dump-arpa", model, "-o", replaced],
        ["load-arpa", baselines.lmplz(bench)[1], *out],
        ["prune", model, "--threshold", 1e-8, *out],
        ["mix", model, model, "--weights", "0.5,0.5", *out],
        ["quantize", model, *out],
        ["verify", model],
    ]
    delays = []
    for command in commands:
        for moment in _MOMENTS:
            if (delay := _delay(bench.lmkit(*command), moment)) is None:
                break
            delays.append((delay, command[0]))
    line.unlink()
    replaced.unlink()
    click.echo("\n".join(f"{name} {delay:.2f}" for delay, name in delays if delay > 0.5), err=True)
    slowest, name = max(delays)
    bench.figure(
        f"Ctrl-C, the slowest of {len(delays)} tries on {len(commands)} commands",
        f"{slowest:.2f} s (`{name}`)",
    )
