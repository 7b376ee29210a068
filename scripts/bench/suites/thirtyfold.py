"""Kneser-Ney on thirty times the corpus, under a memory cap. For 28 million words it needs 45 GB of disk."""

from scripts.bench.harness import Bench
from scripts.bench.suites.scale import on_copies


def run(bench: Bench) -> None:
    on_copies(bench, 30, "8G")
