"""The headline figures in a few minutes: scoring, reading ARPA, the 8-bit file, and Teh's run."""

from scripts.bench import baselines
from scripts.bench.harness import Bench
from scripts.bench.suites import arpa, hpy, scoring


def run(bench: Bench) -> None:
    arpa.quantised(bench, arpa.loading(bench))
    scoring.evaluating(bench, "the trie", baselines.mkn(bench)[1])
    hpy.teh_time(bench)
