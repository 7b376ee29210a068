"""Pruning as SRILM does it. Each n-gram is judged by itself, and those that stay keep their probabilities."""

import math

import numpy as np

from lmkit._core.arrays import Doubles, Floats
from lmkit.cli.compat.srilm.listing import (
    Listing,
    Span,
    context_probs,
    each_span,
    has_listed_words,
    renormalised,
    with_prefixes,
)
from lmkit.models.backoff import BackoffModel, from_log10
from lmkit.runtime.workspace import Workspace
from lmkit.transforms.entropy import loss_of_dropping
from lmkit.transforms.merge import mixed_probs

_TINY = 1e-99


def _lower(model: BackoffModel, k: int, work: Workspace) -> Floats:
    """Return log10 p(w|h') for each n-gram of an order."""
    return work.gather(model.log_probs[k - 1], model.trie.suffix(k, work))


def _prune_order(listing: Listing, k: int, joints: Doubles, threshold: float, work: Workspace) -> None:
    model, listed = listing.model, listing.listed[k]
    lower, levels = _lower(model, k, work), model.trie.levels
    is_context = (
        None if k + 1 == model.order else has_listed_words(levels[k + 1], listing.listed[k + 1], work)
    )

    def task(span: Span) -> None:
        is_listed = listed[span.ngrams]
        p, q = (np.maximum(from_log10(logs[span.ngrams]), _TINY) for logs in (model.log_probs[k], lower))
        left, lower_left = (np.maximum(1 - span.sums(x * is_listed), _TINY)[span.owner] for x in (p, q))
        backoffs = np.maximum(from_log10(model.log_backoffs[k - 1][span.contexts]), _TINY)[span.owner]
        loss = joints[span.contexts][span.owner] * loss_of_dropping(p, q, left, lower_left, backoffs)
        stays = ~(loss < math.log1p(threshold))
        is_listed &= stays if is_context is None else stays | is_context[span.ngrams]

    each_span(levels[k], task, work)


def pruned(
    listing: Listing, threshold: float, shortest: int, history: BackoffModel | None, work: Workspace
) -> Listing:
    """Drop the n-grams that raise the perplexity by less than a share (Stolcke 1998), from the top down."""
    model = listing.model
    given = None if history is None else mixed_probs([history], [1], model.trie, model.vocabulary, work)
    joints = context_probs(model, work, given)
    for k in range(listing.model.order - 1, max(shortest, 2) - 2, -1):
        _prune_order(listing, k, joints[k - 1], threshold, work)
    return renormalised(listing, work)


def _drop_low_probs(listing: Listing, k: int, work: Workspace) -> bool:
    """Return whether any n-gram of an order was dropped."""
    model, listed = listing.model, listing.listed[k]
    lower, before = _lower(model, k, work), np.count_nonzero(listed)

    def task(span: Span) -> None:
        backed_off = model.log_backoffs[k - 1][span.contexts][span.owner] + lower[span.ngrams]
        listed[span.ngrams] &= model.log_probs[k][span.ngrams] >= backed_off

    each_span(model.trie.levels[k], task, work)
    return bool(np.count_nonzero(listed) < before)


def without_low_probs(listing: Listing, work: Workspace) -> Listing:
    """Drop the n-grams that are less probable than backing off would make them, until there are none."""
    orders = range(1, listing.model.order)
    while sum(_drop_low_probs(listing, k, work) for k in orders):
        listing = renormalised(listing, work)
    return with_prefixes(listing, work)
