"""Each token's topic, under a hierarchical Dirichlet process.

    beta ~ Dirichlet(gamma_0 / K, ...)     pi_doc ~ DP(gamma, beta)     k ~ pi_doc

K is the most topics there may be. As it grows this tends to beta ~ GEM(gamma_0): unused topics keep a little
of beta, and so stand ready as new ones.
"""

import numpy as np

from lmkit._core.arrays import Array, Ids, Nodes
from lmkit._core.memory import tally
from lmkit._core.samplers import RESTAURANT, Documents, Histograms, no_topic, padded
from lmkit.estimators.hpyd.text import Text
from lmkit.runtime.workspace import ranges
from lmkit.storage.container import Container

_GAMMA_0 = 1.0
_FIRST_GAMMA = 5.0
_LEAST_SHARE = 1e-20
_PIECE = 1 << 20


class Mixtures:
    def __init__(self, text: Text, n_topics: int, random: Array) -> None:
        self.n_topics, self.random, self._text = n_topics, random, text
        self.topics = np.full(len(text.ids), no_topic, np.uint16)
        self.shares = np.full(n_topics, 1 / n_topics)  # beta
        self.parameters = np.array([0, _FIRST_GAMMA])  # of the documents' restaurants: no discount, and gamma
        self.tables = np.zeros(n_topics, np.int64)
        self.log_probability = 0.0  # of the topics and their seating, after the last sweep
        self._prior = np.zeros(padded(n_topics), np.float32)
        self._restaurants = np.zeros(len(text.starts) - 1, RESTAURANT)
        self.documents = Documents(self.topics, text.starts, self._prior, self.tables, self._restaurants)
        self.set_prior()

    def set_prior(self) -> None:
        self._prior[: self.n_topics] = self.parameters[1] * self.shares

    def generator(self) -> np.random.RandomState:
        """Return NumPy's older generator, whose numbers are the same in every release."""
        return np.random.RandomState(self.random.view(np.uint32))

    def resample(self) -> None:
        """Draw gamma and beta, given the documents' tables of the last sweep."""
        histograms = Histograms()
        histograms.add_restaurants(self._restaurants)
        self.log_probability = histograms.resample(self.parameters, False, True, self.random)
        draws = self.generator().standard_gamma(self.tables + _GAMMA_0 / self.n_topics)
        self.shares = np.maximum(draws / max(draws.sum(), _LEAST_SHARE), _LEAST_SHARE)
        self.log_probability += float((self.tables * np.log(self.shares)).sum())
        self.set_prior()

    def count_by(self, rows: Ids, n_rows: int, first: int = 0) -> Array:
        """Return counts[row, topic], padded, given the row of each token from `first` on."""
        width = padded(self.n_topics)
        counts = np.zeros(n_rows * width, np.int32)
        for start, stop in ranges(len(rows), _PIECE):
            topics = self.topics[first + start : first + stop]
            keys = (rows[start:stop].astype(np.uint64) * np.uint64(width) + topics)[topics != no_topic]
            tally(counts.view(np.uint32), 0, keys, False)
        return counts.reshape(n_rows, width)

    def sizes(self) -> Nodes:
        """Return each topic's tokens."""
        pieces = (self.topics[a:b] for a, b in ranges(len(self.topics), _PIECE))
        return sum((np.bincount(x[x != no_topic], minlength=self.n_topics) for x in pieces), self.tables * 0)

    def arrays(self) -> dict[str, Array]:
        return {"topics": self.topics, "shares": self.shares, "gamma": self.parameters[1:]}

    def restore(self, container: Container, prefix: str) -> None:
        self.topics[:] = container.array(f"{prefix}topics", "u2", shape=self.topics.shape)
        self.shares = container.array(f"{prefix}shares", "f8", shape=self.shares.shape).copy()
        self.parameters[1:] = container.array(f"{prefix}gamma", "f8", shape=(1,))
        sound = (self.topics == no_topic) | ((self.topics < self.n_topics) & (self._text.depths > 0))
        if not (
            sound.all() and ((self.shares > 0) & (self.shares <= 1)).all() and 0 < self.parameters[1] < 1e9
        ):
            raise ValueError("the tokens' topics or their shares are out of range")
        self.set_prior()
