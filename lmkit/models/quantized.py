"""A back-off model in less than half the space; cython_ext/models/packed.pyx has its layout."""

from typing import Any, NamedTuple

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.packed import PackedScorer, PackedTrie
from lmkit.models.backoff import BackoffModel, check_logs
from lmkit.models.base import Predictor, Stored
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import Vocabulary

_ARRAYS = {"blocks": "u1", "wide": "u4", "records": "u1", "log_probs": "f4", "log_backoffs": "f4"}


class PackedLevel(NamedTuple):
    size: int
    blocks: Array
    wide: Ids
    records: Array
    log_probs: Floats  # the value of each code
    log_backoffs: Floats  # likewise; at the top order there is just one


def _unpacked(packed: PackedTrie, k: int, size: int, field: int, work: Workspace) -> Array:
    out = work.empty(size, np.float32 if field else np.uint32)
    work.each(lambda start, stop: np.copyto(out[start:stop], packed.unpack(k, start, stop)[field]), size)
    return out


class QuantizedModel(Predictor):
    kind = "quantized"

    def __init__(
        self,
        vocabulary: Vocabulary,
        unigrams: tuple[Floats, Floats],
        levels: list[PackedLevel],
        rounding: float,
        training: dict[str, Any],
    ) -> None:
        super().__init__(vocabulary, [len(vocabulary), *(level.size for level in levels)], training)
        self.rounding = rounding
        self._unigrams = unigrams
        self._levels = levels
        self._packed = PackedTrie(*unigrams, levels)

    def _new_scorer(self) -> PackedScorer:
        return PackedScorer(self._packed)

    def _level(self, k: int, work: Workspace) -> Level:
        first_child = work.zeros(self.sizes[k - 1] + 1, np.uint32)

        def unpack(start: int, stop: int) -> None:
            first_child[start : stop + 1] = self._packed.first_children(k, start, stop)

        work.each(unpack, self.sizes[k - 1])
        return Level(first_child, _unpacked(self._packed, k, self.sizes[k], 0, work))

    def _unpacked_trie(self, work: Workspace) -> Trie:
        return Trie([unigram_level(self.sizes[0]), *(self._level(k, work) for k in range(1, self.order))])

    def to_backoff(self, work: Workspace) -> BackoffModel:
        log_probs = [_unpacked(self._packed, k, size, 1, work) for k, size in enumerate(self.sizes)]
        log_backoffs = [_unpacked(self._packed, k, size, 2, work) for k, size in enumerate(self.sizes[:-1])]
        training = {key: value for key, value in self.training.items() if key != "bits"}
        return BackoffModel(self.vocabulary, self._unpacked_trie(work), log_probs, log_backoffs, training)

    def check_suffixes(self, container: Container, work: Workspace) -> None:
        stored.check_suffixes(container, self._unpacked_trie(work), work)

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
        unigrams = tuple(container.array(name, "f4", shape=shape) for name in ("log_prob.1", "log_backoff.1"))
        levels = [
            PackedLevel(size, *(container.array(f"{name}.{n}", kind) for name, kind in _ARRAYS.items()))
            for n, size in enumerate(header["ngrams"][1:], 2)
        ]
        return cls(vocabulary, (unigrams[0], unigrams[1]), levels, float(header["rounding"]), training)

    def header(self) -> dict[str, Any]:
        return {**super().header(), "rounding": self.rounding}

    def arrays(self, work: Workspace) -> dict[str, Array]:
        arrays = super().arrays(work)
        arrays["log_prob.1"], arrays["log_backoff.1"] = self._unigrams
        for n, level in enumerate(self._levels, 2):
            arrays |= {f"{name}.{n}": getattr(level, name) for name in _ARRAYS}
        return arrays
