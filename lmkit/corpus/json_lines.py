"""JSON Lines. A record is written back byte for byte, with any scores before its closing brace."""

import codecs
import json
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from lmkit._core.fields import json_texts
from lmkit.corpus.records import Records, Scores, Text, end_to_end, lines_of
from lmkit.corpus.writing import Piece
from lmkit.text.sentences import encode_sentence

# Numbers are never looked at, and Python refuses to convert very long ones.
_decode = json.JSONDecoder(parse_int=len, parse_float=len).decode


def _bare(line: bytes) -> bytes:
    return line.removeprefix(codecs.BOM_UTF8).strip()


def listed(names: list[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:8]) + ", ..." * (len(names) > 8) or "none"


@dataclass(frozen=True)
class JsonLines(Records):
    field: str = ""
    new_keys: tuple[str, ...] = ()  # those that are to be added

    form = "JSON Lines"

    def _field_of(self, line: bytes) -> bytes:
        """Read a line that the compiled parser left. Raise ValueError with the cause and the remedy."""
        if re.match(rb"\[\s*(\{|$)", line):
            raise ValueError("this is a JSON array, not JSON Lines; convert it with `jq -c '.[]'`")
        try:
            record = _decode(line.decode("utf-8", "surrogateescape"))
        except (ValueError, RecursionError) as error:
            where = (
                f"{error.msg.removesuffix(' at')} at column {error.colno}"
                if isinstance(error, json.JSONDecodeError)
                else "too deep"
            )
            raise ValueError(f"this is not JSON ({where}); --field takes one object a line") from None
        if not isinstance(record, dict):
            raise ValueError("this is not a JSON object; --field takes one object a line")
        for key in self.new_keys:
            if key in record:
                raise ValueError(f"the record already has {key!r}; give the scores a new key with --into KEY")
        value: Any = record
        for key in [self.field] if self.field in record else self.field.split("."):
            if not isinstance(value, dict) or key not in value:
                raise ValueError(
                    f"the record has no field {self.field!r}; its fields are {listed([*record])}"
                )
            value = value[key]
        if not isinstance(value, str):
            raise ValueError(f"the field {self.field!r} is not a string")
        return encode_sentence(value)

    def unpack(self, whole: bool) -> Text:
        keys = tuple(map(encode_sentence, self.new_keys))
        texts, offsets, odd = json_texts(self.data, encode_sentence(self.field), keys)
        if not odd:
            return self._documents(texts, offsets, {}, whole)
        lines, joined = lines_of(self.data), texts.tobytes()
        each = [joined[start:stop] for start, stop in pairwise(offsets.tolist())]
        faults, blank = {}, []
        for index in odd:
            try:
                if line := _bare(lines[index]):
                    each[index] = self._field_of(line)
                else:
                    blank.append(index)
            except ValueError as error:
                faults[index] = str(error)
        return self._documents(*end_to_end(each), faults, whole, blank)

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
