"""The topics that one chain found: P(w|u,k), and how a document's mixture of them is followed."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths, Nodes
from lmkit._core.scorers import TopicScorer
from lmkit.ngrams.columns import cut_rows
from lmkit.ngrams.trie import Level, Trie
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.storage.container import Container
from lmkit.text.special import BOS

_TYPES = {"first": "u4", "topic": "u2"}  # by the end of a name; all else is f4
_TOKENS = 1024  # scored at a time
_ENTRIES = 1 << 18  # of a sparse array, sorted at a time
_NGRAMS = 1 << 14  # mixed at a time
_CONTEXT_SMOOTHING = 10.0  # customers that a context borrows from the shorter one, for its topics' shares


def row_ranges(first: Array) -> list[tuple[int, int]]:
    """Cut rows into one range or more of about _ENTRIES entries, given where each row's entries start."""
    return cut_rows(first, _ENTRIES) or [(0, 0)]


def _worst(sums: Array, contexts: Nodes) -> Iterator[tuple[float, int]]:
    if len(sums):
        worst = np.argmax(np.abs(sums - 1))
        yield float(sums[worst]), int(contexts[worst])


@dataclass(frozen=True)
class TopicOrder:
    """One order's two steps. A topic that a row lacks has own = 0 and gamma = 1."""

    shared_own: Floats  # by n-gram
    shared_gamma: Floats  # by context
    own_first: Ids  # n-gram i has the entries own_first[i]:own_first[i + 1] of the next two
    own_topic: Array
    own: Floats
    gamma_first: Ids  # likewise for contexts, and the next three
    gamma_topic: Array
    gamma: Floats
    customers: Floats

    def is_sound(self, n_topics: int) -> bool:
        weights = (self.shared_own, self.shared_gamma, self.own, self.gamma)
        rows = ((self.own_first, self.own_topic), (self.gamma_first, self.gamma_topic))
        return (
            all(((column >= 0) & (column <= 1)).all() for column in weights)
            and all(column.all() for column in (self.shared_gamma, self.gamma))
            and bool(((self.customers >= 0) & (self.customers < 2**32)).all())
            and all(
                first[0] == 0 and first[-1] == len(topic) and (first[1:] >= first[:-1]).all()
                for first, topic in rows
            )
            and all((topic < n_topics).all() for _, topic in rows)
        )

    def worst_steps(self, level: Level) -> Iterator[tuple[float, int]]:
        """Yield sums of a step's weights with their contexts, among them the farthest from one."""
        yield from _worst(
            level.sum_by_context(self.shared_own) + self.shared_gamma, np.arange(len(self.shared_gamma))
        )
        entries = self.own_first[level.first_child]
        for start, stop in row_ranges(entries):
            own, gamma = slice(entries[start], entries[stop]), slice(*self.gamma_first[[start, stop]])
            keys = [
                np.repeat(np.arange(start, stop), np.diff(first[start : stop + 1])) << 16 | topics
                for first, topics in (
                    (entries, self.own_topic[own]),
                    (self.gamma_first, self.gamma_topic[gamma]),
                )
            ]
            pairs, rows = np.unique(np.concatenate(keys), return_inverse=True)
            yield from _worst(
                np.bincount(rows, np.concatenate([self.own[own], self.gamma[gamma]])), pairs >> 16
            )


@dataclass(frozen=True)
class Stretch:
    """Some tokens of a text, as the kernels take them."""

    span: slice
    nodes: Nodes  # the trie's matches, from `start` tokens before the span on
    start: int
    lengths: Lengths  # of the longest match; 0 where nothing is predicted
    events: Lengths  # see `follow`


def stretches(trie: Trie, ids: Ids, breaks: Nodes) -> Iterator[Stretch]:
    starts = np.zeros(len(ids) + 1, np.uint8)
    starts[breaks] = 2
    for first, stop in ranges(len(ids), _TOKENS):
        start, span = min(first, trie.order), slice(first, stop)
        nodes = trie.view.match(ids[first - start : stop])
        lengths = (nodes[:, start:] >= 0).sum(axis=0, dtype=np.uint8) * (ids[span] != BOS)
        yield Stretch(span, nodes, start, lengths, starts[span] | (lengths > 0))


@dataclass(frozen=True)
class TopicSet:
    trie: Trie
    orders: list[TopicOrder]
    shares: Doubles  # beta: the mixture at the start of a document
    concentration: float  # gamma: how many words that start counts for
    memory: float  # the factor by which the document's counts fade with each word

    @cached_property
    def scorer(self) -> TopicScorer:
        return TopicScorer(self.trie.view, self.orders, len(self.shares))

    @cached_property
    def prior(self) -> Doubles:
        return self.concentration * self.shares

    def mixture(self, counts: Doubles) -> Doubles:
        return (self.prior + counts) / (self.prior + counts).sum()

    def mix_ngrams(self, k: int, mixture: Doubles, work: Workspace) -> Floats:
        """Return p(w|u) for levels[k], in text with a given mixture p(k), so that p(k|u) ~ p(u|k) p(k)."""
        levels, shares = self.trie.levels, np.stack([self.shares, mixture])
        suffixes = [self.trie.suffix(j, work) for j in range(k + 1)]
        probs = work.empty(len(levels[k]), np.float32)

        def task(span: tuple[int, int]) -> None:
            contexts, nodes = np.zeros((2, span[1] - span[0], k + 1), np.uint32)
            contexts[:, k], nodes[:, k] = levels[k].contexts(*span), np.arange(*span)
            for j in range(k, 0, -1):
                contexts[:, j - 1], nodes[:, j - 1] = (
                    suffixes[j - 1][contexts[:, j]],
                    suffixes[j][nodes[:, j]],
                )
            probs[slice(*span)] = self.scorer.mix_ngrams(contexts, nodes, shares, _CONTEXT_SMOOTHING)

        work.map(task, ranges(len(probs), _NGRAMS))
        return probs

    def arrays(self, prefix: str) -> dict[str, Array]:
        arrays = {"share": self.shares, "adaptation": np.array([self.concentration, self.memory])}
        for n, order in enumerate(self.orders, 1):
            arrays |= {f"{field.name}.{n}": getattr(order, field.name) for field in fields(order)}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def read(cls, container: Container, prefix: str, trie: Trie) -> "TopicSet":
        types = {field.name: _TYPES.get(field.name.split("_")[-1], "f4") for field in fields(TopicOrder)}
        orders = [
            TopicOrder(*(container.array(f"{prefix}{name}.{n}", kind) for name, kind in types.items()))
            for n in range(1, trie.order + 1)
        ]
        shares = container.array(f"{prefix}share", "f8")
        concentration, memory = container.array(f"{prefix}adaptation", "f8", shape=(2,)).tolist()
        if not (((shares > 1e-30) & (shares <= 1)).all() and 1e-9 < concentration < 1e9 and 0 <= memory <= 1):
            raise ValueError("the topics' shares are out of range")
        topics = cls(trie, orders, shares, concentration, memory)
        topics.scorer  # noqa: B018 (it checks the sizes)
        return topics
