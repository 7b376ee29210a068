"""Models made from other models, from Python."""

from collections.abc import Iterable, Mapping, Set
from typing import TYPE_CHECKING

from lmkit.api.model import Model, ModelSource, opened
from lmkit.corpus.held_out import read_valid
from lmkit.corpus.options import TextKeywords, TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Source, inputs_of
from lmkit.corpus.wordlist import read_word_list
from lmkit.errors import UsageError
from lmkit.formats.opening import OpenModel, WordList, with_listed_words, with_vocab
from lmkit.models.base import Predictor
from lmkit.models.cache import cache_weight
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.limits import MAX_BITS, MAX_ORDER, MIN_BITS
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import name_of
from lmkit.text.sentences import is_list
from lmkit.transforms.distil import backoff_form, pruned, rounded_form
from lmkit.transforms.hashing import hashed_model
from lmkit.transforms.mix import Mixing, checked_weights, require_same_tokens
from lmkit.transforms.quantize import quantized
from lmkit.transforms.restrict import with_order, with_words
from lmkit.transforms.size import budget_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


def _name(model: ModelSource) -> str:
    return repr(model) if isinstance(model, Model) else name_of(model)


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
    with source.workspace(threads) as work:
        result = source.checked(work)
        if is_restricted:
            result, before = _restricted(result, vocab, order, bool(refit), work)
            budget = budget and budget_of(max(budget.of(sum(before)), 1))
        if threshold is not None or budget is not None:
            result = pruned(result, budget or float(threshold or 0), bool(refit), work)
        if is_restricted:
            result.training["ngrams_before_pruning"] = before
        return Model(OpenModel(result, work.wanted_threads))


def _restricted(
    model: Predictor, vocab: WordList | None, order: int | None, refit: bool, work: Workspace
) -> tuple[Predictor, list[int]]:
    """Return the model with these words and this order at most, and its numbers of n-grams before."""
    listed = None if vocab is None else read_word_list(vocab, model.vocabulary.tokenizer, None)
    if listed is not None:
        model = with_listed_words(model, listed, whole=False)
    result = backoff_form(model, work, budget_of("1x"))
    before = result.sizes
    if listed is not None:
        result = with_words(result, listed, work)
    if order is not None:
        result = with_order(result, min(int(order), result.order), refit, work)
    return result, before


def mix(
    models: Iterable[ModelSource],
    *,
    weights: Iterable[float] | None = None,
    valid: Source | None = None,
    exact: bool = False,
    cache: bool | float = False,
    vocab: WordList | None = None,
    threads: int | None = None,
    **text: "Unpack[TextKeywords]",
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
        vocab: The words of any KenLM files that were built without them.
        threads: How many threads to use. The default is that of the first model.
        **text: The options of `lmkit.count` for text. Files that store no tokenizer are given this one.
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
    shares = [1 / len(given)] * len(given) if weights is None else checked_weights(weights, len(given))
    options = TextOptions.of(text)
    sources = [opened(model, threads, options.of_tokenizer()) for model in given]
    names = list(map(_name, given))
    require_same_tokens([source.predictor for source in sources], names)
    reader = Reader(options, sources[0].predictor.vocabulary.tokenizer)
    blocks = None if valid is None else read_valid(inputs_of(valid), reader)
    with sources[0].workspace(threads) as work:
        used = [source.checked(work) for source, share in zip(sources, shares, strict=True) if share]
        methods = [str(source.predictor.training.get("method")) for source in sources]
        mixing = Mixing(with_vocab(used, vocab, names[0]), names, methods, shares, bool(exact), cache)
        return Model(OpenModel(mixing.run(blocks, reader, work), work.wanted_threads))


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
    with source.workspace(threads) as work:
        plain, rounding = rounded_form(source.checked(work), work)
        return Model(OpenModel(quantized(plain, rounding, int(bits), work), work.wanted_threads))


def hashed(model: ModelSource, *, threads: int | None = None) -> Model:
    """Return the model in back-off form in hash tables, which score fastest and which `lmkit.h` can read.

    >>> lmkit.hashed(lmkit.train("train.txt")).info()["kind"]
    'hashed'

    Args:
        model: A model of any kind, or a file that `lmkit.load` takes.
        threads: How many threads to use. The default is the model's own setting.
    """
    source = opened(model, threads)
    with source.workspace(threads) as work:
        plain, rounding = rounded_form(source.checked(work), work, any_rounding=True)
        return Model(OpenModel(hashed_model(plain, rounding, work), work.wanted_threads))
