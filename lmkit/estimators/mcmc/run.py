"""Run chains side by side, with progress, a trace and checkpoints."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import islice
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles
from lmkit.estimators.base import Job
from lmkit.estimators.mcmc.chain import Chain, Steps
from lmkit.estimators.mcmc.checkpoint import Checkpoint
from lmkit.estimators.mcmc.options import Sampling
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.messages import log, progress
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.storage.output import Output, open_output


class Sampler(ABC):
    """Chains, and the sums of their samples."""

    method: str
    chains: Sequence[Chain]
    warm_up = 0  # sweeps of a simpler model, before the burn-in

    @abstractmethod
    def take_sample(self) -> None:
        """Add the chains' seatings to the sums."""

    def arrays(self) -> dict[str, Array]:
        """Return the sums that no chain holds, for a checkpoint."""
        return {}

    def restore(self, container: Container) -> None:  # noqa: B027
        """Take up what `arrays` gave. Raise ValueError on nonsense."""


def advance(chains: list[Steps], work: Workspace) -> None:
    """Run the chains' work to its end, a step of each at a time."""
    while chains:
        steps = work.map(lambda chain: list(islice(chain, 1)), chains)
        work.map(lambda task: task(), [task for step in steps if step for task in step[0] or ()])
        chains = [chain for chain, step in zip(chains, steps, strict=True) if step]


def _trace_lines(sweep: int, reports: Doubles) -> bytes:
    rows = ([sweep, chain, *values] for chain, values in enumerate(reports.tolist(), 1))
    return "".join("\t".join(f"{value:.10g}" for value in row) + "\n" for row in rows).encode()


class _Trace:
    """A reader that has seen enough must not cost the model."""

    def __init__(self, output: Output | None) -> None:
        self._output = output

    def write(self, lines: bytes) -> None:
        if self._output is not None:
            try:
                self._output.write(lines)
            except BrokenPipeError:
                log.warning("%s: the reader has gone; training goes on without a trace", self._output.name)
                self._output = None


class _Run:
    def __init__(self, sampler: Sampler, options: Sampling, job: Job) -> None:
        self.sampler, self.options, self.work = sampler, options, job.work
        self.last = options.burn_in + options.samples
        self.done = -sampler.warm_up
        self.columns = sampler.chains[0].columns
        self.reports: list[Doubles] = []  # [sweep][chain, column]

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {"reports": np.array(self.reports, np.float64).ravel(), **self.sampler.arrays()}
        for number, chain in enumerate(self.sampler.chains, 1):
            arrays |= {f"chain.{number}.{name}": array for name, array in chain.arrays().items()}
        return {"sweeps": self.done}, arrays

    def restore(self, container: Container) -> None:
        with container.parsing():
            check_integer("the sweep", container.header["sweeps"], self.done + 1, self.last)
            self.done = container.header["sweeps"]
            shape = max(self.done, 0), self.options.chains, len(self.columns)
            self.reports = list(container.array("reports", "f8").reshape(shape).copy())
            for number, chain in enumerate(self.sampler.chains, 1):
                chain.restore(container, f"chain.{number}.")
            self.sampler.restore(container)
        log.info("%s: resuming after sweep %d of %d", container.name, max(self.done, 0), self.last)

    def sweep(self) -> None:
        chains = self.sampler.chains
        self.done += 1
        advance([chain.sweep(self.done) for chain in chains], self.work)
        if self.done > 0:
            rows = [[chain.report[column] for column in self.columns] for chain in chains]
            self.reports.append(np.array(rows, np.float64))
        if self.done > self.options.burn_in:
            self.sampler.take_sample()
            for chain in chains:
                chain.sum_parameters()


def run_chains(sampler: Sampler, options: Sampling, job: Job) -> None:
    """Run all sweeps, or those that a checkpoint has left."""
    run, checkpoint = _Run(sampler, options, job), None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, sampler.method, options, job)
        checkpoint.read(run.restore)
    with nullcontext() if options.trace is None else open_output(options.trace) as output:
        trace = _Trace(output)
        trace.write("\t".join(["sweep", "chain", *run.columns]).encode() + b"\n")
        for sweep, reports in enumerate(run.reports, 1):
            trace.write(_trace_lines(sweep, reports))
        for name, start, stop in (("finding topics", -sampler.warm_up, 0), ("sampling", 0, run.last)):
            if run.done >= stop:
                continue
            with progress(name, stop - start, "sweep", run.done - start) as bar:
                while run.done < stop:
                    run.sweep()
                    if run.reports:
                        trace.write(_trace_lines(run.done, run.reports[-1]))
                    if checkpoint is not None and (checkpoint.due or run.done == run.last):
                        checkpoint.write(run.state)
                    bar.advance(
                        note=f"log joint {run.reports[-1][:, 0].mean():,.0f}" if run.reports else None
                    )
