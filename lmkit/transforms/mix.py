"""Fit the weights of a linear mixture on held-out text."""

from collections.abc import Sequence

import numpy as np

from lmkit._core.arrays import Doubles, Mask
from lmkit.corpus.tokens import Corpus
from lmkit.models.backoff import from_log10
from lmkit.models.base import Predictor
from lmkit.models.mixture import part_ids
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, UNK

_EM_STEPS = 500
_EM_TOLERANCE = 1e-6
_LEAST_WEIGHT = 1e-6  # A fitted weight of 0 would leave a model's own words with no probability.
_LOG_TINY = -150
_MANY_NGRAMS = 0.25  # of the longest order, for each word of the training text
_LONG_SENTENCE = 8  # n-grams of that order


def seen_sentences(model: Predictor, text: Corpus, work: Workspace) -> tuple[Mask, float]:
    """Return the long sentences of which a model has every n-gram, and their share of all long ones.

    If many of a model's longest n-grams came just once, a new sentence has some that the model lacks.
    Otherwise the model cannot tell, and none are returned.
    """
    is_start = text.ids == BOS
    sentences = np.cumsum(is_start) - 1
    words = model.training.get("words")
    if not isinstance(words, int) or model.order < 3 or model.sizes[-1] < _MANY_NGRAMS * words:
        return np.zeros(sentences[-1] + 1, bool), 0.0
    ids = part_ids(model, text.vocabulary)[0][text.ids]
    lengths = (model.excerpt(ids, work) if work.spilling else model).score(ids)[1]
    ngrams = np.bincount(sentences) - (model.order - 1)
    is_long = ngrams >= _LONG_SENTENCE
    seen = is_long & (np.bincount(sentences, lengths == model.order) == ngrams)
    return seen, float(ngrams[seen].sum() / max(ngrams[is_long].sum(), 1))


def _are_alike(models: Sequence[Predictor], text: Corpus) -> bool:
    """Whether all have the mixture's words and saw <unk>, so that it is one more word to each of them."""
    return all(len(model.vocabulary) == len(text.vocabulary) and model.log_unknown_share for model in models)


def fit_weights(models: Sequence[Predictor], text: Corpus, work: Workspace) -> Doubles:
    """Return the weights under which the text is most likely, by expectation-maximisation.

    A model that saw <unk> in training has a share of it for every word that it lacks, known to the others or
    not. It would win on each unknown word by knowing less, so then only the known words are fitted.
    """
    fitted = text.ids != BOS
    if any(model.log_unknown_share for model in models) and not _are_alike(models, text):
        fitted &= text.ids != UNK

    def probs_of(model: Predictor) -> Doubles:
        ids, predicted = part_ids(model, text.vocabulary)
        own = ids[text.ids]
        if spilling:
            model = model.excerpt(own, work)
        log_probs = np.fmin(np.fmax(model.session().score(own, text.documents)[0], _LOG_TINY), 0)
        return (from_log10(log_probs) * predicted[text.ids])[fitted]

    spilling = work.spilling
    probs = np.array(list(map(probs_of, models)) if spilling else work.map(probs_of, models))
    weights = np.full(len(models), 1 / len(models))

    def shares(start: int, stop: int) -> Doubles:
        parts = weights[:, None] * probs[:, start:stop]
        return (parts / parts.sum(axis=0)).sum(axis=1)

    for _ in range(_EM_STEPS):
        before, weights = weights, np.sum(work.each(shares, probs.shape[1]), axis=0) / probs.shape[1]
        weights = np.maximum(weights, _LEAST_WEIGHT)
        if np.abs(weights - before).max() < _EM_TOLERANCE:
            break
    return weights / weights.sum()
