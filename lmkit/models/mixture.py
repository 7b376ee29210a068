"""The exact linear mixture of any models: p(w|h) = sum_i weight_i p_i(w|h).

Its words are those of all its parts. A part gives nothing to a word that it does not know, and reads it as
<unk> in a context.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Ids, Mask
from lmkit._core.scorers import MixtureScorer, Scorer
from lmkit.errors import UsageError
from lmkit.models.backoff import from_log10
from lmkit.models.base import Predictor, Stored
from lmkit.runtime.arguments import check_number
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import BOS, NO_WORD, UNK
from lmkit.text.vocabulary import Vocabulary


class MixtureModel(Predictor):
    kind = "mixture"

    def __init__(
        self,
        vocabulary: Vocabulary,
        parts: Sequence[Predictor],
        weights: Sequence[float],
        training: dict[str, Any],
    ) -> None:
        sizes = [sum(order) for order in zip_longest(*(part.sizes for part in parts), fillvalue=0)]
        super().__init__(vocabulary, [len(vocabulary), *sizes[1:]], training, parts)
        self.weights = list(weights)
        self.rounding = max(part.rounding for part in parts)

    @cached_property
    def _id_maps(self) -> list[Ids]:
        return [part_ids(part, self.vocabulary)[0] for part in self.parts]

    def _new_scorer(self) -> Scorer:
        return MixtureScorer([part.scorer for part in self.parts], self.weights, self._id_maps)

    def session(self) -> Scorer:
        sessions = [part.session() for part in self.parts]
        if not any(session.follows_document for session in sessions):
            return self.scorer
        return MixtureScorer(sessions, self.weights, self._id_maps)

    def shares(self, ids: Ids, scorer: Scorer) -> list[tuple[str, Doubles]]:
        assert isinstance(scorer, MixtureScorer)
        known, probs = np.where(ids == NO_WORD, UNK, ids), []
        names = [f"{n} ({part.training.get('method')})" for n, part in enumerate(self.parts, 1)]
        for part, part_scorer, weight in zip(self.parts, scorer.scorers, self.weights, strict=True):
            translated, predicted = part_ids(part, self.vocabulary)
            log_probs = part_scorer.score(np.where(ids == NO_WORD, ids, translated[known]))[0]
            probs.append(weight * from_log10(log_probs) * predicted[known])
        return list(zip(names, probs / np.maximum(np.sum(probs, axis=0), 1e-300), strict=True))

    def without_caches(self) -> Predictor:
        parts = [part.without_caches() for part in self.parts]
        if parts == list(self.parts):
            return self
        return MixtureModel(self.vocabulary, parts, self.weights, self.training)

    def for_backoff(self) -> Predictor:
        parts = [part.for_backoff() for part in self.parts]
        return MixtureModel(self.vocabulary, parts, self.weights, self.training)

    def adapted(self, session: Scorer, work: Workspace) -> Predictor:
        assert isinstance(session, MixtureScorer)
        parts = list(self.parts)
        for number, scorer in enumerate(session.scorers):
            with suppress(UsageError):  # A part that cannot adapt stays as it is.
                parts[number] = parts[number].adapted(scorer, work)
        if parts == list(self.parts):
            return super().adapted(session, work)
        return MixtureModel(self.vocabulary, parts, self.weights, self.training)

    @classmethod
    def read(cls, source: Stored) -> "MixtureModel":
        weights = source.container.header["weights"]
        for weight in weights:
            check_number("a weight", weight, 0, 1)
        if len(weights) != len(source.parts) or abs(math.fsum(weights) - 1) > 1e-6:
            raise ValueError("the weights do not fit the parts")
        return cls(source.vocabulary, source.parts, weights, source.training)

    def header(self) -> dict[str, Any]:
        return {**super().header(), "weights": self.weights}


def part_ids(model: Predictor, vocabulary: Vocabulary) -> tuple[Ids, Mask]:
    """Return the model's id for each word of the mixture, and whether it predicts that word."""
    ids = model.vocabulary.lexicon.translate(vocabulary.lexicon, UNK)
    predicted = ids > BOS
    predicted[UNK] = True
    return ids, predicted
