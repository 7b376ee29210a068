"""Add up the scores of lines, exactly, into an Evaluation."""

from collections.abc import Iterable

import numpy as np

from lmkit._core.arrays import Doubles
from lmkit.models.evaluate import Evaluation

_UNIT = 2.0**-24  # Lines are added up in whole multiples of this, so that their grouping cannot matter.


def bounded(log_probs: Doubles) -> Doubles:
    """Only a damaged file or an ARPA file with absurd values can give sums that are not finite."""
    return np.nan_to_num(log_probs, nan=-1e9).clip(-1e9, 1e9)


def sum_lines(totals: Doubles) -> list[int]:
    """Reduce Scored.line_totals to whole numbers, for evaluation_of."""
    units = np.rint(bounded(totals[:2]) / _UNIT).astype(np.int64)
    return [*map(int, units.sum(axis=1)), int(np.count_nonzero(totals[2])), *map(int, totals[2:].sum(axis=1))]


def evaluation_of(sums: Iterable[list[int]]) -> Evaluation:
    total = [0] * 5
    for part in sums:
        total = [a + b for a, b in zip(total, part, strict=True)]
    log_prob, oov_log_prob, sentences, tokens, oovs = total
    return Evaluation(sentences, tokens - sentences, oovs, log_prob * _UNIT, oov_log_prob * _UNIT)
