"""JSON Lines. A record is written back byte for byte, with any scores before its closing brace."""

import codecs
import io
import json
import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from operator import attrgetter, itemgetter
from typing import Any

import msgspec

from lmkit.corpus.records import Records, Scores, Text, end_to_end, joined_lines, lines_of, value_at
from lmkit.corpus.signatures import text_paths
from lmkit.corpus.writing import Piece
from lmkit.runtime.immutable import immutable
from lmkit.runtime.messages import some_of
from lmkit.text.sentences import encode_sentence

_ESCAPED = re.compile(r'["\\\x00-\x1f\ud800-\udfff]')
_NO_SEPARATOR = re.compile(r"[^\s,:]")
# Numbers are never looked at, and Python refuses to convert very long ones.
_DECODER = json.JSONDecoder(parse_int=len, parse_float=len)


def _bare(line: bytes) -> bytes:
    return line.removeprefix(codecs.BOM_UTF8).strip()


def _members(line: str, start: int) -> dict[str, tuple[int, int]]:
    """Return the span of each value in the valid object or array at an offset, by its key or its index."""
    spans: dict[str, tuple[int, int]] = {}
    is_object, end = line[start] == "{", start + 1
    while line[start := _after_separators(line, end)] not in "}]":
        key = str(len(spans))
        if is_object:
            key, end = _DECODER.raw_decode(line, start)
            start = _after_separators(line, end)
        end = _DECODER.raw_decode(line, start)[1]
        spans[key] = start, end
    return spans


def _after_separators(line: str, start: int) -> int:
    found = _NO_SEPARATOR.search(line, start)
    assert found is not None
    return found.start()


def _with_value(line: bytes, path: str, value: bytes) -> bytes:
    """Return a record with another string at a path. It has escapes for what is not ASCII if it had them."""
    text = line.decode("utf-8", "surrogateescape")
    spans = _members(text, text.index("{"))
    first, *inner = [path] if path in spans else path.split(".")
    start, end = spans[first]
    for key in inner:
        start, end = _members(text, start)[str(int(key)) if text[start] == "[" else key]
    is_escaped = text[start:end].isascii() and "\\u" in text[start:end]
    string = json.dumps(value.decode("utf-8", "surrogateescape"), ensure_ascii=is_escaped)
    return encode_sentence(text[:start] + string + text[end:])


@lru_cache(4)
def _parser(path: str, new_keys: tuple[str, ...]) -> Callable[[list[bytes]], Iterator[Any]]:
    """Return a function from lines to their values at a path. It skips other keys, and refuses new ones."""
    keys = list(dict.fromkeys([path, path.partition(".")[0], *new_keys]))
    if _ESCAPED.search("".join(keys)):
        return lambda lines: (None for _ in lines)  # msgspec takes no such keys, so `_text_of` reads them.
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
        return lambda lines: map(attrgetter("key0"), map(decode, lines))

    def nested(line: bytes) -> Any:
        record = decode(line)
        return value_at({keys[1]: record.key1}, path) if record.key0 is msgspec.UNSET else record.key0

    return partial(map, nested)


@immutable
class JsonLines(Records):
    field: str = ""
    new_keys: tuple[str, ...] = ()  # those that are to be added

    form = "JSON Lines"

    def _lines(self) -> list[bytes]:
        return io.BytesIO(self.data).readlines()  # This is three times as fast as `split` on long lines.

    def _text_of(self, line: bytes) -> bytes:
        """Read a line that msgspec did not take. Raise ValueError with the cause and the remedy.

        Python's own parser takes what Python writes beyond JSON, such as NaN and half a surrogate pair.
        """
        if re.match(rb"\[\s*(\{|$)", line):
            raise ValueError("this is a JSON array, not JSON Lines; convert it with `jq -c '.[]'`")
        try:
            record = _DECODER.decode(line.decode("utf-8", "surrogateescape"))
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
        lines, faults, blank = self._lines(), {}, []
        texts: list[bytes] = []
        parsed = map(str.encode, _parser(self.field, self.new_keys)(lines))
        while len(texts) < len(lines):
            try:
                texts.extend(parsed)  # After an error, this goes on with the next line.
            except (ValueError, RecursionError, TypeError, msgspec.DecodeError):
                index, line = len(texts), _bare(lines[len(texts)])
                texts.append(b"")
                if not line:
                    blank.append(index)
                    continue
                try:
                    texts[-1] = self._text_of(line)
                except ValueError as error:
                    faults[index] = str(error)
        return self._documents(*end_to_end(texts), faults, whole, blank)

    def rewritten(self, old: list[bytes], new: list[bytes]) -> Piece:
        lines = [
            line if before == after else _with_value(line, self.field, after)
            for line, before, after in zip(lines_of(self.data), old, new, strict=True)
        ]
        return super().rewritten(old, lines)

    def scored(self, scores: Scores) -> Piece:
        objects, joint = scores.lines(True), b", "
        if scores.into is not None:
            objects, joint = objects.replace(b"\n", b"}\n"), b", %s: {" % json.dumps(scores.into).encode()
        lines = self._lines()
        bare = map(_bare if codecs.BOM_UTF8[:1] in self.data else bytes.strip, lines)
        heads = map(itemgetter(slice(-1)), bare)
        tails = map(itemgetter(slice(1, None)), lines_of(objects))
        rows = list(map(joint.join, zip(heads, tails, strict=True)))
        for index in scores.absent.nonzero()[0].tolist():
            rows[index] = lines[index].removesuffix(b"\n") if _bare(lines[index]) else b""
        return self._piece(joined_lines(rows))
