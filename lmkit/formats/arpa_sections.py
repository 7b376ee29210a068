"""The outline of an ARPA file: the header with its counts, and the titles between the sections."""

import re
from collections.abc import Iterator
from dataclasses import replace

from lmkit._core.formats import find_title
from lmkit._core.text import count_line_feeds
from lmkit.corpus.blocks import Block
from lmkit.errors import DataError
from lmkit.ngrams.union import MAX_NGRAMS
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.messages import log, plural, shown
from lmkit.text.sentences import SPACES

_COUNT = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,99})", re.IGNORECASE)
_IRSTLM_INTERMEDIATE = re.compile(rb"^[ \t]*iARPA[ \t\r]*$", re.MULTILINE)
_END = b"\\end\\"
_END_OF_FILE = SPACES + b"\x1a"  # DOS programs append Ctrl-Z.


class Sections:
    """Hands out the lines between one title, such as `\\2-grams:`, and the next."""

    def __init__(self, name: str, blocks: Iterator[Block]) -> None:
        self.name, self._blocks = name, blocks
        self._rest: Block | None = None
        self.title: bytes | None = None  # the one that ended the last section; None at the end of the file
        self.line = 1  # that title's line, or the last one
        self.needs_interpolation = False  # IRSTLM or VariKN left the lower orders out of the probabilities

    def fault(self, message: str) -> DataError:
        return DataError(f"{self.name}:{self.line}: {message}")

    def _body(self) -> Iterator[Block]:
        self.title, last = None, None
        while block := self._rest or next(self._blocks, None):
            self._rest, last, start = None, block, find_title(block.data)
            if start < 0:
                if block.data.endswith(b"\n"):  # Otherwise the file was cut short within this line.
                    yield block
                continue
            before = block.data[:start]
            if before:
                yield replace(block, data=before)
            title, _, rest = block.data[start:].partition(b"\n")
            self.title, self.line = title.strip(_END_OF_FILE).lower(), block.line + count_line_feeds(before)
            self._rest = replace(block, data=rest, line=self.line + 1) if rest else None
            return
        if last is not None:
            self.line = last.line + count_line_feeds(last.data[:-1])

    def header(self) -> list[int]:
        """Return the number of n-grams of each order."""
        while self.title != b"\\data\\":
            for block in self._body():
                self.needs_interpolation |= bool(_IRSTLM_INTERMEDIATE.search(block.data))
            self.needs_interpolation |= self.title == b"\\interpolated"
            if self.title is None:
                raise DataError(f"{self.name}: there is no line \\data\\, which starts an ARPA model; add it")
        sizes: list[int] = []
        for block in self._body():
            for i, line in enumerate(part.strip(SPACES) for part in block.data.split(b"\n")):
                if line and not line.startswith(b"#"):
                    sizes.append(_size(line, len(sizes) + 1, block.line_place(i)))
        if not sizes:
            raise self.fault("the header gives no counts; put lines such as `ngram 1=4` after \\data\\")
        return sizes

    def _expect(self, title: bytes) -> None:
        if self.title is None:
            raise self.fault(f"the file ends where {title.decode()} is due; it is cut short, so get it again")
        if self.title != title:
            found = shown(self.title).replace("\\\\", "\\")
            raise self.fault(f"{found} stands where the header calls for {title.decode()}; mend one of them")

    def section(self, order: int, size: int) -> Iterator[Block]:
        """Yield the lines of the next order. An empty one may be left out."""
        title = b"\\%d-grams:" % order
        if size or self.title == title:
            self._expect(title)
            yield from self._body()

    def check_size(self, order: int, size: int, found: int) -> None:
        if found != size:
            claim = f"the header says {plural(size, f'{order}-gram')}"
            if self.title is None:
                raise self.fault(
                    f"{claim}, but the file ends after {found:,}; it is cut short, so get it again"
                )
            raise self.fault(f"{claim}, but the section has {found:,}; mend the line `ngram {order}={size}`")

    def finish(self) -> None:
        self._expect(_END)
        while self.title is not None:  # Read to the very end, where a compressed file has its checksum.
            for _ in self._body():
                pass
            if self.title == b"\\data\\":
                log.warning(
                    "%s:%d: a second model starts here, and is ignored; `lmkit mix` combines models",
                    self.name,
                    self.line,
                )


def _size(line: bytes, order: int, place: str) -> int:
    match = _COUNT.fullmatch(line)
    if match is None or int(match[1]) != order:
        raise DataError(
            f"{place}: {shown(line)} stands where `ngram {order}=COUNT` or \\1-grams: is due; mend the header"
        )
    if order > MAX_ORDER:
        raise DataError(f"{place}: the order is past the limit of {MAX_ORDER}; use a lower one")
    if int(match[2]) > MAX_NGRAMS:
        raise DataError(
            f"{place}: the header says {int(match[2]):,} {order}-grams, past the limit of {MAX_NGRAMS:,} "
            "an order; mend the count"
        )
    return int(match[2])
