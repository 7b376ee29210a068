"""Take away the slack in which an overrun would hide from AddressSanitizer."""

import ctypes
from pathlib import Path

import numpy as np

from lmkit._core import ngrams
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container

SANITIZED = hasattr(ctypes.CDLL(None), "__asan_init")


def expose_overruns():
    """Give each column, and each array of a file, an allocation of its own and of its exact size."""
    assert b"__asan_init" in Path(ngrams.__file__).read_bytes(), (
        f"{ngrams.__file__} is not the sanitizer build"
    )
    mapped = Container.array

    def array(*args, **options):
        copy = mapped(*args, **options).copy()
        copy.flags.writeable = False
        return copy

    def column(allocate, size, dtype):
        return allocate(int(size) * np.dtype(dtype).itemsize, np.uint8).view(dtype)

    Container.array, Workspace._aligned = array, staticmethod(column)
