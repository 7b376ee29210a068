"""Add up the scores of lines, exactly, into an Evaluation."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit._core.formats import sentence_bytes
from lmkit.corpus.reader import Batch
from lmkit.corpus.sources import Input, no_text
from lmkit.models.evaluate import Evaluation
from lmkit.scoring.batches import Scoring
from lmkit.text.special import MARKS
from lmkit.text.vocabulary import Vocabulary

_UNIT = 2.0**-24  # Lines are added up in whole multiples of this, so that their grouping cannot matter.


def bounded(log_probs: Doubles) -> Doubles:
    """Only a damaged file or an ARPA file with absurd values can give sums that are not finite."""
    return np.nan_to_num(log_probs, nan=-1e9).clip(-1e9, 1e9)


def sum_lines(totals: Doubles, batch: Batch) -> list[int]:
    """Reduce a batch's Scored.line_totals to whole numbers, for evaluation_of."""
    units = np.rint(bounded(totals[:2]) / _UNIT).astype(np.int64)
    log_prob, oov_log_prob = map(int, units.sum(axis=1))
    tokens, oovs = map(int, totals[2:].sum(axis=1))
    sentences = int(np.count_nonzero(totals[2]))
    return [log_prob, oov_log_prob, sentences, tokens, oovs, sentence_bytes(batch.block.data, batch.ends)]


def evaluation_of(sums: Iterable[list[int]]) -> Evaluation:
    total = [0] * 6
    for part in sums:
        total = [a + b for a, b in zip(total, part, strict=True)]
    log_prob, oov_log_prob, sentences, tokens, oovs, size = total
    return Evaluation(sentences, tokens - sentences, oovs, log_prob * _UNIT, oov_log_prob * _UNIT, bytes=size)


def as_scored_by(evaluation: Evaluation, vocabulary: Vocabulary) -> Evaluation:
    return replace(evaluation, spelt=vocabulary.speller is not None, unit=vocabulary.tokenizer.units)


def why_incomparable(ours: Vocabulary, theirs: Vocabulary) -> str | None:
    """Return why two models' perplexities do not compare, or None if they do."""
    spellers = [vocabulary.speller is not None for vocabulary in (ours, theirs)]
    alike = ours.tokenizer.splits_like(theirs.tokenizer)
    if all(spellers):
        return (
            None if alike else "the tokens differ, so the perplexities do not compare; the bits per byte do"
        )
    if not alike:
        return (
            f"one model is of {ours.tokenizer.flags()}, and the other of {theirs.tokenizer.flags()}, so the "
            "perplexities do not compare; split the text alike, or train both with --spell for bits per byte"
        )
    shared = ours.count_shared(theirs)
    if not shared == len(ours) == len(theirs):
        sizes = (f"{size - len(MARKS):,}" for size in (len(ours), len(theirs), shared))
        return (
            "the vocabularies differ ({} and {} words, {} shared), so the perplexities do not compare; "
            "train both models with the same --vocab, or with --spell"
        ).format(*sizes)
    if any(spellers):
        return "only one model spells unknown words, so the perplexities do not compare; give both --spell"
    return None


def fit_cache(scoring: Scoring, inputs: list[Input]) -> float:
    scoring = scoring.with_reader(replace(scoring.reader, is_aside=True))
    with scoring.model.workspace() as work:
        text = scoring.run(inputs, lambda scored: scored, work)
        from lmkit.transforms.cache_weight import fit_weight

        weight = fit_weight((s.batch.ids, s.batch.document_breaks, s.log_probs, s.lengths) for s in text)
    if weight is None:
        raise no_text(inputs)
    return weight
