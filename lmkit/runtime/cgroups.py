"""The control groups that the process is in, through which a container limits it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache


def read_text(path: str) -> str:
    """Importing pathlib for this would delay the start of every command."""
    with open(path) as file:
        return file.read()


def group_folders(root: str, controller: str) -> Iterator[str]:
    """Yield the folder of each group and of those above it. Version 2 has the one controller ""."""
    try:
        lines = read_text(f"{root}/proc/self/cgroup").splitlines()
    except OSError:
        return
    for controllers, group in (line.split(":", 2)[1:] for line in lines):
        if controller in controllers.split(","):
            names = group.rstrip("/").split("/")
            for depth in range(len(names), 0, -1):
                yield f"{root}/sys/fs/cgroup/{controller}" + "/".join(names[:depth])


@cache
def cpu_quota(root: str = "") -> int | None:
    """Return how many cores' worth of time the process may use, rounded up; None if it has no limit."""
    shares = []
    for controller, names in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        for folder in group_folders(root, controller):
            with suppress(OSError, ValueError, ZeroDivisionError):  # No limit is "max", or in version 1, -1.
                quota, period = map(int, " ".join(read_text(f"{folder}/{name}") for name in names).split())
                if quota > 0:
                    shares.append(math.ceil(quota / period))
    return min(shares, default=None)
