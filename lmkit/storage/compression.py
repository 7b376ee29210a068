"""The four compression formats: how to recognise each, and its library."""

import os
import re
import sys
from typing import Any

from lmkit.errors import FileError

Buffer = bytes | bytearray | memoryview

COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}
SUFFIXES = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}
# Fast levels: the usual ones take many times longer than training, for a few percent.
_LEVELS: dict[str, dict[str, int]] = {
    "gzip": {"compresslevel": 3, "mtime": 0},
    "bzip2": {},
    "xz": {"preset": 1},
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


def compression_suffix(name: str) -> str:
    suffix = os.path.splitext(name)[1].lower()
    return suffix if suffix in SUFFIXES else ""


def plain_suffix(name: str) -> str:
    """Return the suffix that stands before any of compression, in lower case."""
    return os.path.splitext(name[: len(name) - len(compression_suffix(name))])[1].lower()


def compressed(data: Buffer, compression: str | None) -> Buffer:
    """Compress a piece, on any thread. All four formats allow such pieces to be joined."""
    if compression is None:
        return data
    library = compression_module(compression)
    if compression == "zstd":  # The other formats always have a checksum.
        return library.compress(data, options={library.CompressionParameter.checksum_flag: 1})
    return library.compress(data, **_LEVELS[compression])
