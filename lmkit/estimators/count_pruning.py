"""Count cut-offs, as in lmplz: drop the n-grams that occur at most so many times.

A model is estimated on all n-grams, with each dropped n-gram's count given to its context's back-off
weight. The dropped n-grams are then taken out.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lmkit._core.arrays import Mask, Unsigned
from lmkit.counting.counts import NgramCounts
from lmkit.errors import UsageError
from lmkit.models.backoff import BackoffModel
from lmkit.ngrams.trie import Trie
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import MARKS

Kept = list[Mask | None]  # which n-grams of each order stay; None keeps the whole order


def check_thresholds(thresholds: Sequence[int]) -> None:
    """Refuse thresholds that could keep an n-gram and drop its prefix or suffix."""
    if not isinstance(thresholds, (list, tuple)):
        raise UsageError(f"prune is a list of counts, such as [0, 0, 1], not {thresholds!r}")
    for threshold in thresholds:
        check_integer("a pruning threshold", threshold, 0)
    if any(a > b for a, b in pairwise(thresholds)):
        rising = " ".join(map(str, sorted(thresholds)))
        raise UsageError(f"pruning thresholds go from unigrams up and may not fall; did you mean {rising}?")


def kept_ngrams(counts: NgramCounts, thresholds: Sequence[int], work: Workspace) -> Kept:
    """Return which n-grams occur more often than their order's threshold.

    The last threshold also applies to all higher orders. The special tokens are always kept.
    """
    keep = [above_threshold(column, thresholds, k, work) for k, column in enumerate(counts.columns)]
    if keep[0] is not None:
        keep[0][: len(MARKS)] = True
    return keep


def kept_words(trie: Trie, keep: Kept) -> int:
    """Return the size of the vocabulary after pruning."""
    return trie.sizes[0] if keep[0] is None else int(keep[0].sum())


def above_threshold(column: Unsigned, thresholds: Sequence[int], k: int, work: Workspace) -> Mask | None:
    """Return which counts of levels[k] are above its threshold; None if that is 0."""
    threshold = thresholds[min(k, len(thresholds) - 1)] if thresholds else 0
    threshold = min(threshold, np.iinfo(column.dtype).max)
    if not threshold:
        return None
    mask = work.empty(len(column), bool)
    work.each(
        lambda start, stop: np.greater(column[start:stop], threshold, out=mask[start:stop]), len(column)
    )
    return mask


def pruned_model(model: BackoffModel, keep: Kept, work: Workspace) -> BackoffModel:
    """Return the model without the n-grams that are not kept."""
    return model.select(keep, {**model.training, "ngrams_before_pruning": model.trie.sizes}, work)
