"""Training, from Python."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmkit.api.counts import CountsSource, counting_inputs
from lmkit.api.model import Model
from lmkit.api.options import CountingOptions
from lmkit.corpus.blocks import Block
from lmkit.corpus.copies import copied_sentences, without_sentences
from lmkit.corpus.reader import Reader, names_of, no_text
from lmkit.corpus.sources import Input, Sentences, Source, inputs_of
from lmkit.corpus.tokens import Corpus, document_breaks, document_starts
from lmkit.corpus.unknown import UnknownWords
from lmkit.counting.collect import collect
from lmkit.counting.counts import NgramCounts, counts_of
from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.methods import estimator_for
from lmkit.estimators.repetition import held_out_part, not_held_out, warn_of_repetition
from lmkit.models.base import Predictor
from lmkit.models.evaluate import perplexity_of
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.defaults import DEFAULT_ORDER, DEFAULT_SEED
from lmkit.runtime.limits import MAX_ORDER
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.storage.kinds import Kind, identify
from lmkit.storage.streams import open_stream
from lmkit.text.special import UNK
from lmkit.text.vocabulary import Vocabulary


def read_valid(inputs: list[Input], reader: Reader) -> list[Block]:
    """Read held-out text before the training text, so that a fault in it shows at once."""
    blocks: list[Block] = list(replace(reader, plain_too=True).blocks(inputs, long_words=True))
    if all(block.data.isspace() for block in blocks):
        raise no_text(inputs)
    return blocks


def split_valid(blocks: list[Block], vocabulary: Vocabulary, reader: Reader, work: Workspace) -> Corpus:
    batches = list(reader.map(blocks, lambda: vocabulary.splitter, lambda batch: batch, work))
    ids = np.concatenate([np.zeros(0, np.uint32), *(batch.ids for batch in batches)])
    if not len(ids):
        raise no_text([blocks[0].name])
    unknown = UnknownWords(vocabulary)
    for batch in batches:
        unknown.add(*unknown.count(batch))
    unknown.warn([blocks[0].name])
    starts = np.cumsum([0, *(len(batch.ids) for batch in batches)])
    breaks = [document_breaks(batch) + start for batch, start in zip(batches, starts, strict=False)]
    return Corpus(vocabulary, ids, document_starts(breaks, len(ids)))


def valid_perplexity(model: Predictor, valid: Corpus, work: Workspace) -> float:
    if len(model.vocabulary) < len(valid.vocabulary):  # Pruning took the rarest words.
        valid = replace(
            valid, ids=np.where(valid.ids < len(model.vocabulary), valid.ids, UNK).astype(np.uint32)
        )
    if work.spilling:
        model = model.excerpt(valid.ids, work)
    scores, lengths = model.session().score(valid.ids, valid.documents)
    return round(perplexity_of(float(scores.sum(dtype=np.float64)), int(np.count_nonzero(lengths))), 4)


def _report_cuts(counts: NgramCounts, model: Predictor) -> None:
    orders = [k + 1 for k, cut in enumerate(counts.cuts) if cut is not None]
    if orders:
        model.training["cut_orders"] = orders
        log.info(
            "order %s: the counts lack some n-grams, whose share goes to the back-off weights",
            ", ".join(map(str, orders)),
        )


@dataclass(frozen=True)
class Training:
    """The checked arguments of `train`, and what it does once it has the counts."""

    method: str
    estimator: Estimator
    shared: CountingOptions
    seed: int

    @classmethod
    def of(cls, method: str, order: int | None, seed: int, options: dict[str, Any]) -> "Training":
        shared = CountingOptions.take(options)
        estimator = estimator_for(method, options)
        check_integer("seed", seed, 0, 2**64 - 1)
        if shared.counts and estimator.needs_text:
            raise UsageError("counts have lost the documents that this method needs; give the text")
        if order is not None:
            check_integer("order", order, 1, MAX_ORDER)
            estimator.check_order(order)
        return cls(method, estimator, shared, int(seed))

    def _training_text(
        self, counts: NgramCounts, corpus: Corpus | None, work: Workspace
    ) -> tuple[NgramCounts, Corpus | None]:
        """Return what the estimator trains on. Copies are removed if it asks for that, and else reported."""
        order = counts.trie.order
        if corpus is not None and self.estimator.removes_copies:
            copies = copied_sentences(corpus.ids, work)
            if copies.any():
                corpus = without_sentences(corpus, copies)
                counts = counts_of(corpus.ids, corpus.vocabulary, order, work)
        elif order > 1 and counts.cut(order - 1) is None:
            warn_of_repetition(counts.columns[-1], work)
        return counts, corpus

    def finish(
        self,
        counts: NgramCounts,
        corpus: Corpus | None,
        valid: list[Block] | None,
        reader: Reader,
        work: Workspace,
    ) -> Model:
        self.estimator.check_order(counts.trie.order)
        with work:
            whole = None if valid is None else split_valid(valid, counts.vocabulary, reader, work)
            counts, corpus = self._training_text(counts.with_cuts(work), corpus, work)
            held_out = None
            if valid is not None and whole is not None:
                held_out = held_out_part(whole, valid[0].name, counts, work)
            model = self.estimator.estimate(Job(counts, corpus, held_out, self.seed, work))
            model.training.update(method=self.method, **counts.totals)
            _report_cuts(counts, model)
            model.release_indexes()
            for level in counts.trie.levels[1:]:
                level.suffix = None  # Scoring does not need this third of the trie.
            if whole is not None:
                model.training["valid_perplexity"] = valid_perplexity(model, whole, work)
            if self.shared.spell:
                from lmkit.estimators.spelling import with_spelling

                model = with_spelling(model, counts, work)
        return Model(model, work)


def _files(inputs: list[Input]) -> set[str]:
    return {
        os.path.realpath(item)
        for item in inputs
        if isinstance(item, (str, os.PathLike)) and os.path.isfile(item)
    }


def _is_surely_text(item: Input) -> bool:
    """Whether an input cannot bring an order of its own. A stream cannot be looked into, so it may."""
    if isinstance(item, (str, os.PathLike)) and item != "-" and os.path.isfile(item):
        if os.path.abspath(item).startswith("/dev/"):  # On macOS, /dev/stdin shares its position.
            return False
        with open_stream(item) as stream:
            return identify(stream.head()) is not Kind.LMKIT
    return isinstance(item, Sentences)


def _check_default_order(estimator: Estimator, inputs: list[Input]) -> None:
    """Refuse options that rule the default order out, unless a counts file may bring another."""
    try:
        estimator.check_order(DEFAULT_ORDER)
    except UsageError:
        if all(map(_is_surely_text, inputs)):
            raise


def train(
    source: CountsSource,
    method: str = "mkn",
    order: int | None = None,
    *,
    valid: Source | None = None,
    seed: int = DEFAULT_SEED,
    **options: Any,
) -> Model:
    """Train a model.

    >>> model = lmkit.train("train.txt", "mkn", order=4, prune=[0, 0, 1])
    >>> model.score("we must act") > model.score("act must we")
    True

    Args:
        source: Texts or counts: a path, paths, a file object, an iterable of sentences, or `Counts`.
        method: The name of a `train-` command without that prefix, such as "kn" or "mkn".
        order: The longest n-grams. The default is that of the counts files, or else 3; for "ensemble", 5.
        valid: Held-out text, on which the method's free parameters are tuned. What the training text has of
            it is left out, and it is an error if that is nearly all.
        seed: The seed of the methods that draw random numbers.
        **options: The options of `lmkit.count`, and those of the method's command with underscores for
            hyphens, such as `prune=[0, 0, 1]`. With `spell=True`, an unknown word costs <unk> and then its
            spelling.
    """
    training = Training.of(method, order, seed, options)
    order = order or training.estimator.default_order
    inputs = counting_inputs(source)
    training = replace(training, estimator=training.estimator.with_files_read(training.shared.encoding))
    how = training.shared.counting(order, inputs, training.estimator.words())
    if order is None and not how.text_counts:
        _check_default_order(training.estimator, inputs)
    held_out = [] if valid is None else inputs_of(valid)
    training.estimator.check_outputs([*inputs, training.shared.vocab, *held_out])
    for item in held_out:
        if _files([item]) & _files(inputs):
            raise not_held_out(names_of([item]))
    with training.shared.workspace() as work:
        blocks = None if valid is None else read_valid(held_out, how.reader)
        counts, corpus = collect(inputs, how, work, training.estimator.needs_text)
        return training.finish(counts, corpus, blocks, how.reader, work)
