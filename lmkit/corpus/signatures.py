"""The signs by which a file's first bytes, or its name, show that it holds records."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from lmkit.corpus.blocks import Block
from lmkit.errors import DataError
from lmkit.runtime.messages import some_of
from lmkit.storage.compression import plain_suffix
from lmkit.storage.kinds import HEAD_BYTES

NPY_MAGIC = b"\x93NUMPY"
# Parquet's comes with the next byte, which tells it from a word. Then come Arrow's file and its stream.
ARROW_MAGICS = (b"PAR1\x15", b"PAR1\0", b"ARROW1\0", b"\xff\xff\xff\xff")
TABLE_SUFFIXES = (".csv", ".tsv")
_OBJECT_LINE = rb'[ \t]*\{[ \t]*"[^"\n]*"[ \t]*:[^\n]*\}[ \t\r]*(\n|$)'


def is_prose(head: bytes) -> bool:
    """Whether a file's start is surely text, and not raw ids."""
    return len(head) >= 16 and min(head) >= 9 and b" " in head and b"\n" in head


def starts_as_json(block: Block) -> bool:
    """Whether a file starts with an object, or with a list that is no table's first cell."""
    return bool(re.match(rb'\s*(\{|\[\s*[{\["]|\[?\s*$)', block.data[:HEAD_BYTES]))


def is_json_lines(block: Block) -> bool:
    """Whether the first line is a JSON object."""
    return bool(re.match(_OBJECT_LINE, block.data.lstrip()))


def has_json_lines(block: Block) -> bool:
    """Whether most of the first lines are JSON objects, as in a file whose very first is damaged."""
    lines = block.data[:HEAD_BYTES].split(b"\n")[:-1]
    return 2 * sum(bool(re.match(_OBJECT_LINE, line)) for line in lines) >= len(lines) > 0


def text_paths(value: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield what --field could name in a record: the paths to its strings, with the first item of a list."""
    if isinstance(value, str):
        yield ".".join(path)
    elif isinstance(value, (dict, list)):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:1]):
            yield from text_paths(item, (*path, str(key)))


def refuse_records(block: Block) -> None:
    """Refuse to read records as plain text, which would put their keys and other columns into a model."""
    remedy = "or give --lines to read each line as text"
    if is_json_lines(block):
        keys: list[str] = []
        with suppress(ValueError, RecursionError):
            keys = list(text_paths(json.loads(block.data.lstrip().partition(b"\n")[0])))
        raise DataError(
            f"{block.name}: this is JSON Lines; name the text with --field, among {some_of(keys)}, {remedy}"
        )
    if plain_suffix(block.name) in TABLE_SUFFIXES:
        raise DataError(f"{block.name}: this is named as a table; name the column with --field, {remedy}")
