"""A gated mixture's parts, as its compiled scorer reads them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Floats
from lmkit._core.scorers import Scorer
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor
from lmkit.models.classes import ClassModel
from lmkit.models.gated.topics import Topics

MAX_CLASSES = 2**16  # The scorer keeps a class in 16 bits.

Scaling = tuple[int, float]  # which fading of the history scales a class model's words, and the strength a


@dataclass(frozen=True)
class Tables:
    main: Scorer
    sources: list[Scorer]  # the interpolated models: of words, and then of each clustering's classes
    frequencies: list[Floats]  # of each source's words or classes
    classes: Array  # a row for each word, with its class in each clustering
    scalings: Sequence[Scaling]
    topics: Topics | None
    remembers_unk: bool

    @classmethod
    def of(
        cls,
        main: Predictor,
        words: BackoffModel,
        clusterings: Sequence[ClassModel],
        scalings: Sequence[Scaling],
        topics: Topics | None,
        remembers_unk: bool,
    ) -> "Tables":
        """All clusterings have the same frequencies of words."""
        frequencies = [np.array(clusterings[0].frequencies)]
        classes = np.empty((len(main.vocabulary), len(clusterings)), np.uint16)
        for j, model in enumerate(clusterings):
            size = len(model.sequence.vocabulary)
            classes[:, j] = np.minimum(model.classes, size - 1)
            with np.errstate(all="ignore"):
                frequencies.append(np.bincount(classes[:, j], frequencies[0], size).astype(np.float32))
        sources = [words.scorer, *(model.sequence.scorer for model in clusterings)]
        return cls(main.scorer, sources, frequencies, classes, scalings, topics, remembers_unk)
