"""The control groups that the process is in, through which a container limits it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def group_folders(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folder of each group and of those above it. Version 2 has the one controller ""."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for controllers, group in (line.split(":", 2)[1:] for line in lines):
        if controller in controllers.split(","):
            for part in (Path(group), *Path(group).parents):
                yield root / "sys/fs/cgroup" / controller / str(part).lstrip("/")


@cache
def cpu_quota(root: Path = Path("/")) -> int | None:
    """Return how many cores' worth of time the process may use, rounded up; None if it has no limit."""
    shares = []
    for controller, names in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        for folder in group_folders(root, controller):
            with suppress(OSError, ValueError, ZeroDivisionError):  # No limit is "max", or in version 1, -1.
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    shares.append(math.ceil(quota / period))
    return min(shares, default=None)
