"""Training text as one array of word ids."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lmkit._core import columns
from lmkit._core.lexicon import Lexicon
from lmkit._core.tokenizer import Tokenizer
from lmkit.corpus.decoding import Block
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.vocabulary import UNK, TextSettings, Vocabulary, growing_lexicon
from lmkit.runtime.arrays import Array, Ids, Nodes
from lmkit.runtime.workspace import Workspace


@dataclass(frozen=True)
class Corpus:
    vocabulary: Vocabulary
    ids: Ids  # sentence after sentence, each from <s> to </s>
    documents: Nodes  # where in `ids` each document starts; the first is 0


def document_breaks(batch: Batch) -> Nodes:
    """Return the offsets in a batch's ids that follow a blank line or start a file."""
    breaks = batch.ends[batch.blank]
    return np.append(0, breaks) if batch.block.starts_file else breaks


def document_starts(breaks: list[Nodes], size: int) -> Nodes:
    starts = np.unique(np.concatenate([np.zeros(1, np.int64), *breaks]))
    return starts[starts < size]


class _Dictionary:
    """The words that one thread has met, and how often."""

    def __init__(self, settings: TextSettings) -> None:
        self.tokenizer = settings.tokenizer(growing_lexicon())
        self.frequencies = np.zeros(0, np.uint64)
        self.recent = np.zeros(0, np.uint32)  # counted in 32 bits, and moved over before that overflows
        self.recent_tokens = 0
        self.shared_ids = np.zeros(0, np.uint32)

    def count(self, ids: Ids) -> None:
        size = len(self.tokenizer.lexicon)
        if size > len(self.recent):
            self.recent = np.pad(self.recent, (0, size + size // 2 - len(self.recent)))
        if self.recent_tokens + len(ids) >= 2**32:
            self.settle()
        columns.tally(self.recent, 0, ids, False)
        self.recent_tokens += len(ids)

    def settle(self) -> Array:
        size = len(self.tokenizer.lexicon)
        self.frequencies = np.pad(self.frequencies, (0, size - len(self.frequencies)))
        self.frequencies[: len(self.recent)] += self.recent[:size]
        self.recent[:], self.recent_tokens = 0, 0
        return self.frequencies


class TokenStore:
    """Text with provisional ids, which differ from thread to thread, until the vocabulary is known."""

    def __init__(self, settings: TextSettings, work: Workspace) -> None:
        self.size = 0
        self._settings, self._work = settings, work
        self._dictionaries: dict[int, _Dictionary] = {}
        self._pieces: list[tuple[_Dictionary, int, Ids]] = []
        self._breaks: list[Nodes] = []

    def _dictionary(self) -> _Dictionary:
        thread = threading.get_ident()
        if thread not in self._dictionaries:
            self._dictionaries[thread] = _Dictionary(self._settings)
        return self._dictionaries[thread]

    def read(self, blocks: Iterable[Block], reader: Reader, documents: bool) -> None:
        def tokenizer() -> Tokenizer:
            return self._dictionary().tokenizer

        def count(batch: Batch) -> tuple[_Dictionary, Ids, Nodes | None]:
            dictionary = self._dictionary()
            dictionary.count(batch.ids)
            return dictionary, batch.ids, document_breaks(batch) if documents else None

        for dictionary, ids, breaks in reader.map(blocks, tokenizer, count, self._work):
            self._pieces.append((dictionary, self.size, ids))
            if breaks is not None:
                self._breaks.append(breaks + self.size)
            self.size += len(ids)

    def pool_words(self) -> tuple[Lexicon, Array]:
        """Return a growing lexicon of all the words, and their frequencies."""
        dictionaries = list(self._dictionaries.values())
        seen = dictionaries[0].tokenizer.lexicon if dictionaries else growing_lexicon()
        counts = [dictionary.settle() for dictionary in dictionaries]
        for dictionary in dictionaries:
            own = dictionary.tokenizer.lexicon
            dictionary.shared_ids = (
                np.arange(len(own), dtype=np.uint32) if own is seen else seen.translate(own, UNK)
            )
        frequencies = np.zeros(len(seen), np.uint64)
        for dictionary, count in zip(dictionaries, counts, strict=True):
            frequencies[dictionary.shared_ids] += count
        return seen, frequencies

    def finish(self, vocabulary: Vocabulary, new_ids: Ids) -> Corpus:
        """Return the text in the final ids, given those of the pooled words, and let go of the rest."""
        ids = self._work.empty(self.size, np.uint32)
        tables = {dictionary: new_ids[dictionary.shared_ids] for dictionary in self._dictionaries.values()}

        def renumber(piece: tuple[_Dictionary, int, Ids]) -> None:
            dictionary, start, old = piece
            columns.gather(tables[dictionary], 0, old, ids[start : start + len(old)])

        self._work.map(renumber, self._pieces)
        self._pieces, self._dictionaries = [], {}
        return Corpus(vocabulary, ids, document_starts(self._breaks, self.size))
