"""What every method does around its estimator: reading, holding text out, and recording how it went."""

import os
from dataclasses import dataclass, replace

import numpy as np

from lmkit.corpus.blocks import Block
from lmkit.corpus.copies import copied_sentences, without_sentences
from lmkit.corpus.held_out import read_valid, split_valid
from lmkit.corpus.reader import Reader
from lmkit.corpus.sources import Input, names_of
from lmkit.corpus.tokens import Corpus
from lmkit.counting.collect import Counting, collect
from lmkit.counting.counts import NgramCounts, counts_of
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.repetition import held_out_part, not_held_out, warn_of_repetition
from lmkit.models.base import Predictor
from lmkit.models.evaluate import perplexity_of
from lmkit.runtime.defaults import DEFAULT_SEED
from lmkit.runtime.messages import log
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import UNK


def valid_perplexity(model: Predictor, valid: Corpus, work: Workspace) -> float:
    if len(model.vocabulary) < len(valid.vocabulary):  # Pruning took the rarest words.
        valid = replace(
            valid, ids=np.where(valid.ids < len(model.vocabulary), valid.ids, UNK).astype(np.uint32)
        )
    if work.spilling:
        model = model.excerpt(valid.ids, work)
    scores, lengths = model.session().score(valid.ids, valid.documents)
    return round(perplexity_of(float(scores.sum(dtype=np.float64)), int(np.count_nonzero(lengths))), 4)


def _files(inputs: list[Input]) -> set[str]:
    return {
        os.path.realpath(item)
        for item in inputs
        if isinstance(item, (str, os.PathLike)) and os.path.isfile(item)
    }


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
    method: str
    estimator: Estimator
    seed: int = DEFAULT_SEED
    spell: bool = False

    def run(
        self, inputs: list[Input], how: Counting, valid: list[Input] | None, work: Workspace
    ) -> Predictor:
        training_files = _files(inputs) if valid else set()
        for item in valid or ():
            if _files([item]) & training_files:
                raise not_held_out(names_of([item]))
        blocks = None if valid is None else read_valid(valid, how.reader)
        counts, corpus = collect(inputs, how, work, self.estimator.needs_text)
        return self.finish(counts, corpus, blocks, how.reader, work)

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
    ) -> Predictor:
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
            if self.spell:
                from lmkit.estimators.spelling import with_spelling

                model = with_spelling(model, counts, work)
        return model
