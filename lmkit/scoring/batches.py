"""Run text through a model, on all threads and in order."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Lengths, Mask
from lmkit._core.formats import line_totals
from lmkit._core.memory import mapped_bytes
from lmkit._core.scorers import Scorer
from lmkit._core.text import repeated_tokens
from lmkit.corpus.options import TextOptions
from lmkit.corpus.reader import Batch, Reader
from lmkit.corpus.sources import Input, Sentences, Source, inputs_of
from lmkit.corpus.tokenizing import tokenizer_for
from lmkit.corpus.unknown import UnknownWords, split_again, typed_words
from lmkit.errors import UsageError
from lmkit.formats.opening import OpenModel
from lmkit.models.base import Predictor
from lmkit.models.cache import cache_weight, with_cache
from lmkit.runtime.bounded import ordinary_memory
from lmkit.runtime.immutable import immutable
from lmkit.runtime.memory import require_memory
from lmkit.runtime.workspace import Workspace
from lmkit.scoring.following import BatchScorer, batch_scorers
from lmkit.text.special import UNK
from lmkit.text.tokenizer import Tokenizer
from lmkit.text.vocabulary import Vocabulary

R = TypeVar("R")


@immutable
class Scored:
    batch: Batch
    log_probs: Floats
    lengths: Lengths

    def line_totals(self) -> Doubles:
        """Return four rows with a value a line: log10 probability, that of OOVs, tokens, and OOVs."""
        return line_totals(self.batch.ids, self.batch.ends, self.log_probs, self.lengths)

    def record_totals(self) -> Doubles:
        """As line_totals, with a value for each record."""
        return line_totals(self.batch.ids, self.batch.record_ends, self.log_probs, self.lengths)

    def repeats(self) -> Mask:
        """Return which scored tokens end three in a row that their own record has had before."""
        return repeated_tokens(self.batch.ids, self.batch.record_ends) & (self.lengths > 0)


def charge_unknown_words(totals: Doubles, log_share: float) -> Doubles:
    """Return Scored's totals with each unknown word given only a share of <unk>'s probability."""
    charged = totals.copy()
    charged[:2] += log_share * totals[3]
    return charged


def score_batch(
    batch: Batch, vocabulary: Vocabulary, scorer: Scorer | BatchScorer, reader: Reader, follow: bool = True
) -> Scored:
    """Score one batch. In an open vocabulary, an unknown word also pays for its spelling."""
    if isinstance(scorer, BatchScorer) or (scorer.follows_document and follow):
        log_probs, lengths = scorer.score(batch.ids, batch.document_breaks)
    elif scorer.follows_document:
        log_probs, lengths = scorer.fork().score(batch.ids, batch.record_ends)
    else:
        log_probs, lengths = scorer.score(batch.ids)
    if vocabulary.speller is not None and len(unknown := np.flatnonzero(batch.ids == UNK)):
        typed, ids = typed_words(batch, vocabulary, reader)
        log_probs[unknown] += vocabulary.speller(typed.lexicon, ids[unknown])
    return Scored(batch, log_probs, lengths)


def require_room(models: Iterable[Predictor], remedy: str) -> None:
    """Refuse models that have spilled to disk and cannot come back, since scoring reads them at random."""
    if (work := Workspace(1)).spilling:
        size = sum(array.nbytes for model in models for array in model.arrays(work).values())
        require_memory(min(size, mapped_bytes()), "scoring with the models", remedy, reserve=False)


def model_inputs(source: Source, vocabulary: Vocabulary) -> list[Input]:
    """List a source's inputs, with any lists of tokens spelt as the model's tokenizer reads them."""
    inputs = inputs_of(source)
    if type(vocabulary.tokenizer).as_text is Tokenizer.as_text:  # Lists of strings are then read faster.
        return inputs
    spell = partial(vocabulary.tokenizer.as_text, lexicon=vocabulary.finder)
    return [Sentences(map(spell, one.items)) if type(one) is Sentences else one for one in inputs]


def score_again(batch: Batch, vocabulary: Vocabulary, scorer: Scorer, reader: Reader) -> Scored:
    """Score a batch that was read for another model."""
    return score_batch(split_again(batch, vocabulary, reader), vocabulary, scorer, reader)


def score_text(
    vocabulary: Vocabulary,
    scorer: Scorer,
    inputs: list[Input],
    reader: Reader,
    task: Callable[[Scored], R],
    work: Workspace,
    watch: bool = True,
    keep_state: bool = False,
    follow: bool = True,
) -> Iterator[R]:
    """Yield task(scored batch) for the whole text. Different documents go to different threads.

    That uses up a scorer that follows the document. With `keep_state` it sees all batches in turn instead,
    and is left at the end of the text. Without `follow`, each line or record is a document of its own.
    With `watch`, a text whose words are mostly unknown gets a warning.
    """
    unknown = UnknownWords(vocabulary)
    blocks = reader.blocks(inputs)
    if not (scorer.follows_document and follow):

        def score(batch: Batch) -> tuple[R, tuple[Batch, int, int]]:
            return task(score_batch(batch, vocabulary, scorer, reader, follow)), unknown.count(batch)

        for result, counted in reader.map(blocks, lambda: vocabulary.splitter, score, work):
            unknown.add(*counted)
            yield result
    else:

        def batches() -> Iterator[Batch]:
            for batch, *counts in reader.map(blocks, lambda: vocabulary.splitter, unknown.count, work):
                unknown.add(batch, *counts)
                yield batch

        def score_with(pair: tuple[Batch, Scorer | BatchScorer]) -> R:
            return task(score_batch(pair[0], vocabulary, pair[1], reader))

        if keep_state or work.threads == 1:
            yield from (score_with((batch, scorer)) for batch in batches())
        else:
            pairs = zip(batches(), batch_scorers(scorer), strict=False)
            yield from work.stream(score_with, pairs, pause=lambda pair: pair[0].block.idle)
    if watch:
        unknown.warn(inputs)


@immutable
class Scoring:
    """A model, how text is read for it, and how it follows the document. It can be sent to a worker."""

    model: OpenModel
    reader: Reader
    static: bool = False
    cache: bool | float = False
    follow: bool = True  # A record sees those before it.

    @classmethod
    def of(
        cls,
        model: OpenModel,
        options: TextOptions = TextOptions(),
        static: bool = False,
        cache: bool | float = False,
    ) -> "Scoring":
        cache_weight(cache)
        tokenizer = tokenizer_for(options, model.predictor.vocabulary.tokenizer)
        return cls(model, Reader(options, tokenizer), static, cache)

    def by_record(self, follow: bool) -> "Scoring":
        """Return this for a call that gives each line or record a score, blank lines included."""
        if follow and self.static and not cache_weight(self.cache):
            raise UsageError("give either --follow, or --static to score each sentence by itself")
        follow = bool(follow or cache_weight(self.cache))
        return replace(self, reader=self.reader.with_blank_lines(), follow=follow)

    def with_reader(self, reader: Reader) -> "Scoring":
        return replace(self, reader=reader)

    @property
    def vocabulary(self) -> Vocabulary:
        stored, tokenizer = self.model.predictor.vocabulary, self.reader.tokenizer
        return stored if tokenizer == stored.tokenizer else stored.with_tokenizer(tokenizer)

    @property
    def files(self) -> list[Any]:
        """What may name files that are read beside the text."""
        return [*self.model.files, self.reader.options.tokenizer]

    def inputs(self, source: Source) -> list[Input]:
        return model_inputs(source, self.model.predictor.vocabulary)

    def scorer(self, predictor: Predictor | None = None) -> Scorer:
        """Return a scorer for one running text: the model's, or that of a variant of it."""
        predictor = predictor or self.model.predictor
        return with_cache(predictor.scorer if self.static else predictor.session(), cache_weight(self.cache))

    def run(
        self, inputs: list[Input], task: Callable[[Scored], R], work: Workspace, scorer: Scorer | None = None
    ) -> Iterator[R]:
        """Yield task(scored batch) for a text."""
        scorer = scorer or self.scorer()
        return score_text(self.vocabulary, scorer, inputs, self.reader, task, work, follow=self.follow)

    def feed(self, scorer: Scorer, inputs: list[Input], work: Workspace) -> int:
        """Let a scorer see a text and stay at its end. Return the number of its tokens."""
        sizes = score_text(
            self.vocabulary, scorer, inputs, self.reader, lambda s: len(s.log_probs), work, keep_state=True
        )
        return sum(sizes)

    def totals(self, inputs: list[Input], pick: Callable[[Doubles], Doubles]) -> Doubles:
        """Return pick(Scored.record_totals()) for all records, in an array that the caller can keep."""
        with self.model.workspace() as work:
            parts = list(self.run(inputs, lambda scored: pick(scored.record_totals()), work))
        with ordinary_memory():
            return np.concatenate([np.zeros(0), *parts])
