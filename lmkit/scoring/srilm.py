"""The report of SRILM's `ngram -ppl`, which leaves out the tokens of probability zero and no others."""

import os
from functools import partial

import numpy as np

from lmkit._core.arrays import Doubles, Floats, Ids, Mask
from lmkit.corpus.sources import Input, no_text
from lmkit.models.evaluate import perplexity_of
from lmkit.models.zeros import LOG_NEGLIGIBLE, with_distinct_zeros
from lmkit.scoring.batches import Scored, Scoring
from lmkit.text.special import EOS, UNK


def token_sums(ids: Ids, log_probs: Floats, is_zero: Mask) -> Doubles:
    """Return the sentences, the tokens, the unknown and other tokens left out, and the log probability."""
    oovs = np.count_nonzero(ids[is_zero] == UNK)
    log_prob = log_probs[~is_zero].sum(dtype=np.float64)
    return np.array([np.count_nonzero(ids == EOS), len(ids), oovs, is_zero.sum() - oovs, log_prob])


def summary(sums: Doubles) -> list[str]:
    """Return the two lines for some `token_sums`. ppl1 does not count the sentences' ends."""
    *counts, log_prob = sums.tolist()
    sentences, tokens, oovs, zeros = map(int, counts)
    ppl, ppl1 = (
        f"{perplexity_of(log_prob, n):.7g}" if n > 0 else "undefined"
        for n in (tokens - oovs - zeros, tokens - oovs - zeros - sentences)
    )
    return [
        f"{sentences} sentences, {tokens - sentences} words, {oovs} OOVs",
        f"{zeros} zeroprobs, logprob= {log_prob:.7g} ppl= {ppl} ppl1= {ppl1}",
    ]


def _sums(scored: Scored, zero_below: float, spelt: bool) -> Doubles:
    """`spelt`: unknown words paid for their spelling, so that a very low score is no zero."""
    ids, log_probs = scored.batch.ids[scored.lengths > 0], scored.log_probs[scored.lengths > 0]
    is_zero = ~(log_probs >= zero_below)
    if spelt:
        is_zero &= ids != UNK
    return token_sums(ids, log_probs, is_zero)


def srilm_report(scoring: Scoring, inputs: list[Input]) -> list[str]:
    with scoring.model.workspace() as work:
        model, zero_below = with_distinct_zeros(scoring.model.predictor, work)
        spelt = model.vocabulary.speller is not None
        task = partial(_sums, zero_below=LOG_NEGLIGIBLE if scoring.cache else zero_below, spelt=spelt)
        sums = sum(scoring.run(inputs, task, work, scoring.scorer(model)), np.zeros(5))
    if not sums[0]:
        raise no_text(inputs)
    name = " ".join(os.fspath(item) if isinstance(item, (str, os.PathLike)) else "-" for item in inputs)
    counts, figures = summary(sums)
    return [f"file {name}: {counts}", figures]
