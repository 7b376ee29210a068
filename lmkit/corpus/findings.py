"""What reading a text gives cause to warn of. Each cause is reported once, with its first place."""

from lmkit._core.text import survey
from lmkit.corpus.blocks import in_utf8
from lmkit.corpus.records import Text
from lmkit.corpus.shape import Expected, shape_warning
from lmkit.runtime.immutable import immutable
from lmkit.runtime.messages import log, plural
from lmkit.text.tokenizer import Tokenizer

_FAULTS_SHOWN = 10
_ODDITIES = (  # in the order of survey()
    "bytes that are not UTF-8 are kept as they are",
    "no-break and other Unicode spaces do not split words; replace them with spaces if they should",
    "NUL bytes are read as spaces",
)


@immutable
class Findings:
    """What one block gives cause to warn of."""

    oddities: dict[str, str]  # each with its place
    stray_marks: int
    stray_place: str
    faults: list[str]


def oddities(text: Text, tokenizer: Tokenizer, expected: Expected | None) -> dict[str, str]:
    """Return each cause with its place. A normaliser or a tokenizer has its own rules for odd spaces."""
    *offsets, _ = survey(text.data)
    if offsets[0] >= 0:
        in_utf8(text.records if text.records.data else text)
    found = zip(_ODDITIES[:1] if tokenizer.rewrites else _ODDITIES, offsets, strict=False)
    places = {cause: text.place(offset) for cause, offset in found if offset >= 0}
    if expected is not None and text.starts_file and text.stops is None:
        expected = expected._replace(unspaced=expected.unspaced or tokenizer.rewrites)
        if shape := shape_warning(text, tokenizer.chars, expected):
            places[shape] = text.name
    return places


class Warnings:
    def __init__(self, quiet_marks: bool) -> None:
        self._quiet_marks = quiet_marks
        self._warned: set[str] = set()
        self._stray_marks = self._faults = 0
        self._first_stray = ""

    def add(self, found: Findings) -> None:
        for oddity, place in found.oddities.items():
            if oddity not in self._warned:
                log.warning("%s: %s", place, oddity)
                self._warned.add(oddity)
        if found.stray_marks and not self._stray_marks:
            self._first_stray = found.stray_place
        self._stray_marks += found.stray_marks
        for fault in found.faults[: max(0, _FAULTS_SHOWN - self._faults)]:
            log.warning("%s", fault)
        self._faults += len(found.faults)

    def finish(self) -> None:
        if self._stray_marks and not self._quiet_marks:
            log.warning(
                "%s: dropped %s (<s> or </s>) inside lines, the first here; give a sentence a line",
                self._first_stray,
                plural(self._stray_marks, "sentence mark"),
            )
        if self._faults:
            shown = f"; the first {_FAULTS_SHOWN} are named above" * (self._faults > _FAULTS_SHOWN)
            log.warning("skipped %s%s", plural(self._faults, "bad record"), shown)
