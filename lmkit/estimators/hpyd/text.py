"""The training text as the topic sampler sees it. All chains share this."""

from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Ids, Lengths, Nodes
from lmkit.corpus.tokens import Corpus
from lmkit.counting.counts import NgramCounts
from lmkit.estimators.mcmc.layout import Layout
from lmkit.ngrams.columns import sum_at
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace, ranges
from lmkit.text.special import BOS


def cut_documents(corpus: Corpus, lines: int | None) -> Nodes:
    """Return where documents start, if none has more than so many sentences."""
    if lines is None:
        return corpus.documents
    sentences = np.flatnonzero(corpus.ids == BOS)
    first = sentences.searchsorted(corpus.documents)
    within = np.arange(len(sentences)) - np.repeat(first, np.diff(first, append=len(sentences)))
    return sentences[within % min(lines, len(sentences)) == 0]


def _longest_ngrams(trie: Trie, ids: Ids, work: Workspace) -> tuple[Ids, Lengths]:
    nodes, depths, view = work.empty(len(ids), np.uint32), work.empty(len(ids), np.uint8), trie.view

    def task(span: tuple[int, int]) -> None:
        before, own = min(span[0], trie.order), slice(*span)
        found = view.match(ids[span[0] - before : span[1]])[:, before:]
        lengths = (found >= 0).sum(axis=0)
        nodes[own], depths[own] = found[lengths - 1, np.arange(len(lengths))], lengths * (ids[own] != BOS)

    work.map(task, ranges(len(ids), 1 << 15))
    return nodes, depths


def _slot_starts(counts: Array, n_topics: int) -> Ids:
    starts = np.zeros(len(counts) + 1, np.uint32)
    np.cumsum(np.minimum(counts, n_topics).astype(np.uint32), out=starts[1:])
    return starts


@dataclass(frozen=True)
class Text:
    ids: Ids
    starts: Nodes  # of the documents, and the end
    nodes: Ids  # each token's longest n-gram
    depths: Lengths  # its length; 0 for <s>
    # For each order, where the slots of n-grams and of contexts start. None can have more topics than tokens.
    ngram_slots: list[Ids]
    context_slots: list[Ids]

    @classmethod
    def of(
        cls,
        counts: NgramCounts,
        layouts: list[Layout],
        ids: Ids,
        documents: Nodes,
        n_topics: int,
        work: Workspace,
    ) -> "Text":
        raw = [counts.predicted(k) for k in range(len(layouts))]
        totals = (sum_at(x.context, column, x.n_contexts) for x, column in zip(layouts, raw, strict=True))
        return cls(
            ids,
            np.append(documents, len(ids)).astype(np.int64),
            *_longest_ngrams(counts.trie, ids, work),
            [_slot_starts(column, n_topics) for column in raw],
            [_slot_starts(column, n_topics) for column in totals],
        )
