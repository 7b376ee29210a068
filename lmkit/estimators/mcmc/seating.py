"""The mean seating of the samples, and the bands of contexts that share their parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Lengths
from lmkit.ngrams.columns import sum_at
from lmkit.ngrams.trie import Level
from lmkit.runtime.workspace import Workspace

# Tuning puts contexts into bands by how many different words follow them, each with its own parameters.
_BAND_STARTS = (2, 4, 8, 16, 64, 256, 1024)


def bands_of(level: Level, banded: bool) -> tuple[list[int], Lengths]:
    """Return the least number of words in each band, and each context's band."""
    sizes = np.diff(level.first_child)
    starts = [1]
    if banded and sizes.any():
        starts += [start for start in _BAND_STARTS if sizes[sizes > 0].min() < start <= sizes.max()]
    return starts, np.searchsorted(starts[1:], sizes, "right").astype(np.uint8)


@dataclass(frozen=True)
class MeanSeating:
    """One tier's mean counts: (customers, tables) of each dish, and of each restaurant.

    Its `parameters` have a row (d, theta) for each band.
    """

    dishes: tuple[Array, Array]
    restaurant_of: Array  # each dish
    restaurants: tuple[Doubles, Doubles]
    band_starts: list[int]
    bands: Lengths  # of each restaurant
    missing: Array | None = None  # each restaurant's occurrences that the counts lack; they act as more theta

    @classmethod
    def of(
        cls,
        dishes: tuple[Array, Array],
        restaurant_of: Array,
        starts: list[int],
        bands: Lengths,
        missing: Array | None = None,
    ) -> "MeanSeating":
        customers, tables = (sum_at(restaurant_of, values, len(bands)) for values in dishes)
        return cls(dishes, restaurant_of, (customers, tables), starts, bands, missing)

    def missing_in(self, restaurants: Array | slice) -> Array | int:
        return 0 if self.missing is None else self.missing[restaurants]

    def in_all_bands(self, parameters: Doubles) -> Doubles:
        return np.tile(parameters, (len(self.band_starts), 1))

    def gamma(self, parameters: Doubles, work: Workspace) -> Floats:
        """Return each restaurant's weight of p(w|u')."""
        gamma = np.ones(len(self.bands), np.float32)

        def task(start: int, stop: int) -> None:
            d, theta = (column[self.bands[start:stop]] for column in parameters.T)
            c, t = (column[start:stop] for column in self.restaurants)
            theta = theta + self.missing_in(slice(start, stop))
            np.divide(theta + d * t, theta + c, out=gamma[start:stop], where=c > 0)

        work.each(task, len(gamma))
        return gamma

    def own(self, parameters: Doubles, work: Workspace) -> Floats:
        """Return each dish's first term of p(w|u)."""
        own = work.zeros(len(self.restaurant_of), np.float32)

        def task(start: int, stop: int) -> None:
            restaurants = self.restaurant_of[start:stop].astype(np.intp)
            d, theta = (column[self.bands[restaurants]] for column in parameters.T)
            c, t = (column[start:stop] for column in self.dishes)
            total = theta + self.missing_in(restaurants) + self.restaurants[0][restaurants]
            np.divide(np.maximum(c - d * t, 0), total, out=own[start:stop], where=c > 0)

        work.each(task, len(own))
        return own

    def describe(self, parameters: Doubles) -> dict[str, Any]:
        """Return the parameters as `info` shows them."""
        discounts, strengths = ([float(f"{x:.6g}") for x in column] for column in parameters.T)
        return {"discount": discounts, "strength": strengths, "from_words": self.band_starts}
