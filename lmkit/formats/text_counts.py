"""SRILM's text counts: `words<TAB>count` lines."""

import re
from functools import partial

import numpy as np

from lmkit._core.arrays import Array, Ids, Unsigned, unsigned_for
from lmkit._core.formats import LineWriter, read_count_lines
from lmkit.corpus.blocks import text_blocks
from lmkit.counting.counts import NgramCounts, check_total
from lmkit.errors import DataError
from lmkit.formats.lines import write_ngram_lines
from lmkit.ngrams.columns import sum_at
from lmkit.ngrams.rows import trie_of_rows
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.memory import require_memory
from lmkit.runtime.messages import log, plural, progress, shown
from lmkit.runtime.workspace import Workspace
from lmkit.storage.compression import Buffer
from lmkit.storage.output import Output
from lmkit.storage.streams import Stream
from lmkit.text.sentences import encode_sentence, without_boms
from lmkit.text.special import BOS, EOS, MARKS, SPACE_TOKEN, UNK, foreign_marks, merged_into_marks
from lmkit.text.tokenizer import Tokenizer, is_character
from lmkit.text.vocabulary import Vocabulary, growing_lexicon

_BYTES_A_WORD, _BYTES_A_LINE = 12, 70  # while the lines are sorted into a trie
_ENOUGH_NGRAMS = 100  # Among so many, whole counts have one that is 1.
_YEAR_AND_COUNTS = re.compile(rb"\t[12][0-9]{3}(\t[0-9]+){2,3}\r?$")
_YEARS_IN_COLUMNS = re.compile(rb"\t[12][0-9]{3},[0-9]+,[0-9]+\r?$")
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


def _notice_columns(stream: Stream) -> None:
    """Google Books n-grams have a line for each year, or in their third edition a column."""
    lines = stream.head().split(b"\n")[:-1]
    if len(lines) > 1 and all(map(_YEAR_AND_COUNTS.search, lines)):
        raise DataError(
            f"{stream.name}: these are Google Books n-grams, with a year, a count and a number of books; "
            "keep the n-gram and the count, as `cut -f1,3` does, and the years are added up"
        )
    if lines and all(map(_YEARS_IN_COLUMNS.search, lines)):
        raise DataError(
            f"{stream.name}: these are Google Books n-grams, with a column for each year; add those up with "
            """awk -F'\\t' '{n = 0; for (i = 2; i <= NF; i++) {split($i, f, ","); n += f[2]}; """
            """printf "%s\\t%.0f\\n", $1, n}'"""
        )
    if lines and all(map(_TWO_NUMBERS.search, lines)):
        log.warning(
            "%s: the lines end in several numbers, as Google Books n-grams do, and all but the last are read "
            "as words; keep just the n-gram and its count",
            stream.name,
        )


def _require_characters(name: str, vocabulary: Vocabulary, unigrams: Unsigned) -> None:
    for index in (np.flatnonzero(unigrams[len(MARKS) :]) + len(MARKS)).tolist():
        token = vocabulary.lexicon.word(index)
        if not is_character(token) and token != SPACE_TOKEN:
            raise DataError(
                f"{name}: {shown(token)} is no character; drop --chars, or count the text with it"
            )


class TextCounts:
    """Reads files of counts as if they were one: an order may be spread over several, or have its own."""

    def __init__(self, tokenizer: Tokenizer, encoding: str | None) -> None:
        self._tokenizer, self._encoding = tokenizer, encoding
        self._lexicon = growing_lexicon()
        self._parts: list[tuple[Ids, Array, Array]] = []  # the ids, and each line's order and count
        self._needed = 0

    def add(self, stream: Stream) -> None:
        _notice_columns(stream)
        for block in text_blocks(stream, self._encoding):
            data = without_boms(block.data)
            ids, orders, counts, bad = read_count_lines(self._lexicon, data)
            if bad >= 0:
                line = data.split(b"\n")[bad].strip()
                raise DataError(
                    f"{block.line_place(bad)}: {shown(line)} is not 1 to {MAX_ORDER} words and a whole "
                    "count; mend the line, or drop --counts if this is text"
                )
            self._parts.append((ids.copy(), orders[orders > 0], counts[orders > 0]))
            self._needed += _BYTES_A_WORD * len(ids) + _BYTES_A_LINE * len(orders)
            remedy = "count the text itself, or give binary counts files, which need not fit"
            require_memory(self._needed, f"{stream.name}: sorting these text counts", remedy)

    def _aliases(self, ids: Ids) -> dict[int, int]:
        aliases = {} if BOS in ids or EOS in ids else foreign_marks(self._lexicon)
        unk = self._lexicon.find(encode_sentence(self._tokenizer.unk))
        if aliases and unk <= UNK:
            unk = self._lexicon.find(b"<UNK>")
        return {**aliases, UNK: unk}

    def counts(self, name: str, work: Workspace) -> NgramCounts:
        """Return all that was added. Repeated lines add up; lower orders that are missing are worked out."""
        if not any(part[2].any() for part in self._parts):
            raise DataError(f"{name}: there are no counts; give lines of words, a tab and a count")
        ids, orders, values = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        new_ids, kept = merged_into_marks(len(self._lexicon), self._aliases(ids))
        if len(kept) < len(new_ids):
            ids = new_ids[ids]
        counts = _assembled(
            name, Vocabulary(self._lexicon.select(kept), self._tokenizer), ids, orders, values, work
        )
        _advise(name, counts, orders)
        return counts


def _advise(name: str, counts: NgramCounts, orders: Array) -> None:
    lacking = [MARKS[mark].decode() for mark in (BOS, EOS) if not counts.columns[0][mark]]
    if lacking and (counts.trie.order > 1 or not counts.columns[0][EOS]):
        log.warning(
            "%s: the counts have no %s, so a model cannot learn how sentences start and end; count text that "
            "has a sentence a line, rename the counts' own marks, or score with --no-bos --no-eos",
            name,
            " or ".join(lacking),
        )
    top = counts.columns[-1]
    if orders.min() == counts.trie.order > 1 and len(top) >= _ENOUGH_NGRAMS and top.min() > 1:
        log.warning(
            "%s: no n-gram has a count below %d, so rarer ones seem to be cut, and the model will be too "
            "sure of the rest; give the counts of the lower orders too, which show how much is missing",
            name,
            top.min(),
        )


def _assembled(
    name: str, vocabulary: Vocabulary, ids: Ids, orders: Array, values: Array, work: Workspace
) -> NgramCounts:
    check_total(name, values)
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
        log.warning("%s: dropped %s with <s> or </s> inside", name, plural(dropped, "n-gram"))
    trie, nodes = trie_of_rows(rows, len(vocabulary))
    columns: list[Unsigned] = [
        sum_at(*part, np.uint64) for part in zip(nodes, given, trie.sizes, strict=True)
    ]
    for k in range(trie.order - 1, 0, -1):  # An n-gram occurs at least as often as its extensions do.
        for shorter in (trie.levels[k].contexts(), trie.suffix(k, work).astype(np.int64)):
            extended = sum_at(shorter, columns[k], trie.sizes[k - 1], np.uint64)
            columns[k - 1] = np.maximum(columns[k - 1], extended)
    if vocabulary.tokenizer.chars:
        _require_characters(name, vocabulary, columns[0])
    dtype = unsigned_for(int(columns[0].sum()))
    return NgramCounts(vocabulary, trie, [column.astype(dtype) for column in columns])
