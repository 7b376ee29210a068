"""A back-off model as SRILM keeps it, and the steps that make its distributions sum to one.

SRILM may list an n-gram without its suffix, and lmkit's trie has every suffix. So a mask says which n-grams
are listed. Each of the others has the probability that backing off gives it, and changes no score.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Mask, Nodes
from lmkit.models.backoff import BackoffModel, from_log10
from lmkit.models.normalise import to_log10_with_zeros
from lmkit.models.zeros import LOG_ZERO
from lmkit.ngrams.trie import Level, Trie
from lmkit.ngrams.walks import computed
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, EOS
from lmkit.text.vocabulary import Vocabulary

EPSILON = 3e-6  # A probability below this counts as none.

# Takes k and each n-gram's p(w|h'). Returns p(w|h) for those of levels[k] that are listed.
OrderProbs = Callable[[int, Doubles], Doubles]


@dataclass(frozen=True)
class Listing:
    model: BackoffModel
    listed: list[Mask]
    events: Mask  # the words that can be predicted


class Span(NamedTuple):
    """Some contexts with all their n-grams."""

    contexts: slice
    ngrams: slice
    owner: Nodes  # for each n-gram, its context's place among these

    def sums(self, values: Array) -> Doubles:
        size = self.contexts.stop - self.contexts.start
        return np.bincount(self.owner, values, size).astype(np.float64, copy=False)


def each_span(level: Level, task: Callable[[Span], None], work: Workspace) -> None:
    def run(bounds: tuple[int, int]) -> None:
        start, stop = level.first_child[list(bounds)].tolist()
        task(Span(slice(*bounds), slice(start, stop), level.contexts(start, stop) - bounds[0]))

    work.map(run, level.spans(work.grain // 4, work))


def probs_of(log_probs: Floats, work: Workspace) -> Doubles:
    def probs(part: slice) -> Doubles:
        return np.where(log_probs[part] > LOG_ZERO, from_log10(np.minimum(log_probs[part], 0)), 0)

    return computed(probs, len(log_probs), work, np.float64)


def context_probs(model: BackoffModel, work: Workspace, probs: list[Floats] | None = None) -> list[Doubles]:
    """Return P(h) for the n-grams below the top order, by the chain rule. <s> is as likely as </s>.

    `probs` may give each n-gram's p(w|h) under another model.
    """
    trie = model.trie

    def conditional(k: int) -> Doubles:
        return probs_of(model.log_probs[k], work) if probs is None else work.converted(probs[k], np.float64)

    def longer(k: int, shorter: Doubles) -> Doubles:
        own, level = conditional(k), trie.levels[k]
        return computed(
            lambda s: own[s] * shorter[level.contexts(s.start, s.stop)], len(level), work, np.float64
        )

    joints = [conditional(0)]
    joints[0][BOS] = joints[0][EOS]
    for k in range(1, trie.order - 1):
        joints.append(longer(k, joints[-1]))
    return joints


def _share_remainder(probs: Doubles, listed: Mask, events: Mask) -> None:
    """Give what the unigrams leave to the words without a probability, or else to all. This lists them."""
    probs[~(listed & events)] = 0
    remainder = 1 - probs.sum()
    lacking = events & (probs == 0)
    receivers = lacking if lacking.any() else events
    if remainder >= EPSILON:
        probs[receivers] += remainder / np.count_nonzero(receivers)
    elif remainder < -EPSILON:
        probs /= 1 - remainder
    listed |= events


def _backoffs(level: Level, listed: Mask, probs: Doubles, lower: Doubles, work: Workspace) -> Floats:
    """Return backoff(h) = (1 - sum p(w|h)) / (1 - sum p(w|h')), and give unlisted n-grams what follows.

    Where the lower order has nothing left, or this one less than nothing, the listed n-grams are scaled to
    sum to one.
    """
    weights = work.empty(len(level.first_child) - 1, np.float32)

    def task(span: Span) -> None:
        is_listed, own, shorter = listed[span.ngrams], probs[span.ngrams], lower[span.ngrams]
        left, lower_left = (1 - span.sums(values * is_listed) for values in (own, shorter))
        is_full = lower_left < EPSILON
        weight = np.where(is_full, 1, np.where(left < EPSILON, 0, left) / np.maximum(lower_left, EPSILON))
        if (is_scaled := (is_full & (left >= EPSILON) & (left < 1)) | (left < -EPSILON)).any():
            own /= np.where(is_scaled, 1 - left, 1)[span.owner]
        np.copyto(own, weight[span.owner] * shorter, where=~is_listed)
        weights[span.contexts] = weight

    each_span(level, task, work)
    return weights


def with_prefixes(listing: Listing, work: Workspace) -> Listing:
    """List each prefix of a listed n-gram, with the probability that backing off gives it."""
    levels, listed = listing.model.trie.levels, listing.listed
    for k in range(len(levels) - 1, 0, -1):
        listed[k - 1] |= has_listed_words(levels[k], listed[k], work)
    return listing


def has_listed_words(level: Level, listed: Mask, work: Workspace) -> Mask:
    """Return which contexts of a level have a listed n-gram."""
    starts, stops = level.first_child[:-1], level.first_child[1:]
    if listed.all():
        return computed(lambda s: starts[s] < stops[s], len(starts), work, np.bool_)
    found = work.zeros(len(starts), bool)

    def task(span: Span) -> None:
        found[span.contexts][span.owner[listed[span.ngrams]]] = True

    each_span(level, task, work)
    return found


def summing_to_one(
    vocabulary: Vocabulary,
    trie: Trie,
    listed: list[Mask],
    events: Mask,
    order_probs: OrderProbs,
    work: Workspace,
) -> Listing:
    """Work from the unigrams up. `order_probs` may set its order's mask."""
    log_probs, log_backoffs = [], []
    probs = np.array([1 / np.count_nonzero(events)])
    for k, level in enumerate(trie.levels):
        lower = work.gather(probs, trie.suffix(k, work))
        probs = order_probs(k, lower)
        if k:
            log_backoffs.append(to_log10_with_zeros(_backoffs(level, listed[k], probs, lower, work), work))
        else:
            _share_remainder(probs, listed[0], events)
        del lower
        log_probs.append(to_log10_with_zeros(work.converted(probs, np.float32), work))
    return Listing(BackoffModel(vocabulary, trie, log_probs, log_backoffs, {}), listed, events)


def renormalised(listing: Listing, work: Workspace) -> Listing:
    """Listed n-grams keep their probabilities, if they can."""
    model = listing.model

    def order_probs(k: int, _: Doubles) -> Doubles:
        return probs_of(model.log_probs[k], work)

    return summing_to_one(model.vocabulary, model.trie, listing.listed, listing.events, order_probs, work)
