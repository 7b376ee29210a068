"""Topics from a bag of words. From a cold start the sampler mixes slowly, since n-grams pin their tokens."""

import numpy as np

from lmkit._core import samplers as kernels
from lmkit._core.samplers import no_topic
from lmkit.estimators.hpyd.mixtures import Mixtures
from lmkit.estimators.hpyd.text import Text
from lmkit.estimators.mcmc.chain import Steps
from lmkit.runtime.workspace import ranges
from lmkit.text.special import MARKS

SWEEPS = 150
_COMMON_WORDS = 100  # are left out, or the commonest twentieth of a small vocabulary
_SMOOTHING = 0.05  # of each topic's word counts
_TOKENS = 1 << 18  # in a step
_PAIRS = 1 << 24  # of topics, times rows, in a step
_MERGES = range(50, SWEEPS, 10)  # the sweeps after which topics may merge


def scatter(text: Text, n_words: int, mixtures: Mixtures) -> None:
    """Give each token but those of the commonest words a random topic."""
    first, generator = len(MARKS) + min(_COMMON_WORDS, n_words // 20), mixtures.generator()
    for start, stop in ranges(len(text.ids), _TOKENS):
        topics = generator.randint(mixtures.n_topics, size=stop - start, dtype=np.uint16)
        mixtures.topics[start:stop] = np.where(text.ids[start:stop] >= first, topics, no_topic)


class WarmStart:
    def __init__(self, text: Text, n_words: int, mixtures: Mixtures) -> None:
        self._text, self._mixtures = text, mixtures
        self._counts = mixtures.count_by(text.ids, n_words)
        self._totals = self._counts.sum(axis=0, dtype=np.int32)
        self._total_smoothing = _SMOOTHING * max(int(self._counts.any(axis=1).sum()), 1)

    def _merge(self) -> Steps:
        """Merge pairs of topics where that makes the words and their topics likelier.

        Gibbs moves alone would take thousands of sweeps to empty the second copy of a topic.
        """
        mixtures, starts, n = self._mixtures, self._text.starts, self._mixtures.n_topics
        gains, step = np.zeros((2, n, n)), _PAIRS // n**2 + 1
        for start, stop in ranges(len(self._counts), step):
            kernels.add_merge_gains(self._counts[start:stop], np.full(n, _SMOOTHING), False, gains[0])
            yield None
        kernels.add_merge_gains(self._totals[None], np.full(n, self._total_smoothing), False, gains[1])
        for start, stop in ranges(len(starts) - 1, step):
            documents = np.repeat(np.arange(stop - start, dtype=np.uint32), np.diff(starts[start : stop + 1]))
            counts = mixtures.count_by(documents, stop - start, int(starts[start]))
            kernels.add_merge_gains(counts, mixtures.parameters[1] * mixtures.shares, True, gains[0])
            yield None
        gain, free = gains[0] - gains[1], self._totals[:n] > 0
        gain, new = np.triu(gain + gain.T, 1).ravel(), np.arange(no_topic + 1, dtype=np.uint16)
        for pair in np.argsort(-gain, kind="stable")[: np.count_nonzero(gain > 0)].tolist():
            a, b = divmod(pair, n)
            if free[a] and free[b]:
                free[a] = free[b] = False
                new[b] = a
                for counts in (self._counts.T, self._totals, mixtures.tables):
                    counts[a] += counts[b]
                    counts[b] = 0
        for start, stop in ranges(len(mixtures.topics), _TOKENS):
            mixtures.topics[start:stop] = new[mixtures.topics[start:stop]]

    def sweep(self, number: int) -> Steps:
        """Run sweep `number`, from 1."""
        text, mixtures = self._text, self._mixtures
        for span in ranges(len(text.ids), _TOKENS):
            counts = self._counts, self._totals, _SMOOTHING, self._total_smoothing
            kernels.sweep(mixtures.documents, text.ids, *counts, mixtures.random, *span)
            yield None
        if number in _MERGES:
            yield from self._merge()
        mixtures.resample()
