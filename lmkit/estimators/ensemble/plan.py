"""Which class models an ensemble gets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lmkit.models.gated.tables import Scaling
from lmkit.runtime.memory import free_memory, limit_in_force, require_memory, show_size
from lmkit.runtime.messages import log


@dataclass(frozen=True)
class Clustering:
    size: int
    order: int
    skips: bool  # A word's neighbours include the words next but one, which gives other classes.
    scaling: Scaling


_NEAR, _FAR = (0, 100.0), (1, 300.0)
# The most useful come first, since the last are left out if the file or the memory has no room.
_CLUSTERINGS = [
    Clustering(120, 4, False, _FAR),
    Clustering(500, 4, True, _NEAR),
    Clustering(1000, 4, False, _FAR),
    Clustering(50, 5, False, _NEAR),
    Clustering(250, 4, True, _FAR),
]
_WORDS_A_CLASS = 4  # in the largest clustering, at least

# What training holds in memory besides the class models.
_FIXED_BYTES = 100 << 20
_BYTES_A_TOKEN = 32  # the text, and the sorting of its n-grams
_BYTES_AN_NGRAM = 56  # the counts, PLRE and Kneser-Ney
_SCORED_BYTES_AN_NGRAM = 35  # the two models alone, which fitting the gate reads at random


def _most_bytes(clustering: Clustering, sizes: Sequence[int]) -> int:
    """A class model has no more n-grams than the words have. The top order has no back-offs or children."""
    ngrams = [min(size, clustering.size**n) for n, size in enumerate(sizes[: clustering.order], 1)]
    return 17 * sum(ngrams) - 8 * ngrams[-1]


def _within_memory(plan: list[Clustering], sizes: Sequence[int], tokens: int) -> list[Clustering]:
    least = _SCORED_BYTES_AN_NGRAM * sum(sizes) + _most_bytes(plan[0], sizes)
    require_memory(least, "the ensemble", "raise --memory, lower -n, or use train-plre", reserve=False)
    limit = limit_in_force.get()
    memory = (limit and limit.given) or free_memory()
    room = memory - _FIXED_BYTES - _BYTES_A_TOKEN * tokens - _BYTES_AN_NGRAM * sum(sizes)
    kept = list(plan)
    while len(kept) > 1 and sum(_most_bytes(one, sizes) for one in kept) > room:
        kept.pop()
    if len(kept) < len(plan):
        log.warning(
            "%s of memory has room for %d of the %d class models; more would give a better model",
            *(show_size(memory), len(kept), len(plan)),
        )
    return kept


def clusterings_for(sizes: Sequence[int], tokens: int) -> list[Clustering]:
    """Return the plan for a text, given its number of n-grams of each order."""
    shrink = min(1, sizes[0] / _WORDS_A_CLASS / max(one.size for one in _CLUSTERINGS))
    plan = [
        replace(one, size=max(2, round(one.size * shrink)), order=min(len(sizes), one.order))
        for one in _CLUSTERINGS
    ]
    return _within_memory(plan, sizes, tokens)
