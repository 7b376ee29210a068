"""Maps from words to their candidates, in the format of SRILM's `disambig`."""

import math
import os
import re
from collections.abc import Mapping
from typing import Any

from lmkit.corpus.blocks import in_utf8
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.records import lines_of
from lmkit.corpus.sources import inputs_of
from lmkit.errors import DataError, UsageError
from lmkit.restoring.lattice import log_weights
from lmkit.runtime.arguments import NUMBER
from lmkit.storage.streams import Path
from lmkit.text.sentences import without_boms

# Each word's candidates, with the log10 of their probabilities. The first of equal ones wins, so two maps are
# equal only if they have the same order.
WordMap = dict[str, list[tuple[str, float]]]

_NUMBER = re.compile(NUMBER)


def _candidates(fields: list[str], place: str) -> dict[str, float]:
    """A number that follows a candidate is its probability."""
    probs: dict[str, float] = {}
    candidate = None
    for item in fields:
        if candidate is None or not _NUMBER.fullmatch(item):
            candidate = item
            probs[candidate] = 1.0
        elif 0 <= float(item) <= 1:
            probs[candidate] = float(item)
            candidate = None
        else:
            raise DataError(
                f"{place}: {item} is no probability for {candidate!r}; give one from 0 to 1, "
                f"or write `{candidate} 1 {item}` if it is a candidate"
            )
    if not any(probs.values()):
        raise DataError(f"{place}: the word has no possible candidate; write its candidates after it")
    return {word: math.log10(prob) for word, prob in probs.items() if prob}


def _read(path: Path, encoding: str | None) -> WordMap:
    found: dict[str, dict[str, float]] = {}
    for block in Reader(TextOptions(encoding=encoding), is_list=True).blocks(inputs_of(path)):
        for index, line in enumerate(lines_of(without_boms(in_utf8(block).data))):
            if fields := line.decode("utf-8", "surrogateescape").split():
                found.setdefault(fields[0], {}).update(_candidates(fields[1:], block.line_place(index)))
    if not found:
        raise DataError(f"{os.fspath(path)}: the map is empty; write a word and its candidates on each line")
    return {word: list(scores.items()) for word, scores in found.items()}


def word_map(source: Any, encoding: str | None) -> WordMap:
    if source is None:
        return {}
    if isinstance(source, (str, os.PathLike)):
        return _read(source, encoding)
    if not isinstance(source, Mapping) or not all(isinstance(word, str) for word in source):
        raise UsageError(f"map is a path, or a dict from words to their candidates, not {source!r:.60}")
    for word in source:
        if word.split() != [word]:
            raise UsageError(f"the map's key {word!r:.60} is not one word; give an entry for each word")
    found = {word: log_weights(candidates, f"map[{word!r}]") for word, candidates in source.items()}
    if any("\n" in candidate for candidates in found.values() for candidate in candidates):
        raise UsageError("a candidate of the map has a line break; use a space")
    return {word: list(scores.items()) for word, scores in found.items()}
