"""Models made from other models, from Python."""

import math
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import IO

import numpy as np

from lmkit.api.files import load
from lmkit.api.model import Model
from lmkit.api.training import read_valid, split_valid
from lmkit.errors import DataError, UsageError
from lmkit.models.backoff import BackoffModel
from lmkit.models.evaluate import perplexity_of
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.limits import MAX_BITS, MIN_BITS
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import Path, name_of
from lmkit.text.reader import Reader
from lmkit.text.sources import Source, inputs_of
from lmkit.transforms.merge import fit_weights, mixed, united_vocabulary
from lmkit.transforms.prune import Pruning, pruned
from lmkit.transforms.quantize import quantized

ModelSource = Model | Path | IO[bytes]

_WEIGHTS_TOLERANCE = 0.011  # 0.33,0.33,0.33 passes


def _opened(model: ModelSource, threads: int | None) -> Model:
    return model if isinstance(model, Model) else load(model, threads=threads)


def _name(model: ModelSource) -> str:
    return repr(model) if isinstance(model, Model) else name_of(model)


def _workspace(model: Model, threads: int | None) -> Workspace:
    return model._workspace() if threads is None else Workspace(threads)


def _enlarged(model: Model, work: Workspace) -> BackoffModel:
    """Return the back-off form. Most of a PLRE model's gain lies in n-grams that it has not seen."""
    predictor = model._checked(work)
    if predictor.kind == "lowrank":
        return predictor.to_larger_backoff(2 * sum(predictor.trie.sizes), work)
    return predictor.to_backoff(work)


def prune(
    model: ModelSource,
    *,
    threshold: float | None = None,
    size: int | None = None,
    refit: bool = True,
    threads: int | None = None,
) -> Model:
    """Return a back-off model with the same words and fewer n-grams. Give `threshold` or `size`.

    Args:
        model: A model of any kind, or a file that `lmkit.load` takes.
        threshold: Drop each n-gram whose loss raises perplexity by less than this share, such as 1e-7.
        size: Keep this many n-grams in all, the unigrams included.
        refit: Adjust the probabilities that stay, to make up for those that go. Otherwise only the
            back-off weights change, as in SRILM.
        threads: How many threads to use. The default is that of the model.
    """
    if (threshold is None) == (size is None):
        raise UsageError("give either a threshold or a size to prune to")
    if size is None:
        check_number("threshold", threshold, 0)
        how = Pruning(float(threshold or 0), None, bool(refit))
    else:
        check_integer("size", size, 1)
        how = Pruning(None, int(size), bool(refit))
    source = _opened(model, threads)
    n_words = len(source._predictor.vocabulary)
    if size is not None and size < n_words:
        raise UsageError(
            f"{_name(model)}: pruning keeps all {n_words:,} unigrams, so the size cannot be {size:,}; "
            "give a larger one, or train with --max-vocab"
        )
    with _workspace(source, threads) as work:
        own = source._predictor
        if own.kind == "lowrank" and size is not None and size < sum(own.trie.sizes):
            whole, how = _enlarged(source, work), replace(how, weigh_evidence=False)
        else:
            whole = source._checked(work).to_backoff(work)
        return Model(pruned(whole, how, work), work)


def _checked_weights(weights: Iterable[float], n_models: int) -> list[float]:
    if isinstance(weights, (str, bytes)) or not isinstance(weights, Iterable):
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
    keep_empty: bool = False,
    encoding: str | None = None,
    threads: int | None = None,
) -> Model:
    """Return a linear mixture as one back-off model, with all the words and n-grams of the models.

    A PLRE model brings as many unseen n-grams again, since back-off form would lose most of its gain.

    Args:
        models: Two or more models of any kind and order, or files that `lmkit.load` takes.
        weights: One for each model, summing to one. The default is equal weights.
        valid: Held-out text on which to fit the weights instead.
        keep_empty: Blank lines of that text count as sentences.
        encoding: The encoding of that text, if it is not UTF-8 and has no byte-order mark.
        threads: How many threads to use. The default is that of the first model.
    """
    is_list = isinstance(models, Iterable) and not isinstance(models, (str, bytes, os.PathLike))
    given = list(models) if is_list else []
    if len(given) < 2:
        raise UsageError("give two or more models to mix")
    if weights is not None and valid is not None:
        raise UsageError("give either weights, or held-out text to fit them on")
    shares = [1 / len(given)] * len(given) if weights is None else _checked_weights(weights, len(given))
    reader = Reader(encoding, keep_empty)
    blocks = None if valid is None else read_valid(inputs_of(valid), reader)
    sources = [_opened(model, threads) for model in given]
    chars = [source._predictor.vocabulary.settings.chars for source in sources]
    if len(set(chars)) > 1:
        raise DataError(
            f"{_name(given[chars.index(True)])} is a model of characters, and "
            f"{_name(given[chars.index(False)])} one of words; mix models of one sort"
        )
    with _workspace(sources[0], threads) as work:
        used = [i for i, share in enumerate(shares) if share]
        parts = [_enlarged(sources[i], work) for i in used]
        vocabulary = united_vocabulary([part.vocabulary for part in parts])
        text = None if blocks is None else split_valid(blocks, vocabulary, reader, work).ids
        if text is not None:
            shares = fit_weights(parts, vocabulary, text, work).tolist()
        training = {
            "method": "mix",
            "components": [str(source._predictor.training.get("method")) for source in sources],
            "weights": [round(share, 6) for share in shares],
        }
        model = mixed(parts, [shares[i] for i in used], vocabulary, training, work)
        if text is not None:
            scores, lengths = model.score(text)
            perplexity = perplexity_of(float(scores.sum(dtype=np.float64)), int(np.count_nonzero(lengths)))
            model.training["valid_perplexity"] = round(perplexity, 4)
        return Model(model, work)


def quantize(model: ModelSource, bits: int = 8, *, threads: int | None = None) -> Model:
    """Return the model in back-off form with rounded values, which takes less than half the space.

    Args:
        model: A model of any kind, or a file that `lmkit.load` takes.
        bits: The bits for each probability and each back-off weight, from 2 to 16.
        threads: How many threads to use. The default is that of the model.
    """
    check_integer("bits", bits, MIN_BITS, MAX_BITS)
    source = _opened(model, threads)
    with _workspace(source, threads) as work:
        return Model(quantized(source._checked(work).to_backoff(work), int(bits), work), work)
