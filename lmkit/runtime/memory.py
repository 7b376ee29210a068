"""How much memory the process has, and may have."""

import os
import re
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from contextvars import ContextVar
from typing import Protocol

from lmkit._core.memory import resident_bytes
from lmkit.errors import Error, UsageError
from lmkit.runtime.cgroups import group_folders, read_text

_UNITS = {"": 1, "K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}
_CGROUP_FILES = (  # version 2 and version 1: the folder, the limit, the use, and the cache within the use
    ("", "memory.max", "memory.current", ("active_file", "inactive_file")),
    ("", "memory.high", "memory.current", ("active_file", "inactive_file")),  # Past this, it is throttled.
    (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


class Limit(Protocol):
    """What `require_memory` needs of the limit that is in force."""

    given: int | None

    def release(self) -> None: ...

    def reserve(self, n_bytes: int) -> None: ...


limit_in_force: ContextVar[Limit | None] = ContextVar("limit", default=None)


def show_size(size: float) -> str:
    """Spell a size as --memory takes it."""
    unit = next(unit for unit in "TGMK" if size >= _UNITS[unit] or unit == "K")
    value = size / _UNITS[unit]
    return f"{value:.1f}{unit}" if value < 10 else f"{value:.0f}{unit}"


def kernel_fields(path: str) -> dict[str, int]:
    """Read the `name number` lines of a file of the kernel's, in bytes."""
    with suppress(OSError):
        lines = re.findall(r"^(\w+):?\s+(\d+)( kB)?$", read_text(path), re.MULTILINE)
        return {name: int(number) * (1024 if unit else 1) for name, number, unit in lines}
    return {}


def _containers(root: str) -> Iterator[tuple[int, int]]:
    """Yield the limit and the use of each control group that the process is in."""
    for controller, limit, use, cache in _CGROUP_FILES:
        for place in group_folders(root, controller):
            with suppress(OSError, ValueError):  # The limit may be "max".
                most, stats = int(read_text(f"{place}/{limit}")), kernel_fields(f"{place}/memory.stat")
                yield most, int(read_text(f"{place}/{use}")) - sum(stats.get(name, 0) for name in cache)


def total_memory(root: str = "") -> int:
    """Return the machine's memory, or the container's if that is less."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *(limit for limit, _ in _containers(root))])


def peak_memory() -> int:
    """Return the most that the process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def resident_memory() -> int:
    """Return what the process holds now, or where the system does not tell, the most that it has held."""
    resident = resident_bytes()
    return resident if resident >= 0 else peak_memory()


def free_memory(root: str = "") -> int:
    """Return how much more the process can get from the machine, its container and its ulimits."""
    free = [kernel_fields(f"{root}/proc/meminfo").get("MemAvailable", total_memory(root) * 3 // 4)]
    free += [limit - used for limit, used in _containers(root)]
    status = kernel_fields(f"{root}/proc/self/status")
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            free.append(limit - status.get(field, 0))
    return max(0, min(free))


def parse_size(size: int | str) -> int:
    """Return the bytes in a number, or in a string such as "2G", "512MB" or "50%"."""
    found = re.fullmatch(r"(\d{1,18}\.?\d{0,9})\s*(?:(%)|([KMGT]?)(?:I?B)?)", str(size).strip().upper())
    if found is None or (found[2] and float(found[1]) > 100):
        raise UsageError(f"memory is a size such as 512M or 2G, or a share such as 50%, not {size!r}")
    n_bytes = int(float(found[1]) * (total_memory() / 100 if found[2] else _UNITS[found[3]]))
    if n_bytes < _UNITS["M"]:
        meant = f"{found[1]}G or {found[1]}M" if float(found[1]) and not found[2] else "2G"
        raise UsageError(
            f"a memory of {size} is {n_bytes:,} bytes, too little for anything; did you mean {meant}?"
        )
    return n_bytes


def require_memory(n_bytes: float, what: str, remedy: str, reserve: bool = True) -> None:
    """Refuse work that needs `n_bytes` more than the process holds now, if it cannot have them.

    This is for work that reads all its arrays at random, and would crawl if they were on disk. `what` is
    the subject of the message, such as "the sampler". With `reserve`, the next arrays stay off the disk.
    """
    in_force, cap = limit_in_force.get(), None
    if in_force is not None:
        in_force.release()
        if reserve:
            in_force.reserve(int(n_bytes))
        cap = in_force.given
    free, source = free_memory(), "is free"
    if cap is not None and cap - resident_memory() < free:
        free, source = max(0, cap - resident_memory()), f"is left of --memory {show_size(cap)}"
    if n_bytes > free:
        raise Error(
            f"{what} needs about {show_size(n_bytes)} more memory, and {show_size(free)} {source}; {remedy}"
        )
