"""JSON Lines in, and the same records out with their scores. A record is a document."""

import json
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lmkit._core.arrays import Nodes
from lmkit.errors import DataError
from lmkit.text.decoding import SPACES, Block
from lmkit.text.reader import Batch
from lmkit.text.sources import encode_sentence

_KEYS = ("log10_prob", "perplexity", "tokens", "oovs")  # as score_lines writes them
_BOM = b"\xef\xbb\xbf"
# Numbers are never looked at, and Python refuses to convert very long ones.
_decode = json.JSONDecoder(parse_int=len, parse_float=len).decode


@dataclass(frozen=True)
class RecordBlock(Block):
    """The sentences of some records, a line each and at least one for each record."""

    records: list[bytes] = field(default_factory=list)  # empty for a blank line of the input
    stops: list[int] = field(default_factory=list)  # how many sentences there are up to each record's end

    def line_place(self, index: int) -> str:
        return super().line_place(bisect_right(self.stops, index))

    def ends(self, batch: Batch) -> Nodes:
        """Return where each record ends in the batch's ids."""
        return batch.ends[np.array(self.stops) - 1]


@dataclass(frozen=True)
class Records:
    """Which field holds the text, and under which key the scores go, if not beside the other fields."""

    field: str
    into: str | None
    words: bool

    def _text(self, line: bytes) -> str:
        """Raise ValueError with the cause and the remedy."""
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
        for key in (*_KEYS, *["words"] * self.words) if self.into is None else [self.into]:
            if key in record:
                raise ValueError(f"the record already has {key!r}; give the scores a new key with --into KEY")
        value: Any = record
        for key in [self.field] if self.field in record else self.field.split("."):
            if not isinstance(value, dict) or key not in value:
                names = ", ".join(repr(name[:40]) for name in list(record)[:8]) or "none"
                raise ValueError(f"the record has no field {self.field!r}; its fields are {names}")
            value = value[key]
        if not isinstance(value, str):
            raise ValueError(f"the field {self.field!r} is not a string; drop such records first")
        return value

    def blocks(self, blocks: Iterable[Block]) -> Iterator[RecordBlock]:
        for block in blocks:
            records = [
                line.removeprefix(_BOM).strip() for line in block.data.removesuffix(b"\n").split(b"\n")
            ]
            sentences: list[bytes] = []
            stops = []
            for index, record in enumerate(records):
                try:
                    text = encode_sentence(self._text(record)) if record else b""
                except ValueError as error:
                    raise DataError(f"{block.line_place(index)}: {error}") from None
                sentences += [line for line in text.split(b"\n") if line.strip(SPACES)] or [b""]
                stops.append(len(sentences))
            data = b"\n".join([*sentences, b""])
            yield RecordBlock(block.name, data, block.line, idle=block.idle, records=records, stops=stops)

    def joined(self, block: RecordBlock, scores: bytes) -> bytes:
        """Put each JSON object of `scores`, one a line, before its record's closing brace."""
        pairs = zip(block.records, scores.split(b"\n"), strict=False)
        if self.into is None:
            return b"".join(
                b"%s, %s\n" % (record[:-1], own[1:]) if record else b"\n" for record, own in pairs
            )
        key = json.dumps(self.into).encode()
        return b"".join(
            b"%s, %s: %s}\n" % (record[:-1], key, own) if record else b"\n" for record, own in pairs
        )
