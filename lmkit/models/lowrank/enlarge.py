"""The unseen n-grams that bring the back-off form of a low-rank model closest to it.

An n-gram hw with probability p, to which backing off would give b, is worth P(h) (p ln(p / b) - p + b):
its term in the generalised KL divergence between the two models. There are too many to try them all, so
the candidates are those that backing off expects most often.
"""

from functools import partial
from typing import Protocol

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Nodes
from lmkit.models.backoff import from_log10
from lmkit.models.lowrank.factors import Factors, weights_of
from lmkit.models.normalise import normalised_model
from lmkit.ngrams.marginals import marginals
from lmkit.ngrams.trie import Trie
from lmkit.ngrams.union import LevelSorter
from lmkit.runtime.memory import require_memory
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.text.vocabulary import BOS, Vocabulary

_CANDIDATES = 16  # for each n-gram that is added
_LEAST_CANDIDATES = 1 << 22
_STEPS = 4  # to a doubling, on the scale on which expected frequencies are compared
_SCALE = 256  # steps in all
_BYTES = 160  # for each n-gram that is added, at the peak
_OWN_BYTES = 60  # for each of the model's own
_FOUND = np.dtype([("worth", "f4"), ("prob", "f4"), ("context", "i8"), ("word", "u4"), ("level", "u4")])


class _Model(Protocol):
    """What this module reads of a LowRankModel."""

    vocabulary: Vocabulary
    trie: Trie
    probs: list[Floats]
    log_backoffs: list[Floats]
    factors: list[Factors]


def _rarity(frequencies: Array) -> Nodes:
    return np.clip(-_STEPS * np.log2(np.maximum(frequencies, 1e-30)), 0, _SCALE - 1).astype(np.int64)


class _Candidates:
    """The pairs of a row and a column of one order. A row takes its slice's columns, most probable first."""

    def __init__(
        self, model: _Model, k: int, frequencies: Doubles, backoffs: Floats, work: Workspace
    ) -> None:
        """Take how often each context occurs, and its weight in the back-off form."""
        self._model, self._k, self._frequencies, self._backoffs = model, k, frequencies, backoffs
        lower = model.trie.levels[k - 1]
        keys = lower.contexts() * _SCALE + _rarity(model.probs[k - 1])
        self._columns = np.argsort(keys, kind="stable")
        self._keys = keys[self._columns]
        rows = np.flatnonzero(weights_of(model.factors[k - 1].rows))
        slices = model.trie.suffix(k - 1, work)[rows].astype(np.int64)
        by_slice = np.argsort(slices, kind="stable")
        self._rows, self._slices = rows[by_slice], slices[by_slice]
        self._first = lower.first_child[self._slices].astype(np.int64)
        self._rarity = _rarity((frequencies * self._backoffs)[self._rows])

    def counts(self, rarity: int) -> Nodes:
        """Return how many pairs each row has below a rarity."""
        limits = self._slices * _SCALE + np.clip(rarity - self._rarity, 0, _SCALE)
        return self._keys.searchsorted(limits) - self._first

    def judge(self, ends: Nodes, least: float, span: tuple[int, int]) -> Array:
        """Return the unseen pairs of a range that are worth more than `least`. `ends` sums up the counts."""
        model, k, pairs, (start, stop) = self._model, self._k, np.arange(*span), span
        first, last = ends.searchsorted([start, stop - 1], "right") - 1
        row = np.repeat(np.arange(first, last + 1), np.diff(ends[first : last + 2].clip(start, stop)))
        contexts, columns = self._rows[row], self._columns[self._first[row] + pairs - ends[row]]
        lower, words = model.probs[k - 1][columns], model.trie.levels[k - 1].word[columns]
        with np.errstate(all="ignore"):  # <s> has no probability.
            p = lower + model.factors[k - 1].products(contexts, columns)
            p = np.minimum(p * from_log10(model.log_backoffs[k - 1][contexts]), 1)
            b = self._backoffs[contexts] * lower
            worth = (self._frequencies[contexts] * (p * np.log(p / b) - p + b)).astype(np.float32)
        good = np.flatnonzero((worth > least) & (words != BOS))
        good = good[model.trie.view.find(k, contexts[good], words[good]) < 0]
        found = np.empty(len(good), _FOUND)
        found["worth"], found["prob"], found["level"] = worth[good], p[good], k
        found["context"], found["word"] = contexts[good], words[good]
        return found


def _best(parts: list[Array], wanted: int) -> Array:
    """Return the n-grams of most worth; among equals, the first."""
    found = np.concatenate(parts)
    if len(found) <= wanted:
        return found
    worth = np.ascontiguousarray(found["worth"])
    least = np.partition(worth, -wanted)[-wanted]
    keep = worth > least
    keep[np.flatnonzero(worth == least)[: wanted - np.count_nonzero(keep)]] = True
    return found[keep]


def _choose(model: _Model, wanted: int, work: Workspace) -> Array:
    require_memory(_OWN_BYTES * sum(model.trie.sizes), "choosing n-grams", "give no size")
    probs = [column.copy() for column in model.probs]
    logs = normalised_model(model.vocabulary, model.trie, probs, {}, work).log_backoffs
    backoffs = [from_log10(column).astype(np.float32) for column in logs]
    frequencies = marginals(model.trie, model.probs, backoffs, work).mass
    orders = [
        _Candidates(model, k, *pair, work)
        for k, pair in enumerate(zip(frequencies, backoffs, strict=True), 1)
    ]
    del probs

    def total(rarity: int) -> int:
        return sum(work.map(lambda order: int(order.counts(rarity).sum()), orders))

    needed = max(_CANDIDATES * wanted, _LEAST_CANDIDATES) + sum(model.trie.sizes)
    low, high = 0, 2 * _SCALE
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if total(middle) < needed else (low, middle)
    require_memory(_BYTES * min(wanted, total(low)), "adding the n-grams", "give a smaller size")

    parts, least = [np.empty(0, _FOUND)], 0.0
    with progress("choosing n-grams", total(low), "n-gram") as bar:
        for order in orders:
            ends = np.append(0, order.counts(low).cumsum())
            for start, stop in ranges(int(ends[-1]), 16 * work.grain):
                spans = [(start + a, start + b) for a, b in ranges(stop - start, 1 << 16)]
                parts += work.map(partial(order.judge, ends, least), spans)
                if sum(map(len, parts)) > 2 * wanted:
                    parts = [_best(parts, wanted)]
                    least = float(parts[0]["worth"].min())
                bar.advance(stop - start)
    return _best(parts, wanted)


def enlarged(model: _Model, wanted: int, work: Workspace) -> tuple[Trie, list[Floats]]:
    """Return the trie with up to `wanted` more n-grams, and each n-gram's exact probability."""
    old = model.trie
    found = _choose(model, wanted, work) if wanted and old.order > 1 else np.empty(0, _FOUND)
    levels, probs, moved = [old.levels[0]], [model.probs[0].copy()], np.arange(old.sizes[0])
    for k, level in enumerate(old.levels[1:], 1):
        new, sorter = found[found["level"] == k], LevelSorter(len(levels[-1]))
        contexts = moved[np.append(level.contexts(), new["context"])]
        columns: Ids = np.stack(
            [np.append(level.word, new["word"]), np.append(model.probs[k], new["prob"]).view(np.uint32)]
        )
        spans = ranges(len(contexts), work.grain)
        pieces = [sorter.scatter(contexts[a:b], np.ascontiguousarray(columns[:, a:b])) for a, b in spans]
        merged = sorter.sort(pieces, 1, work)
        levels.append(merged.level)
        probs.append(merged.columns[0].view(np.float32))
        if k < old.order - 1:
            moved = Trie(list(levels)).view.find(k, contexts[: len(level)], level.word)
    return Trie(levels), probs
