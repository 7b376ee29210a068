"""A back-off model in a quarter of the space.

cython_ext/scorers/ranked.pxi describes its layout.
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.scorers import RankedScorer, RankedTrie
from lmkit.errors import DataError
from lmkit.models.backoff import BackoffModel, check_logs
from lmkit.models.base import Predictor, Stored
from lmkit.models.quantized.packing import RankedLevel
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import Vocabulary

_LAYOUT = "ranked"
_TYPES = {
    "heads": "u8",
    "first_keys": "u4",
    "records": "u1",
    "usual": "u4",
    "log_probs": "f4",
    "log_backoffs": "f4",
}
_KEYS, _LOG_PROBS, _LOG_BACKOFFS = range(3)


class QuantizedModel(Predictor):
    kind = "quantized"

    def __init__(
        self,
        vocabulary: Vocabulary,
        unigrams: tuple[Floats, Floats],
        first_bigram: Ids,
        levels: list[RankedLevel],
        rounding: float,
        training: dict[str, Any],
    ) -> None:
        super().__init__(vocabulary, [len(vocabulary), *(level.size for level in levels)], training)
        self.rounding = rounding
        self._unigrams = unigrams
        self._first_bigram = first_bigram
        self._levels = levels
        self._search = RankedTrie(*unigrams, first_bigram, levels)

    def _new_scorer(self) -> RankedScorer:
        return RankedScorer(self._search)

    def _column(self, k: int, field: int, work: Workspace) -> Array:
        out = work.empty(self.sizes[k], np.uint32 if field == _KEYS else np.float32)
        work.each(lambda a, b: np.copyto(out[a:b], self._search.unpack(k, a, b, field)), len(out))
        return out

    def _keyed_level(self, k: int, work: Workspace) -> Level:
        """Return a level that has its keys in the place of its words."""
        first_child = work.zeros(self.sizes[k - 1] + 1, np.uint32)

        def unpack(start: int, stop: int) -> None:
            first_child[start : stop + 1] = self._search.first_children(k, start, stop)

        work.each(unpack, self.sizes[k - 1])
        return Level(first_child, self._column(k, _KEYS, work))

    def _unpacked_trie(self, work: Workspace) -> Trie:
        levels = [unigram_level(self.sizes[0])]
        for k in range(1, self.order):
            keyed = self._keyed_level(k, work)
            suffix = _suffixes(keyed, levels[-1], work)
            levels.append(Level(keyed.first_child, work.gather(levels[-1].word, suffix), suffix))
        return Trie(levels)

    def to_backoff(self, work: Workspace) -> BackoffModel:
        log_probs = [self._column(k, _LOG_PROBS, work) for k in range(self.order)]
        log_backoffs = [self._column(k, _LOG_BACKOFFS, work) for k in range(self.order - 1)]
        training = {key: value for key, value in self.training.items() if key != "bits"}
        return BackoffModel(self.vocabulary, self._unpacked_trie(work), log_probs, log_backoffs, training)

    def check(self, container: Container, work: Workspace) -> None:
        stored.check_ngrams(container, self.vocabulary, self._unpacked_trie(work), work)
        check_logs(self._unigrams, work)
        for level in self._levels:
            check_logs([level.log_probs, level.log_backoffs], work)

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        return self.to_backoff(work).worst_sum(work)

    @classmethod
    def read(cls, source: Stored) -> "QuantizedModel":
        container, vocabulary, training = source.container, source.vocabulary, source.training
        header, shape = container.header, (len(vocabulary),)
        if header["ngrams"][0] != len(vocabulary) or len(header["ngrams"]) != header["order"]:
            raise ValueError("the numbers of n-grams differ from the header's")
        if header.get("layout", _LAYOUT) != _LAYOUT:
            raise DataError(f"{container.name}: its quantised layout is new to this lmkit; upgrade it")
        probs, backoffs = (container.array(f"{x}.1", "f4", shape=shape) for x in ("log_prob", "log_backoff"))
        unigrams, rounding = (probs, backoffs), float(header["rounding"])
        if "layout" not in header:
            from lmkit.models.quantized.version1 import migrated

            return cls(vocabulary, unigrams, *migrated(source, unigrams), rounding, training)
        levels = [
            RankedLevel(size, *(container.array(f"{name}.{n}", kind) for name, kind in _TYPES.items()))
            for n, size in enumerate(header["ngrams"][1:], 2)
        ]
        return cls(vocabulary, unigrams, container.array("first_child.2", "u4"), levels, rounding, training)

    def header(self) -> dict[str, Any]:
        return {**super().header(), "rounding": self.rounding, "layout": _LAYOUT}

    def arrays(self, work: Workspace) -> dict[str, Array]:
        arrays = super().arrays(work)
        arrays["log_prob.1"], arrays["log_backoff.1"] = self._unigrams
        for n, level in enumerate(self._levels, 2):
            arrays |= {f"{name}.{n}": getattr(level, name) for name in _TYPES}
        return {**arrays, "first_child.2": self._first_bigram}


def _suffixes(keyed: Level, below: Level, work: Workspace) -> Ids:
    """Return the n-grams of `below` that the keys stand for, or raise ValueError. The keys are used up."""
    bounds, suffix = keyed.first_child, keyed.word
    assert below.suffix is not None
    rising = work.each(lambda a, b: (bounds[a:b] <= bounds[a + 1 : b + 1]).all(), len(bounds) - 1)
    if bounds[0] or bounds[-1] != len(keyed) or not all(rising):
        raise ValueError("its n-grams are out of order")
    firsts, stops = (work.gather(x, below.suffix) for x in (below.first_child, below.first_child[1:]))

    def find(start: int, stop: int) -> None:
        contexts = keyed.contexts(start, stop)
        found = firsts[contexts].astype(np.int64) + suffix[start:stop]
        if (found >= stops[contexts]).any():
            raise ValueError("an n-gram lacks its suffix")
        suffix[start:stop] = found

    work.each(find, len(keyed))
    return suffix
