"""Time whole processes, and print the results as Markdown."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import click

from scripts.bench.corpus import Corpus

Argument = str | int | float | Path

_ENOUGH_SECONDS = 15  # A command that has run this long in all is not repeated.

# A child's peak memory starts at its parent's, so a small process of its own starts and measures it.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as report:
    print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=report)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Timing:
    wall: float
    cpu: float
    peak: int  # resident bytes
    stdout: bytes = b""

    def then(self, other: "Timing") -> "Timing":
        return Timing(self.wall + other.wall, self.cpu + other.cpu, max(self.peak, other.peak))


@dataclass
class Bench:
    corpus: Corpus
    scratch: Path
    order: int
    repeats: int
    kenlm_folder: Path | None
    speech: Path | None = None
    kenlm_files: Path | None = None  # a folder with files that KenLM need not make again
    recipes: Path | None = None  # a folder with a checkout of Kaldi
    timings: list[tuple[str, Timing]] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)
    done: dict[tuple[str, ...], Timing] = field(default_factory=dict)

    def lmkit(self, *args: Argument) -> list[Argument]:
        return [Path(sys.executable).with_name("lmkit"), *args]

    def kenlm(self, program: str, *args: Argument) -> list[Argument]:
        folder = self.kenlm_folder
        found = shutil.which(program, path=None if folder is None else f"{folder}:{folder}/bin")
        if found is None:
            raise click.ClickException(f"KenLM's {program} was not found; give its folder as KENLM=dir")
        return [found, *args]

    def _once(self, command: list[str], stdin: Path | None, makes: Path | None) -> Timing:
        if makes is not None:
            makes.unlink(missing_ok=True)
        os.sync()  # Nobody pays for the writes of the run before.
        report = self.scratch / "timing"
        with open(stdin or os.devnull, "rb") as source:
            launcher = [sys.executable, "-IS", "-c", _LAUNCHER, str(report), *command]
            done = subprocess.run(launcher, stdin=source, capture_output=True, check=False)
        if done.returncode:
            raise click.ClickException(f"{' '.join(command)} failed: {done.stderr.decode()[-500:]}")
        wall, cpu, peak = map(float, report.read_text().split())
        return Timing(wall, cpu, int(peak) * (1 if sys.platform == "darwin" else 1024), done.stdout)

    def time(
        self,
        label: str,
        command: Sequence[Argument],
        *,
        stdin: Path | None = None,
        makes: Path | None = None,
        repeats: int | None = None,
    ) -> Timing:
        """Return the fastest of several runs. A command that another suite has timed is not run again."""
        words = [str(word) for word in command]
        key = (*words, str(stdin))
        if key not in self.done:
            click.echo(f"timing {label}", err=True)
            runs: list[Timing] = []
            while len(runs) < (repeats or self.repeats) and sum(run.wall for run in runs) < _ENOUGH_SECONDS:
                runs.append(self._once(words, stdin, makes))
            self.done[key] = min(runs, key=lambda timing: timing.wall)
            self.timings.append((label, self.done[key]))
        return self.done[key]

    def figure(self, label: str, value: str) -> None:
        self.figures.append((label, value))

    def ratio(self, label: str, theirs: Timing, ours: Timing) -> None:
        self.figure(label, f"{theirs.wall / ours.wall:.1f} times as fast")

    def report(self) -> str:
        lines = ["| figure | result |", "|---|---|", *(f"| {a} | {b} |" for a, b in self.figures)]
        lines += ["", "| process | wall (s) | CPU (s) | peak memory (MB) |", "|---|--:|--:|--:|"]
        lines += [
            f"| {name} | {t.wall:.2f} | {t.cpu:.2f} | {t.peak / 1e6:,.0f} |" for name, t in self.timings
        ]
        return "\n".join(lines)
