"""Benchmarks. Each module in suites/ is one suite, with a function `run(bench)`."""
