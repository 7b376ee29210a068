"""Mix models, with weights that are given or fitted on held-out text."""

import math
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Mask
from lmkit.corpus.blocks import Block
from lmkit.corpus.held_out import split_valid
from lmkit.corpus.reader import Reader
from lmkit.corpus.tokens import Corpus
from lmkit.errors import DataError, UsageError
from lmkit.estimators.repetition import without_seen
from lmkit.estimators.training import valid_perplexity
from lmkit.models.backoff import from_log10
from lmkit.models.base import Predictor
from lmkit.models.cache import CacheModel, cache_weight
from lmkit.models.mixture import MixtureModel, part_ids
from lmkit.runtime.arguments import check_number
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.text.sentences import is_list
from lmkit.text.special import BOS, UNK
from lmkit.transforms.cache_weight import fit_weight
from lmkit.transforms.distil import backoff_form
from lmkit.transforms.merge import mixed, united_vocabulary

_EM_STEPS = 500
_EM_TOLERANCE = 1e-6
_LEAST_WEIGHT = 1e-6  # A fitted weight of 0 would leave a model's own words with no probability.
_LOG_TINY = -150
_MANY_NGRAMS = 0.25  # of the longest order, for each word of the training text
_LONG_SENTENCE = 8  # n-grams of that order
_WEIGHTS_TOLERANCE = 0.011  # 0.33,0.33,0.33 passes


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


def better_weights(weights: Doubles, probs: Doubles, work: Workspace) -> Doubles:
    """Take one step of expectation-maximisation. probs[i, t] is model i's probability of token t."""

    def shares(start: int, stop: int) -> Doubles:
        parts = weights[:, None] * probs[:, start:stop]
        return (parts / parts.sum(axis=0)).sum(axis=1)

    return np.sum(work.each(shares, probs.shape[1]), axis=0) / probs.shape[1]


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

    for _ in range(_EM_STEPS):
        before, weights = weights, np.maximum(better_weights(weights, probs, work), _LEAST_WEIGHT)
        if np.abs(weights - before).max() < _EM_TOLERANCE:
            break
    return weights / weights.sum()


def checked_weights(weights: Iterable[float], n_models: int) -> list[float]:
    if not is_list(weights) or isinstance(weights, Set):
        raise UsageError(f"weights is a list of numbers, such as [0.3, 0.7], not {weights!r}")
    weights = list(weights)
    for weight in weights:
        check_number("a weight", weight, 0, 1)
    if len(weights) != n_models:
        raise UsageError(f"there are {n_models} models, so give {n_models} weights, not {len(weights)}")
    total = math.fsum(weights)
    if abs(total - 1) > _WEIGHTS_TOLERANCE:
        raise UsageError(f"the weights must sum to one, not to {total:g}")
    return [float(weight) / total for weight in weights]


def require_same_tokens(models: Sequence[Predictor], names: Sequence[str]) -> None:
    first = models[0].vocabulary.tokenizer
    for model, name in zip(models, names, strict=True):
        if not (other := model.vocabulary.tokenizer).splits_like(first):
            ours, theirs = (
                one.units if other.chars != first.chars else one.flags() for one in (first, other)
            )
            raise DataError(
                f"{names[0]} is a model of {ours}, and {name} one of {theirs}; "
                "mix models that split text in the same way"
            )


@dataclass(frozen=True)
class Mixing:
    """See `lmkit.mix`. The other lists also have an item for each model of weight 0, which is no part."""

    parts: list[Predictor]
    names: list[str]
    methods: list[str]
    weights: list[float]
    exact: bool
    cache: bool | float

    def _unseen(self, text: Corpus, name: str, work: Workspace) -> Corpus:
        for part, part_name in zip(self.parts, self.names, strict=True) if len(self.parts) > 1 else ():
            text = without_seen(
                text, *seen_sentences(part, text, work), name, f"the training text of {part_name}"
            )
        return text

    def run(self, valid: list[Block] | None, reader: Reader, work: Workspace) -> Predictor:
        parts, weights = self.parts, self.weights
        backoffs = [] if self.exact else [backoff_form(part, work) for part in parts]
        if self.exact and len(weights) > 1 and any(part.vocabulary.speller for part in parts):
            log.warning("a mixture cannot spell: it scores an unknown word as <unk> alone")
        vocabulary, text = united_vocabulary([part.vocabulary for part in parts]), None
        if valid is not None:
            text = split_valid(valid, vocabulary, reader, work)
            weights = fit_weights(backoffs or parts, self._unseen(text, valid[0].name, work), work).tolist()
        training: dict[str, Any] = {
            "method": "mix",
            "components": self.methods,
            "weights": [round(weight, 6) for weight in weights],
        }
        model: Predictor
        if not self.exact:
            model = mixed(backoffs, list(filter(None, weights)), vocabulary, training, work)
        elif len(weights) == 1:
            model = parts[0]
        else:
            model = MixtureModel(vocabulary, parts, list(filter(None, weights)), dict(training))
        if caching := cache_weight(self.cache):
            if text is not None and self.cache is True:
                scores = model.session().score(text.ids, text.documents)
                caching = fit_weight([(text.ids, text.documents, *scores)]) or 0.0
            model = CacheModel(model, caching, {**training, "cache_weight": caching})
        if text is not None:
            model.training["valid_perplexity"] = valid_perplexity(model, text, work)
        return model
