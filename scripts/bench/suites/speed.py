"""The headline figures in a few minutes: scoring, reading ARPA, the 8-bit file, and Teh's run."""

from scripts.bench.harness import Bench
from scripts.bench.suites import arpa, core, hpy


def run(bench: Bench) -> None:
    arpa.quantised(bench, arpa.loading(bench))
    core.evaluating(bench)
    hpy.teh_time(bench)
