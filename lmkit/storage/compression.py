"""The four compression formats: how to recognise each, and its library."""

import os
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
SUFFIXES = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}
_STARTS = {"gzip": b"\x1f\x8b\x08", "bzip2": b"BZh91AY&SY", "xz": b"\xfd7zXZ\0", "zstd": b"\x28\xb5\x2f\xfd"}


def damaged_start(name: str, head: bytes) -> str | None:
    """Say what is wrong with a compressed file that starts so damaged that it would pass for text."""
    named = SUFFIXES.get(os.path.splitext(name)[1].lower())
    for compression, start in _STARTS.items():
        first = head[: len(start)]
        if compression == "bzip2" and first[3:4] in b"12345678":  # the size of its blocks
            first = first[:3] + b"9" * len(first[3:4]) + first[4:]
        if len(first) < len(start):
            if start.startswith(first) and (named == compression or len(first) > 2 or first == b"\x1f"):
                return f"the {compression} data is cut short"
        elif (int.from_bytes(first, "big") ^ int.from_bytes(start, "big")).bit_count() == 1:
            return f"the {compression} data is damaged in its first bytes"
    return None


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
