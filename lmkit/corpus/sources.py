"""What callers may pass as text: a path, paths, a file object, or an iterable of sentences."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import IO, Any, cast

import numpy as np

from lmkit._core.text import count_line_feeds
from lmkit.corpus.blocks import BLOCK_BYTES, Block
from lmkit.errors import DataError, FileError, UsageError
from lmkit.runtime.immutable import immutable
from lmkit.runtime.messages import log
from lmkit.storage.streams import Path, Readable, name_of, require_files
from lmkit.text.sentences import Sentence, encode_sentence, id_array, is_ids, is_list

_FILE_NAME = re.compile(r"\S+\.(txt|gz|bz2|xz|zst|counts|jsonl|csv|tsv|parquet)|[\w.~-]*/[\w./=*-]+")
_WORD = re.compile(r"\S+")
_RUN = 128  # sentences


def _joined(sentences: list[Any]) -> bytes | None:
    try:
        run = "\n".join(sentences).encode()
    except (TypeError, UnicodeEncodeError):
        return None
    return run if len(run) < BLOCK_BYTES // 4 and count_line_feeds(run) < len(sentences) else None


@immutable
class Sentences:
    """Marks an iterable as sentences, so that none is taken for a path, even if a file has that name.

    >>> import lmkit
    >>> lmkit.count(lmkit.Sentences(["notes.txt", "home"])).info()["sentences"]
    2
    """

    items: Iterable[Sentence]
    name = "sentences"

    def __post_init__(self) -> None:
        if not (isinstance(self.items, Iterable) or is_arrow(self.items)) or isinstance(
            self.items, (str, bytes)
        ):
            raise UsageError(f"Sentences takes a list of sentences, not {self.items!r:.60}")

    def _runs(self, line_break: bytes) -> Iterator[tuple[bytes, int]]:
        """Yield joined lines and their number. Short strings in a list are encoded many at a time."""
        items = self.items
        parts: Iterable[Any] = [items]
        if isinstance(items, list):
            parts = (items[start : start + _RUN] for start in range(0, len(items), _RUN))
        for part in parts:
            if isinstance(part, list) and (run := _joined(part)) is not None:
                yield run, len(part)
            else:
                yield from ((encode_sentence(sentence).replace(b"\n", line_break), 1) for sentence in part)

    def blocks(self, line_break: bytes) -> Iterator[Block]:
        lines: list[bytes] = []
        first, count, size = 1, 0, 0
        for run, length in self._runs(line_break):
            lines.append(run)
            count, size = count + length, size + len(run) + 1
            if size >= BLOCK_BYTES // 4:
                yield Block(self.name, b"\n".join([*lines, b""]), first)
                lines, first, count, size = [], first + count, 0, 0
        if lines:
            yield Block(self.name, b"\n".join([*lines, b""]), first)


class IdSentences(Sentences):
    """An array of token ids, or sequences of them."""


class IdDocuments(IdSentences):
    """Sequences of token ids, each of which is a document."""


class Documents(Sentences):
    """Records from Python: an Arrow column or table, dicts, or strings whose lines are sentences."""

    name = "documents"


Source = Path | IO[Any] | Iterable[Path] | Iterable[Sentence] | Sentences
Input = Readable | Sentences


def is_arrow(value: Any) -> bool:
    return type(value).__module__.startswith("pyarrow") and hasattr(value, "nbytes")


def _classified(sentences: Sentences) -> Sentences:
    """Tell from the first item what a list holds."""
    items: Any = sentences.items
    if is_arrow(items):
        return Documents(items)
    if is_ids(items):
        return IdSentences(items if isinstance(items, np.ndarray) else id_array(items))
    rest, seen = iter(items), []
    for item in rest:
        seen.append(item)
        if not isinstance(item, (list, tuple)) or item:
            break
    kind = type(sentences)
    if seen and is_ids(seen[-1]):
        kind = IdSentences
    elif seen and isinstance(seen[-1], Mapping):
        kind = Documents
    return kind(items if isinstance(items, (list, tuple)) else chain(seen, rest))


def _is_surely_a_file(item: Any) -> bool:
    if isinstance(item, str):
        return ("." in item or os.sep in item) and os.path.isfile(item)
    return isinstance(item, os.PathLike)


def _are_paths(items: Iterable[Any]) -> bool:
    """A list holds paths if all its items name files or look as if they did.

    It also does if one surely names a file and none looks like a sentence: the others are then mistyped.
    A word with a slash in it looks like a path.
    """
    if not isinstance(items, (list, tuple)) or not items:
        return False
    if not all(
        isinstance(item, os.PathLike)
        or (isinstance(item, str) and (_WORD.fullmatch(item) or os.path.isfile(item)))
        for item in items
    ):
        return False
    return any(map(_is_surely_a_file, items)) or all(
        _FILE_NAME.fullmatch(item) or os.path.isfile(item) for item in items
    )


class Paths(tuple[Path, ...]):
    """Marks a list as paths, so that none of its strings is taken for a sentence.

    >>> lmkit.train(lmkit.Paths(["train.txt", "valid.txt"])).order
    3
    """


def inputs_of(source: Source) -> list[Input]:
    """List a source's inputs. A missing file is reported now, not after the ones before it were read."""
    if isinstance(source, Sentences):
        return [_classified(source)]
    if is_arrow(source) or is_ids(source):
        return [_classified(Sentences(cast(Any, source)))]
    if hasattr(source, "read"):
        return [cast(Input, source)]
    if isinstance(source, (str, os.PathLike)):
        source = Paths([source])
    if not is_list(source):
        raise UsageError(
            f"text is a path, paths or an iterable of sentences, not {type(source).__name__}; "
            "pass a list of the sentences"
        )
    if not isinstance(source, (list, tuple)):  # Path.glob gives an iterator of paths.
        rest: Iterator[Any] = iter(source)
        first = list(islice(rest, 1))
        source = chain(first, rest)
        if first and (isinstance(first[0], os.PathLike) or hasattr(first[0], "read")):
            source = list(source)
        elif first and _is_surely_a_file(first[0]):
            log.warning("%s: these strings are taken for sentences; for files, pass a list", first[0])
    if isinstance(source, (list, tuple)) and any(
        hasattr(item, "read") for item in (*source[:1], *source[-1:])
    ):
        return [one for item in source for one in inputs_of(cast(Source, item))]
    if not isinstance(source, Paths) and not _are_paths(source):
        return [_classified(Sentences(cast(Iterable[Sentence], source)))]
    paths = list(cast(Iterable[Path], source))
    try:
        require_files(path for path in paths if not hasattr(path, "read"))
    except FileError as error:
        if isinstance(source, Paths):
            raise
        raise FileError(f"{error}, or pass sentences as lmkit.Sentences(...)") from error.__cause__
    if not isinstance(source, Paths) and not any(map(_is_surely_a_file, paths)):
        log.warning(
            "%s: this string names a file, and is read as one; "
            "say which is meant with lmkit.Paths(...) or lmkit.Sentences(...)",
            paths[0],
        )
    return list(paths)


def names_of(inputs: Iterable[Input]) -> str:
    names = [item.name if isinstance(item, Sentences) else name_of(item) for item in inputs]
    return ", ".join(names[:3]) + ", ..." * (len(names) > 3)


def no_text(inputs: Iterable[Input]) -> DataError:
    return DataError(f"{names_of(inputs)}: there is no text; give at least one sentence")
