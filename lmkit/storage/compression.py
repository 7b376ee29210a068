"""The four compression formats: how to recognise each, and its library."""

import re
import sys
from typing import Any

from lmkit.errors import FileError

COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}


def is_compressed(head: bytes) -> bool:
    return any(magic.match(head) for magic in COMPRESSIONS.values())


def compression_module(name: str) -> Any:
    """Import the library for "gzip", "bzip2", "xz" or "zstd"."""
    from importlib import import_module

    zstd = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    module = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma", "zstd": zstd}[name]
    try:
        return import_module(module)
    except ModuleNotFoundError:
        raise FileError(f"this Python lacks the module {module}; pipe the data through {name}") from None
