"""A back-off model in less than half the space; cython_ext/models/packed.pyx has its layout."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths
from lmkit._core.packed import PackedScorer, PackedTrie
from lmkit.models.backoff import BackoffModel, check_logs, from_log10
from lmkit.models.base import Predictor
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Level, Trie, unigram_level
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import BOS, Vocabulary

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


class _LazyTrie(Trie):
    """Knows its sizes, and unpacks itself only for a use that walks all of it."""

    def __init__(self, packed: PackedTrie, sizes: list[int]) -> None:
        self._packed, self._sizes = packed, sizes

    @property
    def order(self) -> int:
        return len(self._sizes)

    @property
    def sizes(self) -> list[int]:
        return list(self._sizes)

    def _level(self, k: int, work: Workspace) -> Level:
        first_child = work.zeros(self._sizes[k - 1] + 1, np.uint32)

        def unpack(start: int, stop: int) -> None:
            first_child[start : stop + 1] = self._packed.first_children(k, start, stop)

        work.each(unpack, self._sizes[k - 1])
        return Level(first_child, _unpacked(self._packed, k, self._sizes[k], 0, work))

    @cached_property
    def levels(self) -> list[Level]:  # type: ignore[override]
        return [unigram_level(self._sizes[0]), *(self._level(k, Workspace(1)) for k in range(1, self.order))]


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
        self._unigrams, self._levels, self.rounding = unigrams, levels, rounding
        self._packed = PackedTrie(*unigrams, levels)
        self.scorer = PackedScorer(self._packed)
        sizes = [len(vocabulary), *(level.size for level in levels)]
        super().__init__(vocabulary, _LazyTrie(self._packed, sizes), training)

    def score(self, ids: Ids) -> tuple[Floats, Lengths]:
        return self.scorer.score(ids)

    def distribution(self, context: Ids) -> Doubles:
        packed = self._packed
        nodes = packed.match(context[-packed.order :])[:-1, -1:].ravel()
        with np.errstate(invalid="ignore"):
            log_probs = self._unigrams[0].astype(np.float64)
            for k, node in enumerate(nodes[nodes >= 0].tolist()):
                words, own, _ = packed.unpack(k + 1, *packed.first_children(k + 1, node, node + 1).tolist())
                log_probs += packed.unpack(k, node, node + 1)[2]
                np.put(log_probs, words, own, mode="clip")
        log_probs[BOS] = -np.inf
        return from_log10(log_probs)

    def to_backoff(self, work: Workspace) -> BackoffModel:
        sizes = self.trie.sizes
        log_probs = [_unpacked(self._packed, k, size, 1, work) for k, size in enumerate(sizes)]
        log_backoffs = [_unpacked(self._packed, k, size, 2, work) for k, size in enumerate(sizes[:-1])]
        training = {key: value for key, value in self.training.items() if key != "bits"}
        return BackoffModel(self.vocabulary, Trie(self.trie.levels), log_probs, log_backoffs, training)

    def check(self, container: Container, work: Workspace) -> None:
        super().check(container, work)
        check_logs(self._unigrams, work)
        for level in self._levels:
            check_logs([level.log_probs, level.log_backoffs], work)

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        return self.to_backoff(work).worst_sum(work)

    @classmethod
    def read(cls, container: Container, vocabulary: Vocabulary, training: dict[str, Any]) -> "QuantizedModel":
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
        arrays = stored.vocabulary_arrays(self.vocabulary)
        arrays["log_prob.1"], arrays["log_backoff.1"] = self._unigrams
        for n, level in enumerate(self._levels, 2):
            arrays |= {f"{name}.{n}": getattr(level, name) for name in _ARRAYS}
        return arrays
