"""SRILM's text counts: `words<TAB>count` lines."""

import re
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Ids, Unsigned, unsigned_for
from lmkit._core.counts_reader import read_count_lines
from lmkit._core.ngram_writer import LineWriter
from lmkit.counting.counts import NgramCounts, check_total
from lmkit.errors import DataError
from lmkit.formats.lines import write_ngram_lines
from lmkit.ngrams.columns import sum_at
from lmkit.ngrams.rows import trie_of_rows
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.memory import require_memory
from lmkit.runtime.messages import log, plural, progress, shown
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import Buffer, Output
from lmkit.storage.streams import Stream
from lmkit.text.reader import text_blocks, without_marks
from lmkit.text.sources import encode_sentence
from lmkit.text.tokenizer import Tokenizer, is_character
from lmkit.text.vocabulary import (
    BOS,
    EOS,
    MARKS,
    SPACE_TOKEN,
    UNK,
    Vocabulary,
    growing_lexicon,
)

_BYTES_A_WORD, _BYTES_A_LINE = 12, 70  # while the lines are sorted into a trie
_TWO_NUMBERS = re.compile(rb"\t[0-9]+\t[0-9]+\r?$")


def write_text_counts(counts: NgramCounts, output: Output, work: Workspace) -> None:
    def format_lines(k: int, rows: Ids, span: slice) -> Buffer:
        values = counts.columns[k][span].astype(np.uint64)
        if span.start == 0 and k == 0 and not values[UNK]:
            rows, values = rows[:, 1:].copy(), values[1:]
        return writer.counts(rows, values)

    writer = LineWriter(counts.vocabulary.for_output)
    with progress("writing counts", sum(counts.trie.sizes), "n-gram") as bar:
        for k in range(counts.trie.order):
            write_ngram_lines(counts.trie, k, partial(format_lines, k), output, work, bar)


def _read_lines(
    stream: Stream, tokenizer: Tokenizer, encoding: str | None
) -> tuple[Vocabulary, Ids, Array, Array]:
    lexicon, parts, needed = growing_lexicon(), [], 0
    for block in map(without_marks, text_blocks(stream, encoding)):
        ids, orders, counts, bad = read_count_lines(lexicon, block.data)
        if bad >= 0:
            line = block.data.split(b"\n")[bad].strip()
            raise DataError(
                f"{block.line_place(bad)}: {shown(line)} is not 1 to {MAX_ORDER} words and a whole count; "
                "mend the line, or drop --counts if this is text"
            )
        parts.append((ids.copy(), orders[orders > 0], counts[orders > 0]))
        needed += _BYTES_A_WORD * len(ids) + _BYTES_A_LINE * len(orders)
        remedy = "count the text itself, or give binary counts files, which need not fit"
        require_memory(needed, f"{stream.name}: sorting these text counts", remedy)
    if not any(part[2].any() for part in parts):
        raise DataError(f"{stream.name}: there are no counts; give lines of words, a tab and a count")
    ids, orders, counts = map(np.concatenate, zip(*parts, strict=True))
    kept = np.arange(len(lexicon), dtype=np.uint32)
    alias = lexicon.find(encode_sentence(tokenizer.unk))
    if alias > UNK:
        ids = np.where(ids == alias, UNK, ids - (ids > alias)).astype(np.uint32)
        kept = np.delete(kept, alias)
    return Vocabulary(lexicon.select(kept), tokenizer), ids, orders, counts


def _notice_columns(stream: Stream) -> None:
    """Google Books n-grams have a year and two counts."""
    lines = stream.head().split(b"\n")[:-1]
    if lines and all(map(_TWO_NUMBERS.search, lines)):
        log.warning(
            "%s: the lines end in several numbers, of which the last is the count; cut the others away",
            stream.name,
        )


def _require_characters(name: str, vocabulary: Vocabulary, unigrams: Unsigned) -> None:
    for index in (np.flatnonzero(unigrams[len(MARKS) :]) + len(MARKS)).tolist():
        token = vocabulary.lexicon.word(index)
        if not is_character(token) and token != SPACE_TOKEN:
            raise DataError(
                f"{name}: {shown(token)} is no character; drop --chars, or count the text with it"
            )


def read_text_counts(
    stream: Stream, tokenizer: Tokenizer, encoding: str | None, work: Workspace
) -> NgramCounts:
    """Read counts in any order. Repeated lines add up; lower orders that are missing are worked out."""
    _notice_columns(stream)
    vocabulary, ids, orders, values = _read_lines(stream, tokenizer, encoding)
    check_total(stream.name, values)
    starts = np.cumsum(orders, dtype=np.int64) - orders
    rows, given, dropped = [], [], 0
    for n in range(1, int(orders.max()) + 1):
        part, counts = ids[starts[orders == n] + np.arange(n)[:, None]], values[orders == n]
        sound = ~((part[1:] == BOS).any(axis=0) | (part[:-1] == EOS).any(axis=0))
        dropped += int(np.count_nonzero(~sound))
        if n > 1:
            sound &= counts > 0
        rows.append(part[:, sound])
        given.append(counts[sound])
    if dropped:
        log.warning("%s: dropped %s with <s> or </s> inside", stream.name, plural(dropped, "n-gram"))
    trie, nodes = trie_of_rows(rows, len(vocabulary))
    columns: list[Unsigned] = [
        sum_at(*part, np.uint64) for part in zip(nodes, given, trie.sizes, strict=True)
    ]
    for k in range(trie.order - 1, 0, -1):  # An n-gram occurs at least as often as its extensions do.
        for shorter in (trie.levels[k].contexts(), trie.suffix(k, work).astype(np.int64)):
            extended = sum_at(shorter, columns[k], trie.sizes[k - 1], np.uint64)
            columns[k - 1] = np.maximum(columns[k - 1], extended)
    if tokenizer.chars:
        _require_characters(stream.name, vocabulary, columns[0])
    dtype = unsigned_for(int(columns[0].sum()))
    return NgramCounts(vocabulary, trie, [column.astype(dtype) for column in columns])
