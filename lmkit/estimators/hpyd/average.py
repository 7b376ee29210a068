"""From a chain's mean seating to the topics of a model."""

from dataclasses import dataclass

import numpy as np

from lmkit.counting.trie import Level
from lmkit.errors import DataError
from lmkit.estimators.hpyd.sampler import OrderSums
from lmkit.estimators.pitman_yor.average import MeanSeating, bands_of
from lmkit.estimators.pitman_yor.layout import Layout, add_up
from lmkit.models.topic_set import TopicOrder
from lmkit.runtime.arrays import Array, Doubles, Ids, Nodes
from lmkit.runtime.workspace import Workspace

# A topic keeps an n-gram only above this mean count. The others are many, and predict next to nothing.
_LEAST_CUSTOMERS = 0.11


def _rows(keys: Nodes, n_rows: int, n_topics: int) -> tuple[Ids, Array]:
    if len(keys) >= 2**32:
        raise DataError("the topics have too many n-grams for one model; use fewer --samples, or less text")
    return keys.searchsorted(np.arange(n_rows + 1) * n_topics).astype(np.uint32), (keys % n_topics).astype(
        np.uint16
    )


@dataclass(frozen=True)
class MeanOrder:
    """One order's two tiers. The topics' dishes and restaurants are sorted by index * topics + topic."""

    shared: MeanSeating
    own: MeanSeating
    dish_keys: Nodes
    restaurant_keys: Nodes
    n_topics: int

    @classmethod
    def of(
        cls, sums: OrderSums, samples: int, kept: Nodes, most: int, layout: Layout, level: Level, banded: bool
    ) -> "MeanOrder":
        """Keep the topics `kept` out of `most`, numbered in that order."""
        nodes, topics = np.divmod(sums.keys, most)
        means, n_topics = sums.own / np.float32(samples), len(kept)
        customers = add_up(nodes, means[:, 1], len(level))
        tables = np.minimum(sums.shared_tables / samples, customers)
        starts, bands = bands_of(level, banded)
        shared = MeanSeating.of((customers, tables), layout.context, starts, bands)

        numbers = np.full(most, -1)
        numbers[kept] = np.arange(n_topics)
        chosen = np.flatnonzero((numbers[topics] >= 0) & (means[:, 0] > _LEAST_CUSTOMERS))
        keys = nodes[chosen] * n_topics + numbers[topics[chosen]]
        order = np.argsort(keys, kind="stable")
        keys, means = keys[order], means[chosen[order]]
        places = layout.context[keys // n_topics].astype(np.int64) * n_topics + keys % n_topics
        places, restaurant_of = np.unique(places, return_inverse=True)
        own = MeanSeating.of((means[:, 0], means[:, 1]), restaurant_of, starts, bands[places // n_topics])
        return cls(shared, own, keys, places, n_topics)

    def weights(self, shared: Doubles, own: Doubles, work: Workspace) -> TopicOrder:
        """Return the order as a model holds it, given the parameters of the two tiers."""
        return TopicOrder(
            self.shared.own(shared).astype(np.float32),
            self.shared.gamma(shared, work),
            *_rows(self.dish_keys, len(self.shared.restaurant_of), self.n_topics),
            self.own.own(own).astype(np.float32),
            *_rows(self.restaurant_keys, len(self.shared.bands), self.n_topics),
            self.own.gamma(own, work),
            self.own.restaurants[0].astype(np.float32),
        )
