"""The hashed model and its file. lmkit/include/lmkit.h describes its tables, and reads the same file."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.hashed import HashedScorer, Table
from lmkit.errors import DataError
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor, Stored
from lmkit.ngrams import stored
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import Vocabulary

_LAYOUT = int.from_bytes(b"hashed 1", "little")
_FIXED = 5  # items of the directory before those of the tables


class HashedModel(Predictor):
    kind = "hashed"
    _container: Container | None = None
    _trie_model: BackoffModel | None = None  # see for_ranking
    _words_ranked = 0

    def __init__(
        self,
        vocabulary: Vocabulary,
        sizes: list[int],
        unigrams: Floats,
        tables: list[Table],
        rounding: float,
        training: dict[str, Any],
    ) -> None:
        super().__init__(vocabulary, sizes, training)
        self.rounding = min(rounding, 1e30)  # JSON has no infinity.
        self._unigrams = unigrams  # each word's log10 probability and back-off in turn
        self._tables = tables

    def _new_scorer(self) -> HashedScorer:
        return HashedScorer(self._unigrams, self._tables)

    def for_ranking(self) -> Predictor:
        """A ranking looks up every word here. Once that has cost as much as rebuilding the trie, do so."""
        self._words_ranked += self.sizes[0]
        if self._trie_model is None and self._words_ranked > sum(self.sizes):
            with Workspace() as work:
                self._trie_model = self.to_backoff(work)
        return self._trie_model or self

    def to_backoff(self, work: Workspace) -> BackoffModel:
        """Rebuild the trie. That checks the tables too, so `check` does not walk them."""
        from lmkit.models.hashed.listing import listed

        with nullcontext() if self._container is None else self._container.parsing():
            trie, log_probs, log_backoffs = listed(self._unigrams, self._tables, work)
            if trie.sizes != self.sizes:
                raise ValueError("the numbers of n-grams differ from the header's")
        return BackoffModel(self.vocabulary, trie, log_probs, log_backoffs, self.training)

    def check(self, container: Container, work: Workspace) -> None:
        super().check(container, work)
        if self._container is not None:
            directory = self._container.array("directory", "u8")
            if not np.array_equal(directory, self._directory()):
                raise ValueError("its directory does not fit its arrays")

    def check_suffixes(self, container: Container, work: Workspace) -> None:
        self.to_backoff(work).check_suffixes(container, work)

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        return self.to_backoff(work).worst_sum(work)

    @classmethod
    def read(cls, source: Stored) -> "HashedModel":
        container, n_words = source.container, len(source.vocabulary)
        sizes = list(container.header["ngrams"])
        if container.array("directory", "u8")[0] != _LAYOUT:
            raise DataError(f"{container.name}: its hashed layout is new to this lmkit; upgrade it")
        directory = container.array("directory", "u8", shape=(_FIXED + 2 * (len(sizes) - 1),))
        tables: list[Table] = []
        for n, (homes, reach) in enumerate(directory[_FIXED:].reshape(-1, 2).tolist(), 2):
            buckets = container.array(f"buckets.{n}", "u4")
            contexts = tables[-1].slots if tables else n_words
            tables.append(Table(buckets, homes, reach, contexts, n_words, n == len(sizes)))
        limits = [n_words, *(table.slots for table in tables)]
        fit = all(type(size) is int and 0 <= size <= most for size, most in zip(sizes, limits, strict=True))
        if not fit or sizes[0] != n_words:
            raise ValueError("the numbers of n-grams differ from the header's")
        unigrams = container.array("unigrams", "f4", shape=(2 * n_words,))
        rounding = float(container.header["rounding"])
        model = cls(source.vocabulary, sizes, unigrams, tables, rounding, source.training)
        model._container = container
        model.scorer  # noqa: B018 - This refuses an order that is out of range.
        return model

    def header(self) -> dict[str, Any]:
        return {**super().header(), "rounding": self.rounding}

    def _directory(self) -> Array:
        """Return the sizes of the arrays, so that C need not parse the header."""
        text, _, slots = self.vocabulary.lexicon.arrays()
        shapes = [number for table in self._tables for number in (table.homes, table.reach)]
        return np.array([_LAYOUT, self.order, self.sizes[0], len(text), len(slots), *shapes], np.uint64)

    def arrays(self, work: Workspace) -> dict[str, Array]:
        """lmkit.h finds the arrays by their order."""
        return {
            "directory": self._directory(),
            **stored.lexicon_arrays(self.vocabulary.lexicon),
            "unigrams": self._unigrams,
            **{f"buckets.{n}": table.buckets for n, table in enumerate(self._tables, 2)},
            **self.vocabulary.tokenizer.arrays(),
        }
