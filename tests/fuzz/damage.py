"""Damage to a binary file. A string of bytes says which, so that a fuzzer can steer it."""

import json
import struct
import zlib
from contextlib import suppress

import numpy as np

from fuzz.specimens import KINDS
from lmkit.storage.kinds import MAGIC

_PREAMBLE = 24
_TYPES = ["u1", "u2", "u4", "u8", "i4", "i8", "f4", "f8"]
SIGNALLING_NAN = np.array(0x7F800001, np.uint32).view(np.float32)  # NumPy warns where it meets one.
_FLOATS = [0, -0.0, 1, -1, 0.5, 2, 99, -99, 400, -400, 1e-45, 1e-30, 3e38, -3e38, np.inf, -np.inf, np.nan]
_FLOATS += [SIGNALLING_NAN] * 2
NESTED = json.loads("[" * 400 + "]" * 400)
_VALUES = [
    *(None, True, False, 0, 1, -1, 2, 64, 65, 2**31, 2**32, 2**63, 2**64, 10**400, 0.5, 3.0, -1e300, 1e300),
    *(np.inf, "", "x", "\ud800", "\udc80", "a\nb", "w0", "<s>", *KINDS),
    *([], [[]], [0], [1, "x"], [[1], 2], {}, {"\ud800": {}}),
    NESTED,
]


class Choices:
    """Numbers taken from bytes. When the bytes run out, they are 0."""

    def __init__(self, data):
        self.rest = data

    def below(self, limit):
        size = (max(limit - 1, 1).bit_length() + 7) // 8
        number, self.rest = int.from_bytes(self.rest[:size], "little"), self.rest[size:]
        return number % max(limit, 1)

    def among(self, items):
        return items[self.below(len(items))]


def _header_end(data):
    return _PREAMBLE + int.from_bytes(data[12:16], "little")


def unpacked(data):
    """Return the header without its table of arrays, and the arrays."""
    start = _header_end(data)
    header = json.loads(data[_PREAMBLE:start])
    return header, {
        name: np.ndarray(entry["shape"], entry["type"], data, start + entry["offset"]).copy()
        for name, entry in header.pop("arrays").items()
    }


def sealed(text, body, version=1):
    """Put the preamble, with its checksums, before any header and any arrays."""
    text += b" " * (-(_PREAMBLE + len(text)) % 64)
    start = MAGIC + struct.pack("<III", version, len(text), zlib.crc32(text))
    return start + struct.pack("<I", zlib.crc32(start)) + text + body


def packed(header, arrays, edit=lambda header: None, version=1):
    """The inverse of `unpacked`. `edit` may change the whole header before it is sealed."""
    table, body = {}, b""
    for name, array in arrays.items():
        data = array.tobytes()
        table[name] = {"type": array.dtype.str[1:], "shape": list(array.shape), "offset": len(body)}
        table[name]["crc32"] = zlib.crc32(data)
        body += data + bytes(-len(data) % 64)
    header = {**header, "arrays": table}
    edit(header)
    return sealed(json.dumps(header).replace("Infinity", "1e999").encode(), body, version)


def resealed(data):
    """Mend as many checksums of any bytes as can be found."""
    start = _header_end(data)
    with suppress(Exception):
        return packed(*unpacked(data))
    return sealed(data[_PREAMBLE:start], data[start:])


def cut(data, choices):
    return data[: choices.below(len(data))]


def flipped(data, choices):
    changed = bytearray(data)
    for bit in {choices.below(8 * len(data)) for _ in range(choices.among([1, 1, 2, 8]))}:
        changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def _odd_number(items, at, sizes, choices):
    if items.dtype.kind == "f":
        return choices.among(_FLOATS)
    bits = 8 * items.itemsize
    near = choices.among([0, 2, int(items[at]), int(items[at]), choices.among(sizes), 1 << bits - 1])
    return np.array((near + choices.below(3) - 1) % (1 << bits), f"u{items.itemsize}").view(items.dtype)


def _edit_array(arrays, choices):
    name, other = (choices.among(list(arrays)) for _ in range(2))
    array, how = arrays[name], choices.below(24)
    items = array.reshape(-1)
    at = choices.among([0, len(items) - 1, *[choices.below(len(items))] * 4])
    if how == 0:
        arrays[name] = np.resize(array, (choices.among([0, 1, at, len(array) + 1]) % 2**16, *array.shape[1:]))
    elif how == 1:
        with np.errstate(all="ignore"):
            arrays[name] = array.astype(choices.among(_TYPES))
    elif how == 2:
        arrays[name] = arrays[other].copy()
    elif not len(items):
        del arrays[name]
    elif how < 9:
        items[at : at + 1].view(np.uint8)[choices.below(items.itemsize)] ^= 1 << choices.below(8)
    elif how < 12:
        items[at] = choices.among(items)
    elif how == 12:
        noise = items[at : at + choices.among([1, 16, len(items)])].view(np.uint8)
        noise[:] = np.random.default_rng(choices.below(256)).integers(256, size=len(noise))
    else:
        if how == 13 and items.itemsize == 4:  # Records of integers may hold a float's bits.
            items = items.view(np.float32)
        value = _odd_number(items, at, [array.size for array in arrays.values()], choices)
        with np.errstate(all="ignore"):
            items[at : at + choices.among([1, 1, 1, 3, len(items)])] = value


def _edit_header(header, choices):
    parent, key = header, choices.among(list(header))
    while isinstance(child := parent[key], (dict, list)) and child and choices.below(4):
        parent, key = child, choices.among(list(child) if isinstance(child, dict) else range(len(child)))
    how = choices.below(8)
    if how == 0:
        del parent[key]
    elif how < 3 and isinstance(child, (int, float)):
        parent[key] = child + choices.among([-1, 1])
    else:
        parent[key] = json.loads(json.dumps(choices.among(_VALUES)))


def mended(data, choices):
    """Change arrays or the header, and then make the checksums and the table of arrays fit."""
    header, arrays = unpacked(data)
    n_arrays, n_header = choices.among([(1, 0), (1, 0), (1, 0), (2, 0), (4, 0), (0, 1), (0, 1), (1, 2)])
    for _ in range(n_arrays):
        _edit_array(arrays, choices)
    return packed(header, arrays, lambda whole: [_edit_header(whole, choices) for _ in range(n_header)])
