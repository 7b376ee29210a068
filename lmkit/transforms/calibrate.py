"""Bring the candidates' probabilities to what the teacher gives in running text.

A candidate hw has the teacher's p(w|h) for a text that starts at h. But it will serve after many longer
histories, from which the teacher may learn more: through classes, a cache or a gate. So a long text is
drawn from the candidates, and each arc's probability is multiplied by the mean of

    p_teacher(w | whole history) / p_candidates(w | whole history)

over the tokens that took it. That is importance sampling, with little variance since the two are close.
An n-gram that predicted few tokens takes its factor mostly from its suffix.
"""

from dataclasses import dataclass

import numpy as np

from lmkit._core import ngrams as kernels
from lmkit._core.arrays import Doubles, Floats, Ids
from lmkit._core.estimators import sample_text
from lmkit._core.scorers import PlainScorer, Scorer
from lmkit.models.backoff import to_log10
from lmkit.models.normalise import normalise
from lmkit.ngrams.trie import Trie
from lmkit.runtime.messages import progress
from lmkit.runtime.workspace import Workspace, ranges

_CHUNK = 1 << 15  # tokens
# These were chosen on validation text.
_LARGEST_LOG_RATIO = 1.0
_PRIOR = 10  # tokens that an arc is taken to have had already
_INHERITED = 0.5  # the power of its suffix's factor that an n-gram starts from

_Taken = tuple[Ids, Floats]  # the arcs that some tokens took, and those tokens' ratios


@dataclass
class _Means:
    sums: Doubles
    counts: Ids

    @classmethod
    def of(cls, size: int) -> "_Means":
        return cls(np.zeros(size), np.zeros(size, np.uint32))

    def add(self, taken: _Taken) -> None:
        kernels.add(self.sums, 0, *taken)
        np.add.at(self.counts, taken[0], np.uint32(1))

    def factors(self, prior: Floats | float) -> Floats:
        return ((self.sums + _PRIOR * prior) / (self.counts + _PRIOR)).astype(np.float32)


def _sampled(
    teacher: Scorer, trie: Trie, probs: list[Floats], tokens: int, work: Workspace
) -> list[tuple[_Means, _Means]]:
    """Return, for each order, the ratios of its n-grams and of backing off from their contexts."""
    log_backoffs = [to_log10(column, work) for column in normalise(trie, probs, work)]
    view, sums = trie.view, [np.append(0, column.cumsum(dtype=np.float64)) for column in probs]
    own = PlainScorer(view, [to_log10(column.copy(), work) for column in probs], log_backoffs)

    def task(span: tuple[int, int]) -> list[tuple[_Taken, _Taken]]:
        ids = sample_text(view, sums, span[1] - span[0], span[0])
        scores, lengths = own.score(ids)
        ratios = 10 ** np.fmin(teacher.score(ids)[0] - scores, np.float32(_LARGEST_LOG_RATIO))
        nodes, taken = view.match(ids), []
        for k in range(trie.order):
            hit = lengths == k + 1
            before = np.flatnonzero((lengths[1:] > 0) & (lengths[1:] <= k) & (nodes[k - 1, :-1] >= 0))
            backed_off = nodes[k - 1, before].astype(np.uint32), ratios[before + 1]
            taken.append(((nodes[k, hit].astype(np.uint32), ratios[hit]), backed_off))
        return taken

    means = [(_Means.of(len(level)), _Means.of(len(level.first_child) - 1)) for level in trie.levels]
    with progress("calibrating", tokens, "token") as bar:
        for found in work.stream(task, ranges(tokens, _CHUNK)):
            for (of_ngrams, of_contexts), (hits, misses) in zip(means, found, strict=True):
                of_ngrams.add(hits)
                of_contexts.add(misses)
            bar.advance(_CHUNK)
    return means


def calibrate(teacher: Scorer, trie: Trie, probs: list[Floats], tokens: int, work: Workspace) -> None:
    """Correct `probs` in place, from a text of so many tokens."""
    factors: Floats = np.ones(1, np.float32)
    for k, (of_ngrams, of_contexts) in enumerate(_sampled(teacher, trie, probs, tokens, work)):
        level = trie.levels[k]
        left = np.maximum(1 - level.sum_by_context(probs[k]), 0) * of_contexts.factors(1)
        factors = of_ngrams.factors(factors[trie.suffix(k, work)] ** _INHERITED)
        probs[k] *= factors
        probs[k] /= (level.sum_by_context(probs[k]) + left)[level.contexts()]
