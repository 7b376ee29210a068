"""Lines that start with how often they occur, as `uniq -c` writes them."""

from collections.abc import Iterator
from dataclasses import field, replace

import numpy as np

from lmkit._core.arrays import Array
from lmkit._core.text import without_line_counts
from lmkit.corpus.blocks import BLOCK_BYTES, Block, in_utf8
from lmkit.corpus.records import Records, Text, lines_of
from lmkit.errors import DataError
from lmkit.runtime.immutable import immutable
from lmkit.runtime.messages import shown
from lmkit.text.sentences import without_boms

_FIRST_LINES = 50


def has_line_counts(block: Block) -> bool:
    """Whether all of the first lines start with a whole number."""
    lines = block.data.split(b"\n", _FIRST_LINES)[:_FIRST_LINES]
    return without_line_counts(without_boms(b"\n".join(lines)))[2] < 0


@immutable
class CountedLines(Records):
    """For counting, which weighs each line."""

    def unpack(self, whole: bool) -> Text:
        data, weights, bad = without_line_counts(without_boms(self.data))
        if bad >= 0:
            line = shown(lines_of(self.data)[bad].strip())
            raise DataError(
                f"{self.line_place(bad)}: {line} does not start with a whole number below 10^15; "
                "mend the line, or leave out --line-counts"
            )
        return self._text(data, weights=weights)


@immutable
class RepeatedLines(Records):
    """For all other uses, which see each line as often as it occurs."""

    origins: Array = field(kw_only=True)  # each line's number in the file

    def line_number(self, index: int) -> int:
        return int(self.origins[min(index, len(self.origins) - 1)])


def repeated_blocks(blocks: Iterator[Block]) -> Iterator[RepeatedLines]:
    """Yield blocks of the usual size, however high the counts are."""
    line = 1
    for block in map(in_utf8, blocks):
        text = CountedLines(**vars(block)).unpack(False)
        assert text.weights is not None
        lines = lines_of(text.data)
        waiting: list[tuple[int, int]] = []  # lines, and how often each is in the next block
        size = 0
        for index, left in enumerate(text.weights.tolist()):
            while left:
                if size >= BLOCK_BYTES:
                    yield replace(_repeated(block, lines, waiting, line), idle=False)
                    line += sum(times for _, times in waiting)
                    waiting, size = [], 0
                times = min(left, 1 + BLOCK_BYTES // (len(lines[index]) + 1))
                waiting.append((index, times))
                size += times * (len(lines[index]) + 1)
                left -= times
        if waiting:
            yield _repeated(block, lines, waiting, line)
            line += sum(times for _, times in waiting)


def _repeated(block: Block, lines: list[bytes], runs: list[tuple[int, int]], line: int) -> RepeatedLines:
    data = b"".join((lines[index] + b"\n") * times for index, times in runs)
    indices, times = np.transpose(runs)
    return RepeatedLines(
        block.name, data, line, idle=block.idle, origins=block.line + np.repeat(indices, times)
    )
