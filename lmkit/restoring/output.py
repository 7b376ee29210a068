"""Restore records, and write them back or list their changes."""

import json
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from lmkit._core.arrays import Nodes
from lmkit.corpus.options import TextOptions
from lmkit.corpus.prose import rewrapped
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.records import Text, joined_lines
from lmkit.corpus.sources import Input
from lmkit.corpus.subtitles import are_subtitles
from lmkit.corpus.writing import Piece
from lmkit.errors import DataError
from lmkit.restoring.changes import Changes
from lmkit.restoring.markup import only_cue_texts, without_markup
from lmkit.restoring.restorer import Restorer
from lmkit.runtime.workspace import Workspace


def _sentences(text: bytes, plain: bytes, language: str | None) -> bytes:
    """Return what the model is to see of a file or a record, with every word at its offset."""
    if are_subtitles(text):
        plain = only_cue_texts(text, plain, is_prose=language is not None)
    return plain if language is None else rewrapped(plain, language)


class Restored:
    """Some texts, each of which may have several lines, and what has become of them.

    With `are_lines`, the texts are the lines of one file, so that a sentence of prose may span several.
    """

    def __init__(
        self, restorer: Restorer, texts: Sequence[bytes], options: TextOptions, are_lines: bool = False
    ) -> None:
        self._data = joined_lines(texts)
        self._bounds: Nodes = np.append(0, np.fromiter(map(len, texts), np.int64, len(texts)).cumsum())
        self._bounds += np.arange(len(self._bounds))
        plain, language = without_markup(self._data), options.prose_language
        spans = pairwise([0, len(plain)] if are_lines else self._bounds.tolist())
        sentences = b"".join(_sentences(self._data[a:b], plain[a:b], language) for a, b in spans)
        self._changes: Changes = restorer.changes(sentences, is_prose=language is not None)
        self._firsts = np.searchsorted(self._changes.starts, self._bounds)  # each text's first change

    def texts(self) -> list[bytes]:
        changes, data = self._changes, self._changes.applied(self._data)
        growth = np.fromiter(map(len, changes.texts), np.int64) - (changes.stops - changes.starts)
        bounds = self._bounds + np.append(0, growth.cumsum())[self._firsts]
        return [data[start : stop - 1] for start, stop in pairwise(bounds.tolist())]

    def changes(self, index: int) -> Iterator[dict[str, Any]]:
        """Yield the changes to one text, with their places in its characters."""
        changes, done, place = self._changes, int(self._bounds[index]), 0
        for i in range(self._firsts[index], self._firsts[index + 1]):
            start, stop = int(changes.starts[i]), int(changes.stops[i])
            place += len(_shown(self._data[done:start]))
            old = _shown(self._data[start:stop])
            yield {"start": place, "end": place + len(old), "old": old, "new": _shown(changes.texts[i])}
            place += len(old)
            done = stop


def _shown(text: bytes) -> str:
    return text.decode("utf-8", "replace")


def _json_lines(restored: Restored, batch: Batch) -> Iterator[bytes]:
    block, absent = batch.block, batch.absent
    name = _shown(block.name.encode("utf-8", "surrogateescape"))
    for index, text in enumerate(restored.texts()):
        if not absent[index]:
            place = {"file": name, "line": block.records.line_number(index)}
            found = {"text": _shown(text).removesuffix("\r"), "changes": list(restored.changes(index))}
            yield json.dumps(place | found).encode()


def _piece(restorer: Restorer, batch: Batch, options: TextOptions, as_json: bool) -> Piece:
    block: Text = batch.block
    if batch.lacks_text:
        raise DataError(f"{block.name}: these are token ids, and only text can be restored; give the text")
    texts = block.record_texts()
    restored = Restored(restorer, texts, options, are_lines=block.sources is None)
    if as_json:
        return Piece(block.name, "text", joined_lines(_json_lines(restored, batch)))
    return block.records.rewritten(texts, restored.texts())


def restored_pieces(
    restorer: Restorer,
    reader: Reader,
    as_json: bool,
    inputs: list[Input],
    work: Workspace,
    compression: str | None,
) -> Iterator[Piece]:
    def piece(batch: Batch) -> Piece:
        return _piece(restorer, batch, reader.options, as_json).encoded(compression)

    return reader.map(reader.blocks(inputs), lambda: restorer.vocabulary.splitter, piece, work)
