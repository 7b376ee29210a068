"""Decompression that reads a file whole or refuses it.

A compressed file may be several streams end to end, with zeros between them. Python's own file readers
for xz and bzip2 take whatever does not start a sound stream for trailing rubbish, and drop the rest.
"""

from collections.abc import Callable
from typing import Any

from lmkit.errors import DataError, Error
from lmkit.storage.compression import compression_module

_READ_BYTES = 1 << 17
_LARGEST_WINDOW_LOG = 31  # `zstd --long=31`


class _Gzip:
    """zlib's decompressor, with the interface of the other three."""

    def __init__(self) -> None:
        import zlib

        self._inner = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, size: int) -> bytes:
        inner = self._inner
        out = inner.decompress(inner.unconsumed_tail or data, size)
        self.needs_input = not inner.unconsumed_tail and len(out) < size
        self.eof, self.unused_data = inner.eof, inner.unused_data
        return out


def _new_decompressor(compression: str) -> Any:
    if compression == "gzip":
        return _Gzip()
    library = compression_module(compression)
    if compression == "bzip2":
        return library.BZ2Decompressor()
    if compression == "xz":
        return library.LZMADecompressor(library.FORMAT_XZ)
    return library.ZstdDecompressor(
        options={library.DecompressionParameter.window_log_max: _LARGEST_WINDOW_LOG}
    )


class Decompressor:
    """Reads all the streams that `read` gives."""

    def __init__(self, name: str, compression: str, read: Callable[[int], bytes]) -> None:
        self._name, self._compression, self._read = name, compression, read
        self._stream = _new_decompressor(compression)

    def _fault(self, cause: str) -> DataError:
        return DataError(f"{self._name}: the {self._compression} data {cause}; get the file again")

    def _after_padding(self, data: bytes) -> bytes:
        while not (data := data.lstrip(b"\0")):
            if not (data := self._read(_READ_BYTES)):
                break
        return data

    def read(self, size: int) -> bytes:
        """Return at most `size` bytes; none only at the end."""
        while self._stream is not None:
            data = b""
            if self._stream.eof:
                data = self._after_padding(self._stream.unused_data)
                self._stream = _new_decompressor(self._compression) if data else None
                if not data:
                    break
            elif self._stream.needs_input and not (data := self._read(_READ_BYTES)):
                raise self._fault("is cut short")
            if out := self._decompress(data, size):
                return out
        return b""

    def _decompress(self, data: bytes, size: int) -> bytes:
        try:
            return self._stream.decompress(data, size)
        except (Error, MemoryError):
            raise
        except Exception as error:  # Each library has error classes of its own.
            if "not enough memory" in str(error):  # zstd
                raise MemoryError from error
            raise self._fault(f"is damaged ({error})") from error
