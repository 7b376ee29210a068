"""`lmkit score --table`: a row for each word, with its surprisal."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lmkit._core.arrays import Doubles, Ids, Lengths, Mask, Nodes
from lmkit._core.formats import table_rows
from lmkit._core.lexicon import Lexicon
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input
from lmkit.corpus.unknown import typed_words
from lmkit.corpus.writing import Piece
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import Scored, Scoring
from lmkit.text.sentences import encode_sentence
from lmkit.text.special import EOS, UNK, lexicon_of
from lmkit.text.vocabulary import Vocabulary

_HEADER = b"line\tposition\tword\tsurprisal\torder\toov\n"


class _Columns(NamedTuple):
    positions: Nodes
    spellings: Lexicon
    words: Ids
    surprisals: Doubles
    orders: Lengths
    unknown: Lengths


def _whole_words(typed: Vocabulary, ids: Ids, is_first: Mask) -> tuple[Nodes, Lexicon, Ids]:
    """Return where each word starts among the tokens, the words' spellings, and each word's id in those."""
    tokenizer = typed.tokenizer
    if tokenizer.word_starts([]) is None:
        return np.arange(len(ids)), typed.for_output, ids
    tokens = list(map(typed.word, range(len(typed))))
    starts_word = np.array(tokenizer.word_starts(tokens))
    starts = np.flatnonzero(starts_word[ids] | is_first | (ids == EOS))
    numbers: dict[bytes, int] = {}  # Each distinct word is joined only once.
    data = ids.tobytes()
    words = [
        numbers.setdefault(data[a:b], len(numbers)) for a, b in pairwise([*(4 * starts).tolist(), len(data)])
    ]

    def spelling(key: bytes) -> bytes:
        pieces = [tokens[i] for i in memoryview(key).cast("I")]
        text = pieces[0] if pieces == [tokens[EOS]] else tokenizer.join(b"", pieces).strip()
        return encode_sentence(text or "".join(pieces))

    distinct: dict[bytes, int] = {}
    final = np.array([distinct.setdefault(spelling(key), len(distinct)) for key in numbers], np.uint32)
    return starts, lexicon_of(distinct), final[words]


def _columns(
    scored: Scored, vocabulary: Vocabulary, reader: Reader, unit: float
) -> tuple[Nodes, _Columns] | None:
    """Return the number of each word's line within a batch, and the other columns."""
    predicted = np.flatnonzero(scored.lengths)
    if not len(predicted):
        return None
    typed, typed_ids = typed_words(scored.batch, vocabulary, reader)
    starts, spellings, words = _whole_words(typed, typed_ids[predicted], scored.lengths[predicted - 1] == 0)
    lines = scored.batch.record_ends.searchsorted(predicted[starts], "right")
    return lines, _Columns(
        np.arange(1, len(lines) + 1) - lines.searchsorted(lines),
        spellings,
        words,
        np.add.reduceat(scored.log_probs[predicted].astype(np.float64), starts) * -unit,
        np.minimum.reduceat(scored.lengths[predicted], starts),
        np.maximum.reduceat((scored.batch.ids[predicted] == UNK).view(np.uint8), starts),
    )


def table_pieces(
    scoring: Scoring, bits: bool, json: bool, inputs: list[Input], work: Workspace, compression: str | None
) -> Iterator[Piece]:
    """A word of several pieces has the sum of their surprisals, and the lowest of their orders."""
    vocabulary, unit = scoring.vocabulary, math.log2(10) if bits else 1.0

    def task(scored: Scored) -> tuple[int, tuple[Nodes, _Columns] | None]:
        return len(scored.batch.record_ends), _columns(scored, vocabulary, scoring.reader, unit)

    def piece(rows: bytes) -> Piece:
        return Piece("", "a table of tokens", rows, b"" if json else _HEADER).encoded(compression)

    yield piece(b"")
    first_line = 1
    for n_lines, found in scoring.run(inputs, task, work):
        if found is not None:
            yield piece(bytes(table_rows(found[0] + first_line, *found[1], json=json)))
        first_line += n_lines
