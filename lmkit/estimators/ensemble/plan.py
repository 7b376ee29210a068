"""Which class models an ensemble gets."""

from dataclasses import dataclass

from lmkit.models.gated.tables import Scaling


@dataclass(frozen=True)
class Clustering:
    size: int
    order: int
    power: float  # of the bigram counts that the classes are found from
    scaling: Scaling


_NEAR, _FAR = (0, 100.0), (1, 300.0)
# The most useful come first, since the last are left out if the file or the memory has no room.
_CLUSTERINGS = [
    Clustering(250, 4, 1, _FAR),
    Clustering(1000, 4, 1, _FAR),
    Clustering(60, 5, 1, _NEAR),
    Clustering(500, 4, 0.6, _NEAR),
    Clustering(120, 4, 0.6, _FAR),
]
_WORDS_A_CLASS = 4  # in the largest clustering, at least


def clusterings_for(n_words: int, order: int) -> list[Clustering]:
    """A small vocabulary, such as one of characters, gets fewer classes and so longer n-grams of them."""
    largest = max(clustering.size for clustering in _CLUSTERINGS)
    shrink = min(1, n_words / _WORDS_A_CLASS / largest)
    return [
        Clustering(max(2, round(one.size * shrink)), min(order, one.order), one.power, one.scaling)
        for one in _CLUSTERINGS
    ]
