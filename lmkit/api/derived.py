"""Models made from other models, from Python."""

import math
from collections.abc import Iterable, Mapping, Set
from typing import Any

from lmkit.api.files import ModelSource, opened
from lmkit.api.model import Model
from lmkit.api.raw import RawOptions
from lmkit.api.spellings import WordList, spelt
from lmkit.api.training import read_valid, split_valid, valid_perplexity
from lmkit.corpus.sources import Source, inputs_of
from lmkit.corpus.wordlist import read_word_list
from lmkit.errors import DataError, UsageError
from lmkit.estimators.repetition import without_seen
from lmkit.models.base import Predictor
from lmkit.models.cache import CacheModel, cache_weight
from lmkit.models.mixture import MixtureModel
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.limits import MAX_BITS, MAX_ORDER, MIN_BITS
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.fit_cache import fit_weight
from lmkit.storage.streams import name_of
from lmkit.text.sentences import is_list
from lmkit.transforms.distil import backoff_form, pruned, rounded_form
from lmkit.transforms.merge import mixed, united_vocabulary
from lmkit.transforms.mix import fit_weights, seen_sentences
from lmkit.transforms.quantize import quantized
from lmkit.transforms.restrict import with_order, with_words
from lmkit.transforms.size import budget_of

_WEIGHTS_TOLERANCE = 0.011  # 0.33,0.33,0.33 passes


def _name(model: ModelSource) -> str:
    return repr(model) if isinstance(model, Model) else name_of(model)


def _workspace(model: Model, threads: int | None) -> Workspace:
    return model._workspace() if threads is None else Workspace(threads)


def prune(
    model: ModelSource,
    *,
    threshold: float | None = None,
    size: int | str | None = None,
    vocab: WordList | None = None,
    order: int | None = None,
    refit: bool = True,
    threads: int | None = None,
) -> Model:
    """Return a back-off model with fewer n-grams. Give `threshold` or `size`, `vocab`, `order`, or several.

    >>> small = lmkit.prune(lmkit.train("train.txt"), size=5000)
    >>> sum(small.info()["ngrams"])
    5000

    Args:
        model: A model of any kind, or a file that `lmkit.load` takes.
        threshold: Drop each n-gram whose loss raises perplexity by less than this share, such as 1e-7.
        size: Keep this many n-grams in all, the unigrams included; or a share of the model's own, such
            as "25%". A model with no exact back-off form may keep n-grams that it has not seen.
        vocab: Keep only the n-grams of these words, given as a file or a list. The other words' probability
            is shared out in proportion. It also spells the words of a KenLM file that lacks them.
        order: Keep no longer n-grams than this.
        refit: Adjust the probabilities that stay, to make up for those that go. Otherwise only the
            back-off weights change, as in SRILM.
        threads: How many threads to use. The default is the model's own setting.
    """
    is_restricted = vocab is not None or order is not None
    if threshold is not None and size is not None:
        raise UsageError("give either a threshold or a size to prune to")
    if threshold is None and size is None and not is_restricted:
        raise UsageError("give either a threshold or a size to prune to, or the words or the order to keep")
    if threshold is not None:
        check_number("threshold", threshold, 0)
    if order is not None:
        check_integer("order", order, 1, MAX_ORDER)
    budget = budget_of(size)
    source = opened(model, threads)
    with _workspace(source, threads) as work:
        result = source._checked(work)
        if is_restricted:
            result, before = _restricted(result, vocab, order, bool(refit), work)
            budget = budget and budget_of(max(budget.of(sum(before)), 1))
        if threshold is not None or budget is not None:
            result = pruned(result, budget or float(threshold or 0), bool(refit), work)
        if is_restricted:
            result.training["ngrams_before_pruning"] = before
        return Model(result, work)


def _restricted(
    model: Predictor, vocab: WordList | None, order: int | None, refit: bool, work: Workspace
) -> tuple[Predictor, list[int]]:
    """Return the model with these words and this order at most, and its numbers of n-grams before."""
    listed = None if vocab is None else read_word_list(vocab, model.vocabulary.tokenizer, None)
    if listed is not None:
        model = model.with_spellings(listed, whole=False)
    result = backoff_form(model, work, budget_of("1x"))
    before = result.sizes
    if listed is not None:
        result = with_words(result, listed, work)
    if order is not None:
        result = with_order(result, min(int(order), result.order), refit, work)
    return result, before


def _checked_weights(weights: Iterable[float], n_models: int) -> list[float]:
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


def mix(
    models: Iterable[ModelSource],
    *,
    weights: Iterable[float] | None = None,
    valid: Source | None = None,
    exact: bool = False,
    cache: bool | float = False,
    keep_empty: bool = False,
    encoding: str | None = None,
    vocab: WordList | None = None,
    threads: int | None = None,
    **raw: Any,
) -> Model:
    """Return a linear mixture, with all the words of the models.

    By default it is one back-off model with all their n-grams, which is exact for those n-grams. A model
    without an exact back-off form, such as PLRE, contributes twice as many n-grams as it has seen.

    >>> cats, dogs = lmkit.train(["a cat sat"], "wb"), lmkit.train(["a dog ran"], "wb")
    >>> both = lmkit.mix([cats, dogs], weights=[0.7, 0.3])
    >>> "cat" in both and "dog" in both
    True

    Args:
        models: Two or more models of any kind and order, or files that `lmkit.load` takes.
        weights: One for each model, summing to one. The default is equal weights.
        valid: Held-out text on which to fit the weights instead.
        exact: Keep the models as they are, so that every probability is the weighted sum of theirs.
        cache: With `exact`: store a cache of the document too, around one model or more. A number is its
            weight. True gives the default weight, or that which suits `valid` best.
        keep_empty: Blank lines of that text count as sentences.
        encoding: The encoding of that text, if it is not UTF-8 and has no byte-order mark.
        vocab: The words of any KenLM files that were built without them.
        threads: How many threads to use. The default is that of the first model.
        **raw: The options of `lmkit.count` for raw text. Files that store no tokenizer are given this one.
    """
    if isinstance(models, Mapping) or (isinstance(models, Set) and weights is not None):
        raise UsageError("models is a list, and weights a list in the same order")
    given = list(models) if is_list(models) else []
    caching = cache_weight(cache)
    if caching and not exact:
        raise UsageError("a back-off model cannot hold a cache; add --exact")
    if len(given) < (1 if caching else 2):
        raise UsageError("give two or more models to mix")
    if weights is not None and valid is not None:
        raise UsageError("give either weights, or held-out text to fit them on")
    shares = [1 / len(given)] * len(given) if weights is None else _checked_weights(weights, len(given))
    reading = RawOptions.only(raw)
    reader = reading.reader(encoding, keep_empty)
    held_out = None if valid is None else inputs_of(valid)
    flags = {"normalize": reading.normalize, "tokenizer": reading.tokenizer, "eos_id": reading.eos_id}
    sources = [opened(model, threads, **flags) for model in given]
    reader = reader.suited_to(sources[0]._predictor.vocabulary.tokenizer)
    blocks = None if held_out is None else read_valid(held_out, reader)
    tokenizers = [source._predictor.vocabulary.tokenizer for source in sources]
    for model, tokenizer in zip(given, tokenizers, strict=True):
        if not tokenizer.splits_like(tokenizers[0]):
            ours, theirs = (
                own.units if tokenizer.chars != tokenizers[0].chars else own.flags()
                for own in (tokenizers[0], tokenizer)
            )
            raise DataError(
                f"{_name(given[0])} is a model of {ours}, and {_name(model)} one of "
                f"{theirs}; mix models that split text in the same way"
            )
    with _workspace(sources[0], threads) as work:
        used = [i for i, share in enumerate(shares) if share]
        parts = spelt([sources[i]._checked(work) for i in used], vocab, _name(given[0]))
        backoffs = [] if exact else [backoff_form(part, work) for part in parts]
        if exact and len(given) > 1 and any(part.vocabulary.speller for part in parts):
            log.warning("a mixture cannot spell: it scores an unknown word as <unk> alone")
        vocabulary = united_vocabulary([part.vocabulary for part in parts])
        text = None if blocks is None else split_valid(blocks, vocabulary, reader, work)
        if blocks is not None and text is not None:
            unseen = text
            for model, part in zip(given, parts, strict=True) if len(parts) > 1 else ():
                seen, share = seen_sentences(part, unseen, work)
                unseen = without_seen(
                    unseen, seen, share, blocks[0].name, f"the training text of {_name(model)}"
                )
            shares = fit_weights(backoffs or parts, unseen, work).tolist()
        training: dict[str, Any] = {
            "method": "mix",
            "components": [str(source._predictor.training.get("method")) for source in sources],
            "weights": [round(share, 6) for share in shares],
        }
        shares = [shares[i] for i in used]
        result: Predictor
        if not exact:
            result = mixed(backoffs, shares, vocabulary, training, work)
        elif caching and len(given) == 1:
            result = parts[0]
        else:
            result = MixtureModel(vocabulary, parts, shares, dict(training))
        if caching:
            if text is not None and cache is True:
                scores = result.session().score(text.ids, text.documents)
                caching = fit_weight([(text.ids, text.documents, *scores)]) or 0.0
            result = CacheModel(result, caching, {**training, "cache_weight": caching})
        if text is not None:
            result.training["valid_perplexity"] = valid_perplexity(result, text, work)
        return Model(result, work)


def quantize(model: ModelSource, bits: int = 8, *, threads: int | None = None) -> Model:
    """Return the model in back-off form with rounded values, in a much smaller file.

    >>> lmkit.quantize(lmkit.train("train.txt"), bits=8).info()["kind"]
    'quantized'

    Args:
        model: A model of any kind, or a file that `lmkit.load` takes.
        bits: The bits for each probability and each back-off weight, from 2 to 16.
        threads: How many threads to use. The default is the model's own setting.
    """
    check_integer("bits", bits, MIN_BITS, MAX_BITS)
    source = opened(model, threads)
    with _workspace(source, threads) as work:
        plain, rounding = rounded_form(source._checked(work), work)
        return Model(quantized(plain, rounding, int(bits), work), work)
