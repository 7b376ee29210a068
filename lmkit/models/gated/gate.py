"""A gate's numbers. cython_ext/gated/gate.pxi describes the network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmkit._core import gated as kernels
from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.gated import GatedScorer
from lmkit.storage.container import Container
from lmkit.text.special import BOS


@dataclass(frozen=True)
class Evidence:
    """What a gate sees of some tokens, and what it weighs. Each array has a row for each token."""

    features: Floats
    words: Ids  # the latest ones, newest first
    masses: Floats
    terms: Floats

    @classmethod
    def of(cls, scorer: GatedScorer, ids: Ids) -> "Evidence":
        """Return the evidence for the tokens that are predicted, which <s> is not."""
        return cls(*scorer.evidence(ids)).select((ids != BOS) & (ids < scorer.n_words))

    @classmethod
    def joined(cls, pieces: list["Evidence"]) -> "Evidence":
        return cls(*(np.concatenate(arrays) for arrays in zip(*(x._arrays for x in pieces), strict=True)))

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.features, self.words, self.masses, self.terms

    def select(self, rows: Array | slice) -> "Evidence":
        return Evidence(*(array[rows] for array in self._arrays))

    def __len__(self) -> int:
        return len(self.words)


@dataclass(frozen=True)
class Gate:
    layers: list[Floats]  # each with its bias as the last row
    vectors: Floats  # [which of the latest words, its row, unit]
    rows: Ids  # of each word

    @cached_property
    def compiled(self) -> kernels.Gate:
        return kernels.Gate(self.layers, self.vectors, self.rows)

    def rows_of(self, words: Ids) -> Ids:
        rows = np.where(words < len(self.rows), self.rows[np.minimum(words, len(self.rows) - 1)], 0)
        return np.minimum(rows, self.vectors.shape[1] - 1)

    def activations(self, features: Floats, rows: Ids) -> list[Floats]:
        """Return the input of each layer, and then the log10 weights."""
        values = [features]
        for k, layer in enumerate(self.layers):
            out = kernels.product(values[-1], layer[:-1]) + layer[-1]
            for place in range(0 if k else kernels.seen_words):
                out += self.vectors[place, rows[:, place]]
            values.append(np.maximum(out, 0) if k + 1 < len(self.layers) else out)
        return values

    def weights(self, evidence: Evidence) -> Floats:
        """Return weights under which each token's masses sum to one."""
        logs = self.activations(evidence.features, self.rows_of(evidence.words))[-1]
        weights = kernels.weights_of(logs)[:, : evidence.masses.shape[1]]
        return weights / (weights * evidence.masses).sum(axis=1, keepdims=True)

    def arrays(self, name: str) -> dict[str, Array]:
        arrays: dict[str, Array] = {f"{name}.layer.{n}": layer for n, layer in enumerate(self.layers, 1)}
        return arrays | {f"{name}.vectors": self.vectors, f"{name}.rows": self.rows}

    @property
    def shape(self) -> dict[str, int | list[int]]:
        """What the header says of it."""
        widths = [len(self.layers[0]) - 1, *(layer.shape[1] for layer in self.layers)]
        return {"widths": widths, "rows": self.vectors.shape[1]}

    @classmethod
    def read(cls, container: Container, name: str, n_words: int) -> "Gate":
        shape = container.header["gates"][name]
        container.require_known(shape, ["widths", "rows"])
        widths = shape["widths"]
        layers = [
            container.array(f"{name}.layer.{n}", "f4", shape=(widths[n - 1] + 1, widths[n]))
            for n in range(1, len(widths))
        ]
        vectors = container.array(
            f"{name}.vectors", "f4", shape=(kernels.seen_words, shape["rows"], widths[1])
        )
        return cls(layers, vectors, container.array(f"{name}.rows", "u4", shape=(n_words,)))

    def is_sound(self) -> bool:
        with np.errstate(invalid="ignore"):
            return all(np.abs(array).max() < 1e6 for array in (*self.layers, self.vectors))
