"""JSON Lines. A record is written back byte for byte, with any scores before its closing brace."""

import codecs
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from typing import Any

import msgspec

from lmkit._core.arrays import Mask
from lmkit.corpus.records import Records, Scores, Text, end_to_end, joined_lines, lines_of, value_at
from lmkit.corpus.signatures import text_paths
from lmkit.corpus.writing import Piece
from lmkit.runtime.messages import some_of
from lmkit.text.sentences import encode_sentence

_ESCAPED = re.compile(r'["\\\x00-\x1f\ud800-\udfff]')


def _bare(line: bytes) -> bytes:
    return line.removeprefix(codecs.BOM_UTF8).strip()


@lru_cache(4)
def _parser(path: str, new_keys: tuple[str, ...]) -> Callable[[bytes], Any]:
    """Return a function from a line to the value at a path. It skips the other keys, and refuses new ones."""
    keys = list(dict.fromkeys([path, path.partition(".")[0], *new_keys]))
    if _ESCAPED.search("".join(keys)):
        return lambda line: None  # msgspec takes no such keys, so each line is read in the slow way.
    # No value is of the type that a new key is given.
    members = [
        (f"key{i}", msgspec.UnsetType if key in new_keys else Any, msgspec.UNSET)
        for i, key in enumerate(keys)
    ]
    names = {member[0]: key for member, key in zip(members, keys, strict=True)}
    decode: Callable[[bytes], Any] = msgspec.json.Decoder(
        msgspec.defstruct("Record", members, rename=names, gc=False)
    ).decode
    if "." not in path:
        return lambda line: decode(line).key0

    def nested(line: bytes) -> Any:
        record = decode(line)
        return value_at({keys[1]: record.key1}, path) if record.key0 is msgspec.UNSET else record.key0

    return nested


@dataclass(frozen=True)
class JsonLines(Records):
    field: str = ""
    new_keys: tuple[str, ...] = ()  # those that are to be added

    form = "JSON Lines"

    def _text_of(self, line: bytes) -> bytes:
        """Read a line that msgspec did not take. Raise ValueError with the cause and the remedy.

        Python's own parser takes what Python writes beyond JSON, such as NaN and half a surrogate pair.
        """
        if re.match(rb"\[\s*(\{|$)", line):
            raise ValueError("this is a JSON array, not JSON Lines; convert it with `jq -c '.[]'`")
        try:  # Numbers are never looked at, and Python refuses to convert very long ones.
            record = json.loads(line.decode("utf-8", "surrogateescape"), parse_int=len, parse_float=len)
        except json.JSONDecodeError as error:
            cause = f"{error.msg.removesuffix(' at')} at column {error.colno}"
            raise ValueError(f"this is not JSON ({cause}); --field takes one object a line") from None
        except RecursionError:
            raise ValueError("this is not JSON (too deep); --field takes one object a line") from None
        if not isinstance(record, dict):
            raise ValueError("this is not a JSON object; --field takes one object a line")
        for key in record.keys() & self.new_keys:
            raise ValueError(f"the record already has {key!r}; give the scores a new key with --into KEY")
        value = value_at(record, self.field, missing=record)
        if value is record:
            known = some_of(list(text_paths(record)))
            raise ValueError(f"the record has no field {self.field!r}; its strings are {known}")
        if not isinstance(value, str):
            raise ValueError(f"the field {self.field!r} is not a string")
        return encode_sentence(value)

    def unpack(self, whole: bool) -> Text:
        parse = _parser(self.field, self.new_keys)
        texts, faults, blank = [], {}, []
        for index, line in enumerate(lines_of(self.data)):
            try:
                texts.append(parse(line).encode())
            except (ValueError, RecursionError, AttributeError, msgspec.DecodeError):
                texts.append(b"")
                if not _bare(line):
                    blank.append(index)
                    continue
                try:
                    texts[-1] = self._text_of(_bare(line))
                except ValueError as error:
                    faults[index] = str(error)
        return self._documents(*end_to_end(texts), faults, whole, blank)

    def kept(self, mask: Mask) -> Piece:
        return self._piece(joined_lines(compress(lines_of(self.data), mask.tolist())))

    def scored(self, scores: Scores) -> Piece:
        nested = scores.into is not None
        start = b", %s: {" % json.dumps(scores.into).encode() if nested else b", "
        end = b"}\n" if nested else b"\n"
        parts: list[bytes | memoryview] = []
        rows = zip(lines_of(self.data), lines_of(scores.lines(True)), scores.absent.tolist(), strict=True)
        for line, own, absent in rows:
            if absent:
                parts += (line if _bare(line) else b"", b"\n")
            else:
                parts += (memoryview(_bare(line))[:-1], start, own[1:], end)
        return self._piece(b"".join(parts))
