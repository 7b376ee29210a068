"""From a chain's mean seating to the topics of a model."""

from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Nodes
from lmkit.errors import DataError
from lmkit.estimators.hpyd.sampler import OrderSums
from lmkit.estimators.mcmc.layout import Layout
from lmkit.estimators.mcmc.seating import MeanSeating, bands_of
from lmkit.models.topic.sets import TopicOrder, row_ranges
from lmkit.ngrams.trie import Level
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
        cls,
        sums: OrderSums,
        samples: int,
        kept: Nodes,
        most: int,
        layout: Layout,
        level: Level,
        banded: bool,
        work: Workspace,
    ) -> "MeanOrder":
        """Keep the topics `kept` out of `most`, numbered in that order."""
        n_topics, numbers = len(kept), np.full(most, -1)
        numbers[kept] = np.arange(n_topics)
        customers, (starts, bands) = np.zeros(len(level)), bands_of(level, banded)
        bounds = sums.keys.searchsorted(level.first_child.astype(np.int64) * most)

        def select(contexts: tuple[int, int]) -> tuple[Nodes, Floats, Nodes, Nodes]:
            span, ngrams = (
                slice(*(int(column[i]) for i in contexts)) for column in (bounds, level.first_child)
            )
            (nodes, topics), means = np.divmod(sums.keys[span], most), sums.own[span] / np.float32(samples)
            customers[ngrams] = np.bincount(nodes - ngrams.start, means[:, 1], ngrams.stop - ngrams.start)
            chosen = np.flatnonzero((numbers[topics] >= 0) & (means[:, 0] > _LEAST_CUSTOMERS))
            keys = nodes * n_topics + numbers[topics]
            chosen = chosen[np.argsort(keys[chosen], kind="stable")]
            places = layout.context[nodes[chosen]].astype(np.int64) * n_topics + numbers[topics[chosen]]
            return keys[chosen], means[chosen], *np.unique(places, return_inverse=True)

        parts, n_places = work.map(select, row_ranges(bounds)), 0
        for _, _, places, restaurant_of in parts:
            restaurant_of += n_places
            n_places += len(places)
        keys, means, places, restaurant_of = map(np.concatenate, zip(*parts, strict=True))
        del parts
        tables = np.minimum(sums.shared_tables / samples, customers)
        shared = MeanSeating.of((customers, tables), layout.context, starts, bands)
        own = MeanSeating.of((means[:, 0], means[:, 1]), restaurant_of, starts, bands[places // n_topics])
        return cls(shared, own, keys, places, n_topics)

    def weights(self, shared: Doubles, own: Doubles, work: Workspace) -> TopicOrder:
        """Return the order as a model holds it, given the parameters of the two tiers."""
        return TopicOrder(
            self.shared.own(shared, work),
            self.shared.gamma(shared, work),
            *_rows(self.dish_keys, len(self.shared.restaurant_of), self.n_topics),
            self.own.own(own, work),
            *_rows(self.restaurant_keys, len(self.shared.bands), self.n_topics),
            self.own.gamma(own, work),
            self.own.restaurants[0].astype(np.float32),
        )
