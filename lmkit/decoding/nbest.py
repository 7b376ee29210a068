"""Other decoders' n-best lists: reading them, and choosing from them."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from lmkit._core.arrays import Doubles, Nodes
from lmkit.decoding.inputs import read_lines
from lmkit.errors import DataError, UsageError
from lmkit.runtime.defaults import LAYOUTS
from lmkit.runtime.messages import log, plural
from lmkit.storage.streams import Path, name_of
from lmkit.text.sentences import is_list

NBestSource = Path | IO[Any] | Iterable[tuple[Any, float, str]]
References = Path | IO[Any] | Mapping[Any, str]
Row = tuple[Any, float, str]

_FORMATS = "give id, score and text with tabs between them, or name another --layout"
_FAIRSEQ_HYPOTHESIS = re.compile("H-[0-9]+\t")
_FAIRSEQ_OTHER = re.compile("[SP]-[0-9]+\t")
_KALDI_ID = re.compile(".+-[0-9]+")


@dataclass(frozen=True)
class NBest:
    """Hypotheses in the order of the input."""

    ids: list[Any]  # of the utterances, in the order in which they first occur
    utterance: Nodes  # each hypothesis's index in `ids`
    scores: Doubles
    texts: list[str]

    def best(self, totals: Doubles) -> Nodes:
        """Return the index of each utterance's highest total. Of equal ones the first wins."""
        tops = np.full(len(self.ids), -np.inf)
        np.maximum.at(tops, self.utterance, totals)
        winners = np.flatnonzero(totals == tops[self.utterance])
        return winners[np.unique(self.utterance[winners], return_index=True)[1]]


def _is_file(source: object) -> bool:
    return isinstance(source, (str, os.PathLike)) or hasattr(source, "read")


def _score(value: Any) -> float | None:
    try:
        score = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return score if score < math.inf else None  # NaN fails too.


def _total(fields: list[str]) -> str:
    """Moses's total follows its features. Alignments may stand before those, or after the total."""
    return next((field for field in fields if _score(field) is not None), fields[0])


def _fields(line: str, layout: str) -> list[str]:
    """Return a line's id, score and text, as far as it has them."""
    if layout == "moses":
        parts = [part.strip() for part in line.split("|||")]
        return [parts[0], _total(parts[3:]), parts[1]] if len(parts) >= 4 else []
    fields = line.split("\t")
    if layout == "nemo":
        return ["0", fields[-1], *fields[:-1]] if len(fields) > 1 else []
    if layout == "kaldi":
        fields[0] = fields[0].rpartition("-")[0]
    if layout == "fairseq":
        fields[0] = fields[0].removeprefix("H-")
    return fields


def _layout_of(name: str, lines: list[str]) -> str:
    """Return the layout that the lines show beyond doubt."""
    if any(_FAIRSEQ_OTHER.match(line) for line in lines) and any(map(_FAIRSEQ_HYPOTHESIS.match, lines)):
        return "fairseq"
    if "|||" in "".join(lines[0].split("\t")[:2]):
        return "moses"
    rows = [line.split("\t") for line in lines]
    if all(len(row) == 2 and _score(row[1]) is not None for row in rows):
        raise DataError(
            f"{name}: each line has just two columns; if they are a text and its score, give --layout nemo"
        )
    ids = [row[0].strip() for row in rows]
    are_numbered = len(set(ids)) == len(ids) and all(map(_KALDI_ID.fullmatch, ids))
    if are_numbered and len({one.rpartition("-")[0] for one in ids}) < len(ids):
        raise DataError(
            f"{name}: no two lines have the same id; if ids such as {ids[0][:40]!r} end in the hypothesis's "
            "number, give --layout kaldi, and otherwise --layout tabs"
        )
    return "tabs"


def _in_equal_lists(name: str, rows: list[Row]) -> list[Row]:
    """Number NeMo's utterances. Each has as many lines as the beam was wide, with the best first."""
    rises = (i for i in range(1, len(rows)) if rows[i][1] > rows[i - 1][1])
    size = math.gcd(len(rows), *rises)
    if size == 1 < len(rows):
        raise DataError(f"{name}: the lines are not lists of one length with falling scores; {_FORMATS}")
    log.info("%s: reading %s of %d hypotheses", name, plural(len(rows) // size, "list"), size)
    return [(str(i // size), score, text) for i, (_, score, text) in enumerate(rows)]


def _read_rows(source: Any, encoding: str | None, layout: str | None) -> list[Row]:
    name, rows = name_of(source), []
    lines = [(number, line) for number, line in enumerate(read_lines(source, encoding), 1) if line.strip()]
    if not lines:
        return []
    layout = layout or _layout_of(name, [line for _, line in lines])
    for number, line in lines:
        if layout == "fairseq" and not _FAIRSEQ_HYPOTHESIS.match(line):
            continue
        place, fields = f"{name}:{number}", _fields(line, layout)
        if len(fields) < 2 or not fields[0].strip():
            raise DataError(f"{place}: the line has no id, score and text; {_FORMATS}")
        if any(fields[3:]):
            raise DataError(f"{place}: the line has more than three columns; {_FORMATS}")
        if (score := _score(fields[1])) is None:
            if number == lines[0][0] and fields[1].strip().lower() == "score":  # the columns' titles
                continue
            raise DataError(f"{place}: {fields[1][:40]!r} is not a score; {_FORMATS}")
        rows.append((fields[0].strip(), score, "".join(fields[2:])))
    return _in_equal_lists(name, rows) if layout == "nemo" and rows else rows


def _checked_rows(rows: Any) -> Iterator[Row]:
    if not is_list(rows):
        raise UsageError(f"an n-best list is a path, or a list of (id, score, text), not {rows!r:.60}")
    for row in rows:
        fields = list(row) if is_list(row) else []
        if len(fields) != 3 or (score := _score(fields[1])) is None or not isinstance(fields[2], str):
            raise UsageError(f"a hypothesis is (id, score, text), not {row!r:.60}")
        yield fields[0], score, fields[2]


def read_nbest(source: NBestSource, encoding: str | None, layout: str | None) -> NBest:
    """An utterance's hypotheses need not be neighbours."""
    if layout is not None and layout not in LAYOUTS:
        raise UsageError(f"--layout is one of {', '.join(LAYOUTS)}, not {layout!r:.60}")
    rows = _read_rows(source, encoding, layout) if _is_file(source) else list(_checked_rows(source))
    if not rows:
        name = name_of(source) if _is_file(source) else "the n-best list"  # type: ignore[arg-type]
        raise DataError(f"{name}: there are no hypotheses; {_FORMATS}")
    numbers: dict[Any, int] = {}
    utterance = np.array([numbers.setdefault(row[0], len(numbers)) for row in rows], np.int64)
    return NBest(list(numbers), utterance, np.array([row[1] for row in rows]), [row[2] for row in rows])


def read_references(source: References, ids: list[Any], encoding: str | None) -> dict[Any, str]:
    """Return what was said in some of the utterances: from lines of an id and a text, or a line for each."""
    if isinstance(source, Mapping):
        name, found = "references", dict(source)
        if not all(isinstance(text, str) for text in found.values()):
            raise UsageError("references must map each id to a string")
    elif _is_file(source):
        name = name_of(source)
        found = _references_of(name, list(read_lines(source, encoding)), list(map(str, ids)))
        found = {one: found[str(one)] for one in ids if str(one) in found}
    else:
        raise UsageError(f"references are a path, or a dict from id to text, not {source!r:.60}")
    found = {one: found[one] for one in ids if one in found}
    if not any(map(str.split, found.values())):
        raise DataError(
            f"{name}: no reference has an id of the n-best list, such as {ids[0]!r}; "
            "give an id and its words on each line"
        )
    return found


def _references_of(name: str, lines: list[str], ids: list[str]) -> dict[str, str]:
    split = [
        (number, line.split("\t") if "\t" in line else line.split(None, 1))
        for number, line in enumerate(lines, 1)
        if line.strip()
    ]
    keys = {parts[0].strip() for _, parts in split}
    # Moses's ids count the lines of the source, and its references are a line for each, without ids.
    while len(lines) > len(ids) and not lines[-1].strip():
        lines = lines[:-1]
    if set(ids) == set(map(str, range(len(lines)))) and 2 * len(keys & set(ids)) <= len(split):
        return {str(number): line for number, line in enumerate(lines)}
    found: dict[str, str] = {}
    for number, (key, *text) in split:
        if key.strip() in found and key.strip() in ids:
            raise DataError(f"{name}:{number}: {key[:40]!r} has a reference already; give each id once")
        found[key.strip()] = " ".join(text)
    return found
