"""The classes of --class-map."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Ids
from lmkit.corpus.blocks import in_utf8
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import inputs_of
from lmkit.counting.counts import NgramCounts
from lmkit.errors import DataError
from lmkit.estimators.classes.exchange import renumbered
from lmkit.runtime.messages import log, plural, shown
from lmkit.storage.streams import Path
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import MARKS, UNK

_LAYOUTS = "`word class`, `class word count` as from Brown clustering, or SRILM's `class probability word`"


def _is_number(field: bytes) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _read_pairs(path: Path, encoding: str | None) -> Iterator[tuple[bytes, bytes]]:
    """Yield each line's word and class. The whole file has one of three layouts."""
    name = os.fspath(path)
    blocks = Reader(TextOptions(encoding=encoding), is_list=True).blocks(inputs_of(path))
    text = b"".join(bytes(in_utf8(block).data) for block in blocks)
    lines = [(number, fields) for number, line in enumerate(text.split(b"\n"), 1) if (fields := line.split())]
    for number, fields in lines:
        if len(fields) != len(lines[0][1]) or len(fields) not in (2, 3):
            raise DataError(f"{name}, line {number}: it has {plural(len(fields), 'field')}; write {_LAYOUTS}")
    rows = [fields for _, fields in lines]
    if all(len(fields) == 2 for fields in rows):
        yield from ((word, label) for word, label in rows)
    elif all(count.isdigit() for _, _, count in rows):
        yield from ((word, label) for label, word, _ in rows)
    elif all(_is_number(prob) for _, prob, _ in rows):
        yield from ((word, label) for label, _, word in rows)
    else:
        raise DataError(f"{name}: its three columns are in no known order; write {_LAYOUTS}")


@dataclass(frozen=True)
class ClassMap:
    name: str
    pairs: list[tuple[bytes, bytes]]  # each word, with its class

    @classmethod
    def read(cls, source: Path | Mapping[str, Any], encoding: str | None) -> "ClassMap":
        if not isinstance(source, Mapping):
            return cls(os.fspath(source), list(_read_pairs(source, encoding)))
        pairs = [(encode_sentence(word), encode_sentence(str(label))) for word, label in source.items()]
        for word, _ in pairs:
            if word.split() != [word]:
                raise DataError(f"class_map: the word {shown(word)} is empty or has a space; join its parts")
        return cls("class_map", pairs)


def given_classes(given: ClassMap, counts: NgramCounts) -> tuple[Ids, list[bytes]]:
    """Return each word's class, and the classes' names. A word that is not listed is a class by itself."""
    name, vocabulary = given.name, counts.vocabulary
    labels: dict[int, bytes] = {}
    for spelling, label in given.pairs:
        word = vocabulary.index(spelling)
        if word >= len(MARKS) and labels.setdefault(word, label) != label:
            raise DataError(f"{name}: the word {shown(spelling)} is in two classes; keep one of them")
        if label.split() != [label]:
            raise DataError(f"{name}: the class {shown(label)} is empty or has a space; rename it")
    if not counts.columns[0][list(labels)].any():
        raise DataError(f"{name}: it lists no word of the training text; write {_LAYOUTS}")
    if missing := len(vocabulary) - len(MARKS) - len(labels):
        log.warning("%s: it lacks %s of the text; each is a class by itself", name, plural(missing, "word"))
    firsts: dict[bytes, int] = {}
    classes = np.arange(UNK, len(vocabulary), dtype=np.uint32)
    for word in sorted(labels):
        classes[word] = firsts.setdefault(labels[word], word)
    names, taken = [], {*MARKS, *firsts}
    for word in np.unique(classes)[len(MARKS) :].tolist():
        label = labels.get(word) or vocabulary.lexicon.word(word)
        while label in MARKS or (word not in labels and label in taken):
            label += b"'"
        taken.add(label)
        names.append(label)
    return renumbered(classes), names
