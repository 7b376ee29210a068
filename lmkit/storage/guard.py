"""The guard that every output passes: it may replace no input of its call, and no other output."""

import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from lmkit.errors import UsageError

_Identity = tuple[int, int] | str  # a device and an inode, or the real path of a file that is still to come

_in_use: ContextVar[tuple[tuple[str, frozenset[_Identity]], ...]] = ContextVar("in_use", default=())


def _identity(file: str | os.PathLike[str] | int) -> _Identity | None:
    """Return None for a device, such as /dev/null or a terminal, which many may share."""
    try:
        status = os.stat(file)
    except FileNotFoundError:
        return None if isinstance(file, int) else os.path.realpath(file)
    except (OSError, ValueError):  # Opening it will say what is wrong.
        return None
    is_shared = stat.S_ISCHR(status.st_mode) or stat.S_ISSOCK(status.st_mode)
    return None if is_shared else (status.st_dev, status.st_ino)


@contextmanager
def _using(role: str, files: Iterable[_Identity | None]) -> Iterator[None]:
    before = _in_use.get()
    _in_use.set((*before, (role, frozenset(filter(None, files)))))
    try:
        yield
    finally:
        _in_use.set(before)


def _input_identity(source: Any) -> _Identity | None:
    if isinstance(source, (str, os.PathLike)):
        return _identity(0 if source == "-" else source)
    with suppress(AttributeError, OSError, ValueError):  # It is no file.
        return _identity(source.fileno())
    return None


def protecting(inputs: Iterable[Any]) -> AbstractContextManager[None]:
    """Within a block, refuse outputs that are among these paths and files. Other values are ignored."""
    return _using("an input", (found for found in map(_input_identity, inputs) if isinstance(found, tuple)))


def claiming(outputs: Mapping[str, str | int]) -> AbstractContextManager[None]:
    """Refuse outputs that are in use, and reserve them for a block. Each name has a path or a descriptor."""
    claimed: set[_Identity | None] = set()
    for name, file in outputs.items():
        identity = _identity(file)
        for role, files in (*_in_use.get(), ("another output", claimed)):
            if identity is not None and identity in files:
                raise UsageError(f"{name}: the output is also {role}; write to another file")
        claimed.add(identity)
    return _using("another output", claimed)
