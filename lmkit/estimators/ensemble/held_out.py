"""The text that a gate is fitted on."""

from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Ids, Mask, Nodes
from lmkit.corpus.tokens import Corpus
from lmkit.text.special import BOS

_STRETCH = 6000  # tokens; long enough to fill the caches, and to hold whole articles


def _nearest(places: Nodes, wanted: Nodes) -> Nodes:
    after = np.clip(places.searchsorted(wanted), 1, len(places) - 1)
    return np.where(wanted - places[after - 1] <= places[after] - wanted, places[after - 1], places[after])


def stretches(corpus: Corpus, tokens: int) -> Mask:
    """Choose about so many tokens, in stretches of whole sentences that are spread over the text.

    A stretch starts and ends with a document if it can, since new text is not from the training documents.
    """
    if tokens >= len(corpus.ids):
        return np.ones(len(corpus.ids), bool)
    size, count = len(corpus.ids), max(1, round(tokens / _STRETCH))
    starts = ((np.arange(count) + 0.5) * size / count - tokens / count / 2).astype(np.int64)
    wanted = np.column_stack([starts, starts + tokens // count]).ravel()
    at_sentences = _nearest(np.append(np.flatnonzero(corpus.ids == BOS), size), wanted)
    at_documents = _nearest(np.append(corpus.documents, size), wanted)
    bounds = np.where(np.abs(at_documents - wanted) < tokens / count / 2, at_documents, at_sentences)
    chosen = np.zeros(size, bool)
    for start, stop in bounds.reshape(-1, 2).tolist():
        chosen[start:stop] = True
    return chosen


def documents_of(corpus: Corpus, chosen: Mask) -> list[Ids]:
    """Return the chosen tokens, cut wherever a document or a stretch ends."""
    edges = np.flatnonzero(chosen[1:] != chosen[:-1]) + 1
    bounds = np.unique(np.concatenate([corpus.documents, edges, [len(chosen)]]))
    return [corpus.ids[start:stop] for start, stop in pairwise(bounds.tolist()) if chosen[start]]
