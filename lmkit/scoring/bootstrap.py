"""How much perplexities owe to the choice of test text (Efron's percentile bootstrap)."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.corpus.reader import Batch
from lmkit.corpus.sources import Input, no_text
from lmkit.errors import UsageError
from lmkit.models.evaluate import LARGEST_EXPONENT, Comparison, Evaluation
from lmkit.runtime.arguments import check_integer, check_seed
from lmkit.runtime.immutable import immutable
from lmkit.runtime.limits import MAX_RESAMPLES, MIN_RESAMPLES
from lmkit.runtime.messages import log, plural
from lmkit.scoring.batches import Scoring, score_again
from lmkit.scoring.evaluate import as_scored_by, bounded, evaluation_of, sum_lines, why_incomparable

_MOST_UNITS = 1 << 15  # a longer text is resampled in this many runs of neighbours
_FEW_UNITS = 20


def _interval(values: Doubles) -> tuple[float, float]:
    low, high = np.quantile(values, [0.025, 0.975])
    return float(low), float(high)


def _perplexities(log_probs: Doubles, tokens: Doubles) -> Doubles:
    return 10.0 ** np.minimum(-log_probs / tokens, LARGEST_EXPONENT)


@immutable
class Bootstrap:
    resamples: int
    by_document: bool
    seed: int
    without_oovs: bool = False  # The resampled perplexities are those of the known words.

    def __post_init__(self) -> None:
        check_integer("resamples", self.resamples, MIN_RESAMPLES, MAX_RESAMPLES)
        check_seed(self.seed)

    def _units(self, text: Iterable[tuple[Batch, list[Doubles]]]) -> tuple[list[Evaluation], Doubles]:
        """Return each model's evaluation, and units[model, row of Scored.line_totals, unit]."""
        sums, lines, documents, document = [], [], [], 0
        for batch, totals in text:
            sums.append([sum_lines(own, batch) for own in totals])
            scored = totals[0][2] > 0
            lines.append(np.array([bounded(own[:, scored]) for own in totals]))
            numbers = (
                document + batch.block.starts_file + np.cumsum(batch.ends_document) - batch.ends_document
            )
            documents.append(numbers[scored])
            document = int(numbers[-1]) + int(batch.ends_document[-1])
        if not sum(map(len, documents)):
            return [], np.zeros(0)
        units = np.concatenate(lines, axis=2)
        starts = np.arange(units.shape[2])
        if self.by_document:
            starts = np.unique(np.concatenate(documents), return_index=True)[1]
            if len(starts) < 2:
                raise UsageError(
                    "the text is one document; resample by sentence, or mark the documents with blank lines "
                    "(with --split-sentences, give a file for each)"
                )
        if len(starts) < _FEW_UNITS:
            noun = "document" if self.by_document else "sentence"
            log.warning("an interval from %s is too narrow; give more text", plural(len(starts), noun))
        if len(starts) > _MOST_UNITS:
            starts = starts[np.arange(_MOST_UNITS) * len(starts) // _MOST_UNITS]
        return list(map(evaluation_of, zip(*sums, strict=True))), np.add.reduceat(units, starts, axis=2)

    def run(self, text: Iterable[tuple[Batch, list[Doubles]]]) -> tuple[list[Evaluation], Doubles]:
        """Take each batch with every model's Scored.line_totals. An empty text gives no evaluations.

        Return the evaluations with their intervals, and perplexities[model, resample].
        """
        evaluations, units = self._units(text)
        if not evaluations:
            return [], units
        random, size = np.random.default_rng(int(self.seed)), units.shape[2]
        totals = np.empty((*units.shape[:2], self.resamples))
        for i in range(self.resamples):
            totals[:, :, i] = (units * np.bincount(random.integers(size, size=size), minlength=size)).sum(
                axis=2
            )
        log_probs, oov_log_probs, tokens, oovs = totals.transpose(1, 0, 2)
        perplexities = _perplexities(log_probs, tokens)
        pairs = zip(evaluations, perplexities, strict=True)
        evaluations = [replace(own, perplexity_interval=_interval(drawn)) for own, drawn in pairs]
        if self.without_oovs:
            perplexities = _perplexities(log_probs - oov_log_probs, tokens - oovs)
        return evaluations, perplexities


def evaluate(scoring: Scoring, inputs: list[Input], bootstrap: Bootstrap | None) -> Evaluation:
    with scoring.model.workspace() as work:
        if bootstrap is None:
            found = [evaluation_of(scoring.run(inputs, lambda s: sum_lines(s.line_totals(), s.batch), work))]
        else:
            found = bootstrap.run(scoring.run(inputs, lambda s: (s.batch, [s.line_totals()]), work))[0]
    if not found or not found[0].sentences:
        raise no_text(inputs)
    return as_scored_by(found[0], scoring.model.predictor.vocabulary)


def compare_models(ours: Scoring, theirs: Scoring, inputs: list[Input], bootstrap: Bootstrap) -> Comparison:
    vocabulary, scorer = theirs.vocabulary, theirs.scorer()
    if (fault := why_incomparable(ours.vocabulary, vocabulary)) is not None:
        log.warning("%s", fault)
    saw_unknown_words = {bool(scoring.model.predictor.log_unknown_share) for scoring in (ours, theirs)}
    bootstrap = replace(bootstrap, without_oovs=len(saw_unknown_words) > 1)
    with ours.model.workspace() as work:
        found, perplexities = bootstrap.run(
            (batch, [totals, score_again(batch, vocabulary, scorer, ours.reader).line_totals()])
            for batch, totals in ours.run(inputs, lambda s: (s.batch, s.line_totals()), work)
        )
    if not found:
        raise no_text(inputs)
    first, second = map(as_scored_by, found, (ours.vocabulary, vocabulary))
    if fault is not None:
        return Comparison(first, second, None, None, None, comparable=False)
    differences = perplexities[0] - perplexities[1]
    contrary = min(np.count_nonzero(differences <= 0), np.count_nonzero(differences >= 0))
    p_value = min(1.0, 2 * (int(contrary) + 1) / (len(differences) + 1))
    relative = _interval(differences / np.maximum(perplexities[1], 1))
    without_oovs = bootstrap.without_oovs and first.oovs > 0
    return Comparison(first, second, _interval(differences), relative, p_value, without_oovs=without_oovs)
