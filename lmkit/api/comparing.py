"""Compare the methods on one corpus, from Python."""

import io
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import IO, Any

from lmkit.api.model import Model, opened
from lmkit.api.training import train
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Source, inputs_of, names_of
from lmkit.corpus.splitting import split_text
from lmkit.corpus.tokenizing import tokenizer_for
from lmkit.errors import UsageError
from lmkit.models.evaluate import Comparison
from lmkit.plots import Bar, draw_bars, picture, plot_file
from lmkit.runtime.arguments import check_integer, check_seed
from lmkit.runtime.bounded import requested_limit
from lmkit.runtime.defaults import COMPARED_METHODS, DEFAULT_ORDER, DEFAULT_SEED
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.messages import log, silenced
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.batches import require_room
from lmkit.storage.guard import protecting
from lmkit.storage.streams import Path
from lmkit.text.tokenizer import Tokenizer

_BASELINE = "mkn"
_REMEDY = "raise --memory, lower -n, or compare on a part of the text"


@dataclass(frozen=True)
class MethodResult:
    """How one method does on the test text.

    >>> [result] = lmkit.compare("train.txt", methods=["mkn"])
    >>> result.method, result.follows_document
    ('mkn', False)

    Attributes:
        method: Its name, such as "plre" or "plre+cache".
        comparison: Its evaluation, against that of modified Kneser-Ney.
        cache_weight: The weight that was fitted on the validation text, or 0 without a cache.
        follows_document: Whether it uses the document so far, and not only the sentence.
        cpu_seconds: The processor time of its training.
        model_bytes: The size of its file.
    """

    method: str
    comparison: Comparison
    cache_weight: float
    follows_document: bool
    cpu_seconds: float
    model_bytes: int

    def to_dict(self) -> dict[str, Any]:
        """Return a line of `lmkit compare --json`.

        >>> lmkit.compare("train.txt", methods=["mkn"])[0].to_dict()["method"]
        'mkn'
        """
        names = ("cache_weight", "follows_document", "cpu_seconds", "model_bytes")
        figures = self.comparison.to_dict()
        return {"method": self.method, **figures, **{name: getattr(self, name) for name in names}}


def against_baseline(
    model: Model, baseline: Model, valid: Source | None, test: Source, static: bool = False
) -> tuple[Comparison, float]:
    """Compare a model with the baseline. With `valid` it gets a cache, whose weight is returned too."""
    weight = 0.0 if valid is None else model.fit_cache(valid, static=static, encoding="utf-8")
    found = model.compare(baseline, test, static=static, cache=weight, other_cache=False, encoding="utf-8")
    return found, weight


class _ByteCounter(io.RawIOBase):
    size = 0

    def write(self, data: Any) -> int:
        self.size += memoryview(data).nbytes
        return memoryview(data).nbytes


def _file_size(model: Model) -> int:
    counter: Any = _ByteCounter()
    model.save(counter)
    return int(counter.size)


def _checked_methods(methods: str | Iterable[str]) -> list[str]:
    from lmkit.estimators.methods import METHODS

    if not isinstance(methods, Iterable):
        raise UsageError(f"methods is a list of names, not {methods!r:.60}")
    names = methods.split(",") if isinstance(methods, str) else list(methods)
    for name in names:
        if not isinstance(name, str) or name.removesuffix("+cache") not in METHODS:
            raise UsageError(
                f"unknown method {name!r}; choose from {', '.join(METHODS)}, each with +cache or without"
            )
    return list(dict.fromkeys([_BASELINE, *names]))


def _named(text: bytes, name: str) -> IO[bytes]:
    file = io.BytesIO(text)
    file.name = name
    return file


def compare(
    source: Source,
    order: int = DEFAULT_ORDER,
    *,
    methods: str | Iterable[str] = COMPARED_METHODS,
    plot: Path | None = None,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    **options: Any,
) -> list[MethodResult]:
    """Split a corpus 8:1:1, train each method, and return their results on the test part, best first.

    The split keeps documents whole. The validation part fits the cache. The corpus must fit in memory.

    >>> results = lmkit.compare("train.txt", methods=["wb", "mkn+cache"])
    >>> [result.method for result in results]
    ['mkn+cache', 'mkn', 'wb']

    Args:
        source: A path, paths, a file object, or an iterable of sentences.
        order: The longest n-grams.
        methods: Names as `lmkit.train` takes them; "+cache" adds a cache. "mkn" is always the baseline.
        plot: Draw the results into this PNG, SVG or PDF file.
        seed: The seed of the split, and of the methods that draw random numbers.
        threads: How many threads to use.
        **options: The options of `lmkit.count` for the vocabulary and for text.
    """
    check_integer("order", order, 2, MAX_ORDER)
    check_seed(seed)
    names, inputs = _checked_methods(methods), inputs_of(source)
    given = TextOptions.take(options)
    # Only the split reads the inputs. It yields plain text, to which the tokenizer applies.
    options |= vars(replace(given.of_tokenizer(), encoding="utf-8", keep_empty=given.keep_empty))
    with requested_limit(), protecting(inputs), plot_file(plot) as picture_file:
        tokenizer = tokenizer_for(TextOptions(normalize=given.normalize), Tokenizer())
        with Workspace(threads) as work:
            text = split_text(inputs, Reader(replace(given, keep_empty=False), tokenizer), int(seed), work)
        log.info(
            "split the text 8:1:1 by %s",
            "document" if text.by_document else "passage, as it has few documents",
        )
        results, baseline = [], None
        for method in dict.fromkeys(name.removesuffix("+cache") for name in names):
            log.info("training %s", method)
            with ExitStack() as quiet:
                if baseline is not None:  # The baseline has drawn any warnings about the text.
                    quiet.enter_context(silenced())
                start = time.process_time()
                training = _named(text.train, "the training text")
                model = train(training, method, order, seed=seed, threads=threads, **options)
                cost = time.process_time() - start, _file_size(model)
                baseline = baseline or model
                require_room({opened(baseline).predictor, opened(model).predictor}, _REMEDY)
                for name in (name for name in names if name.removesuffix("+cache") == method):
                    valid = None if name == method else _named(text.valid, "the validation text")
                    found, weight = against_baseline(
                        model, baseline, valid, _named(text.test, "the test text")
                    )
                    follows = name != method or opened(model).predictor.session().follows_document
                    results.append(MethodResult(name, found, weight, follows, *cost))
                del model
        results.sort(key=lambda result: result.comparison.evaluation.perplexity)
        if picture_file is not None and baseline is not None:
            caption = f"{names_of(inputs)[-40:]}: {baseline.info()['words']:,} words, order {order}"
            with picture(picture_file) as figure:
                draw_bars(figure, list(map(_bar, results)), caption)
    return results


def _bar(result: MethodResult) -> Bar:
    found = result.comparison
    change = None if result.method == _BASELINE else found.relative_difference
    label = "train-" + result.method.replace("+cache", ", with the cache")
    return Bar(
        label,
        found.evaluation.perplexity,
        change,
        result.cpu_seconds,
        result.model_bytes,
        result.follows_document,
    )
