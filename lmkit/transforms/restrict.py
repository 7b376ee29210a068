"""A back-off model over fewer words, or of a lower order.

With fewer words, the model is conditioned on the next word being one of them, so the odds between those
that stay do not change. With Z(h) for their share after h, and sums over the n-grams that stay,

    p'(w|h)     = p(w|h) / Z(h)
    backoff'(h) = backoff(h) Z(h') / Z(h)
    Z(h)        = sum_w p(w|h) + backoff(h) (Z(h') - sum_w p(w|h'))
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Mask
from lmkit._core.lexicon import Lexicon
from lmkit.errors import DataError
from lmkit.models.backoff import BackoffModel, from_log10
from lmkit.models.normalise import normalise, normalised_model, probabilities
from lmkit.models.zeros import LOG_ZERO
from lmkit.ngrams.trie import Level, Trie
from lmkit.ngrams.walks import computed, sums_at
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import MARKS, UNK
from lmkit.text.vocabulary import Vocabulary
from lmkit.transforms.arcs import arcs_of, drop
from lmkit.transforms.evidence import weigh_evidence
from lmkit.transforms.marginals import count_arcs, settle
from lmkit.transforms.refit import refit

_TINY = 1e-300


def _record(model: BackoffModel) -> dict[str, Any]:
    stale = ("valid_perplexity", "ngrams_in_arpa", "ngrams_before_pruning")
    return {key: value for key, value in model.training.items() if key not in stale}


def made_of(trie: Trie, words: Mask, work: Workspace) -> list[Mask]:
    """Return, for each order, which n-grams have only these words."""

    def longer(level: Level, contexts: Mask) -> Mask:
        def both(s: slice) -> Mask:
            return contexts[level.contexts(s.start, s.stop)] & words[level.word[s]]

        return computed(both, len(level), work, np.bool_)

    keep = [words]
    for level in trie.levels[1:]:
        keep.append(longer(level, keep[-1]))
    return keep


def _shares(model: BackoffModel, k: int, probs: list[Floats], shorter: Doubles, work: Workspace) -> Doubles:
    """Return Z for the contexts of the (k + 1)-grams, given that for the contexts one word shorter."""
    trie, size = model.trie, model.sizes[k - 1]
    contexts = computed(lambda s: trie.levels[k].contexts(s.start, s.stop), model.sizes[k], work, np.uint64)
    seen = sums_at(contexts, probs[k], size, work)
    seen_lower = sums_at(contexts, work.gather(probs[k - 1], trie.suffix(k, work)), size, work)
    lower = work.gather(shorter, trie.suffix(k - 1, work))

    def share(s: slice) -> Doubles:
        backoffs = from_log10(np.minimum(model.log_backoffs[k - 1][s], -LOG_ZERO))
        return seen[s] + backoffs * np.maximum(lower[s] - seen_lower[s], 0) + _TINY

    return computed(share, size, work, np.float64)


def conditioned(model: BackoffModel, work: Workspace) -> BackoffModel:
    """Divide each context's probabilities by their sum. The back-off weights follow from those."""
    probs = [probabilities(model, k, work) for k in range(model.order)]
    shares = np.array([probs[0].sum(dtype=np.float64)])
    scaled = probs[:1]  # `normalised_model` scales the unigrams.
    for k, level in enumerate(model.trie.levels[1:], 1):
        shares = _shares(model, k, probs, shares, work)

        def divided(s: slice, level: Level = level, k: int = k, shares: Doubles = shares) -> Doubles:
            return probs[k][s] / shares[level.contexts(s.start, s.stop)]

        scaled.append(computed(divided, len(level), work))
    return normalised_model(model.vocabulary, model.trie, scaled, model.training, work)


def listed_words(vocabulary: Vocabulary, listed: Lexicon) -> Mask:
    """Return which words are in a list. <unk>, <s> and </s> always are."""
    words = np.zeros(len(vocabulary), bool)
    words[vocabulary.lexicon.translate(listed, UNK)] = True
    words[: len(MARKS)] = True
    return words


def filtered(model: BackoffModel, listed: Lexicon, work: Workspace) -> BackoffModel:
    """Drop the n-grams that have a word outside the list. The others keep their values."""
    words = listed_words(model.vocabulary, listed)
    if words.sum() == len(MARKS):
        raise DataError("the list has none of the model's words; check its case, tokenisation and encoding")
    return model.select(made_of(model.trie, words, work), _record(model), work)


def with_words(model: BackoffModel, listed: Lexicon, work: Workspace) -> BackoffModel:
    """As `filtered`, but the result sums to one."""
    return conditioned(filtered(model, listed, work), work)


def with_order(model: BackoffModel, order: int, refitting: bool, work: Workspace) -> BackoffModel:
    """Drop the n-grams above an order.

    The lower orders of Kneser-Ney describe only what the higher ones miss, and make a poor model alone.
    `refitting` gives them the counts of the n-grams that go, as pruning does.
    """
    trie = model.trie
    probs = [probabilities(model, k, work) for k in range(trie.order if refitting else order)]
    if refitting and order < trie.order:
        backoffs = normalise(trie, probs, work)
        arcs = arcs_of(trie, probs, work)
        settle(arcs, backoffs, work)
        count_arcs(arcs, backoffs, work)
        if "distillation_loss" not in model.training:
            weigh_evidence(arcs, backoffs, work)
        drop(arcs, [np.broadcast_to(k < order, size) for k, size in enumerate(trie.sizes[1:], 1)], work)
        refit(arcs, work)
        probs = [level.prob for level in arcs]
    return normalised_model(model.vocabulary, Trie(trie.levels[:order]), probs[:order], _record(model), work)
