"""The part of a large back-off model that one text needs."""

import numpy as np

from lmkit._core.arrays import Ids
from lmkit.models.backoff import BackoffModel
from lmkit.ngrams.trie import Trie, level_of
from lmkit.runtime.workspace import Workspace


def excerpt(model: BackoffModel, ids: Ids, work: Workspace) -> BackoffModel:
    """Return a model in memory that scores `ids` alike. Only a window of the original is read at a time."""
    nodes = model.trie.match(ids, work)
    levels, kept = model.trie.levels[:1], [np.arange(model.trie.sizes[0])]
    for k in range(1, model.trie.order):
        found = np.flatnonzero(nodes[k] >= 0)
        distinct, first = np.unique(nodes[k, found], return_index=True)
        contexts = kept[-1].searchsorted(nodes[k - 1, found[first] - 1])
        levels.append(level_of(contexts, ids[found[first]], len(kept[-1])))
        kept.append(distinct)
    log_probs, log_backoffs = (
        [work.take(column, indices) for column, indices in zip(columns, kept, strict=False)]
        for columns in (model.log_probs, model.log_backoffs)
    )
    return BackoffModel(model.vocabulary, Trie(levels), log_probs, log_backoffs, model.training)
