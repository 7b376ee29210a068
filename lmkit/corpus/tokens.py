"""Training text as word ids."""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Ids, Nodes
from lmkit._core.lexicon import Lexicon
from lmkit._core.memory import gather, tally
from lmkit.corpus.blocks import Block
from lmkit.corpus.reader import Batch, Reader, Weights
from lmkit.runtime.immutable import immutable
from lmkit.runtime.memory import require_memory
from lmkit.runtime.temporary import Spool
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import UNK
from lmkit.text.tokenizer import TextSplitter, Tokenizer
from lmkit.text.vocabulary import Vocabulary, growing_lexicon

_MEMORY_SHARE = 1 / 8  # of the workspace's room; more text goes to disk


@immutable
class Corpus:
    vocabulary: Vocabulary
    ids: Ids  # sentence after sentence, each from <s> to </s>
    documents: Nodes  # where in `ids` each document starts; the first is 0


def document_starts(breaks: list[Nodes], size: int) -> Nodes:
    starts = np.unique(np.concatenate([np.zeros(1, np.int64), *breaks]))
    return starts[starts < size]


class _Dictionary:
    """The words that one thread has met, and how often."""

    def __init__(self, tokenizer: Tokenizer) -> None:
        self.splitter = tokenizer.splitter(growing_lexicon())
        self.frequencies = np.zeros(0, np.uint64)
        self.recent = np.zeros(0, np.uint32)  # counted in 32 bits, and moved over before that overflows
        self.recent_tokens = 0
        self.weighed = 0.0  # the sum of the weights, which cannot overflow as the frequencies can

    def count(self, ids: Ids) -> None:
        size = len(self.splitter.lexicon)
        if size > len(self.recent):
            self.recent = np.pad(self.recent, (0, size + size // 2 - len(self.recent)))
        if self.recent_tokens + len(ids) >= 2**32:
            self.settle()
        tally(self.recent, 0, ids, False)
        self.recent_tokens += len(ids)

    def weigh(self, ids: Ids, weights: Array) -> None:
        """As `count`, for tokens that each occur some number of times."""
        self.weighed += float(weights.sum(dtype=np.float64))
        if len(self.splitter.lexicon) > len(self.frequencies):
            self.frequencies = np.pad(
                self.frequencies, (0, len(self.splitter.lexicon) - len(self.frequencies))
            )
        np.add.at(self.frequencies, ids, weights)

    def settle(self) -> Array:
        size = len(self.splitter.lexicon)
        self.frequencies = np.pad(self.frequencies, (0, size - len(self.frequencies)))
        self.frequencies[: len(self.recent)] += self.recent[:size]
        self.recent[:], self.recent_tokens = 0, 0
        return self.frequencies


@dataclass
class _Piece:
    """The ids of one block."""

    start: int
    stop: int
    thread: int
    ids: Ids | None  # None once they are in the spool
    weights: Weights | None


class TokenStore:
    """Text with provisional ids, which differ from thread to thread, until the vocabulary is known."""

    def __init__(self, tokenizer: Tokenizer, work: Workspace) -> None:
        self.size = 0
        self._tokenizer, self._work = tokenizer, work
        self._dictionaries: dict[int, _Dictionary] = {}
        self._final_ids: dict[int, Ids] = {}
        self._pieces: list[_Piece] = []
        self._breaks: list[Nodes] = []
        self._spool: Spool | None = None
        self._keeps_text = False

    def _dictionary(self) -> _Dictionary:
        thread = threading.get_ident()
        if thread not in self._dictionaries:
            self._dictionaries[thread] = _Dictionary(self._tokenizer)
        return self._dictionaries[thread]

    def _append(self, thread: int, ids: Ids, weights: Weights | None) -> None:
        self._pieces.append(_Piece(self.size, self.size + len(ids), thread, ids, weights))
        self.size += len(ids)
        waiting = self._pieces[-1:]
        if self._spool is None:
            if 4 * self.size <= self._work.capacity * _MEMORY_SHARE:
                return
            self._spool, waiting = Spool(self._work.folder), self._pieces
        for piece in waiting:
            if piece.ids is not None:
                self._spool.append(piece.ids)
                piece.ids = None

    def read(self, blocks: Iterable[Block], reader: Reader, documents: bool) -> None:
        """With `documents`, the text and its breaks are kept for `corpus`."""

        def splitter() -> TextSplitter:
            return self._dictionary().splitter

        def count(batch: Batch) -> tuple[int, Ids, Weights | None, Nodes | None]:
            ids = batch.ids
            if (weights := batch.weights) is None:
                self._dictionary().count(ids)
            else:
                ids, weights = weights.without_zeros(ids)
                self._dictionary().weigh(ids, weights.of_tokens())
            return threading.get_ident(), ids, weights, batch.document_breaks if documents else None

        self._keeps_text = documents
        for thread, ids, weights, breaks in reader.map(blocks, splitter, count, self._work):
            if breaks is not None:
                self._breaks.append(breaks + self.size)
            self._append(thread, ids, weights)

    @property
    def weighed(self) -> float:
        """How many tokens the counted lines stand for."""
        return sum(own.weighed for own in self._dictionaries.values())

    @property
    def has_weights(self) -> bool:
        return any(piece.weights is not None for piece in self._pieces)

    def words(self) -> list[tuple[Lexicon, Array]]:
        """Return each thread's words and their frequencies."""
        return [(own.splitter.lexicon, own.settle()) for own in self._dictionaries.values()]

    def renumber(self, vocabulary: Vocabulary) -> None:
        """Find each word's final id, and let go of the threads' words."""
        lexicons = [own.splitter.lexicon for own in self._dictionaries.values()]
        tables = self._work.map(lambda words: vocabulary.lexicon.translate(words, UNK), lexicons)
        self._final_ids, self._dictionaries = dict(zip(self._dictionaries, tables, strict=True)), {}

    def take(self, start: int, stop: int) -> Ids:
        """Return a range of the text in the final ids."""
        ids = self._work.scratch(stop - start, np.uint32)

        def fill(piece: _Piece) -> None:
            a, b = max(start, piece.start), min(stop, piece.stop)
            if piece.ids is not None:
                old = piece.ids[a - piece.start : b - piece.start]
            elif self._spool is not None:
                old = np.frombuffer(self._spool.read(4 * a, 4 * b), np.uint32)
            gather(self._final_ids[piece.thread], 0, old, ids[a - start : b - start])

        self._work.map(fill, self._pieces_of(start, stop))
        return ids

    def take_weights(self, start: int, stop: int) -> Array | None:
        """Return how often each token of a range occurs; None if the text has no counts."""
        if not self.has_weights:
            return None
        weights = self._work.scratch(stop - start, np.uint64)

        def fill(piece: _Piece) -> None:
            a, b = max(start, piece.start), min(stop, piece.stop)
            own = slice(a - piece.start, b - piece.start)
            weights[a - start : b - start] = 1 if piece.weights is None else piece.weights.of_tokens()[own]

        self._work.map(fill, self._pieces_of(start, stop))
        return weights

    def _pieces_of(self, start: int, stop: int) -> list[_Piece]:
        first = bisect_right(self._pieces, start, key=lambda piece: piece.stop)
        return self._pieces[first : bisect_left(self._pieces, stop, key=lambda piece: piece.start)]

    def discard(self) -> None:
        """Free the text, unless it is to be kept."""
        if not self._keeps_text:
            self._pieces, self._final_ids, self._spool = [], {}, None

    def corpus(self, vocabulary: Vocabulary) -> Corpus:
        require_memory(4 * self.size, "the text", "use less text, or train-hpy, which needs only counts")
        return Corpus(vocabulary, self.take(0, self.size), document_starts(self._breaks, self.size))
