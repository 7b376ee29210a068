"""The gated mixture: a small network weighs its parts anew for each context.

Its parts are a main model, an interpolated model of the words, and class models. The caches need no storage.
cython_ext/gated/gated.pxi has the equation.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lmkit._core.arrays import Array, Doubles, Ids
from lmkit._core.gated import GatedScorer, cache_terms
from lmkit._core.scorers import Scorer
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor, Stored
from lmkit.models.classes import ClassModel
from lmkit.models.gated.gate import Evidence, Gate
from lmkit.models.gated.tables import MAX_CLASSES, Scaling, Tables
from lmkit.models.gated.topics import Topics
from lmkit.ngrams.trie import Trie
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.special import BOS, MARKS
from lmkit.text.vocabulary import Vocabulary

SENTENCE, DOCUMENT = "sentence", "document"  # the names of the gates


class PartWeights(NamedTuple):
    """A row for each token and a column for each part. A row's sum of weight times probability is its own."""

    names: list[str]
    weights: Doubles  # A row sums to one; it is 0 for <s>.
    probs: Doubles


class GatedModel(Predictor):
    kind = "gated"

    def __init__(
        self,
        main: Predictor,
        words: BackoffModel,
        clusterings: Sequence[ClassModel],
        scalings: Sequence[Scaling],
        topics: Topics | None,
        remembers_unk: bool,
        gates: dict[str, Gate],
        training: dict[str, Any],
    ) -> None:
        super().__init__(main.vocabulary, main.sizes, training, [main, words, *clusterings])
        self.main = main
        self.words = words
        self.clusterings = clusterings
        self.scalings = scalings  # one for each clustering
        self.topics = topics
        self.remembers_unk = (
            remembers_unk  # The caches keep <unk> only if it was a word of the training text.
        )
        self.gates = gates  # that of the sentence, and that of the document unless the model is static

    @cached_property
    def tables(self) -> Tables:
        return Tables.of(
            self.main, self.words, self.clusterings, self.scalings, self.topics, self.remembers_unk
        )

    def _new_scorer(self) -> Scorer:
        return GatedScorer(self.tables, self.gates[SENTENCE].compiled, False)

    def session(self) -> Scorer:
        if DOCUMENT not in self.gates:
            return self.scorer
        return GatedScorer(self.tables, self.gates[DOCUMENT].compiled, True)

    def without_caches(self) -> Predictor:
        """Both gates look at the caches, so only a part can do without them."""
        return self.main

    @property
    def part_names(self) -> list[str]:
        """The names of the parts, and then those of the topics and the caches."""
        sizes = [len(model.sequence.vocabulary) - len(MARKS) for model in self.clusterings]
        classes = [f"classes {n} ({size})" for n, size in enumerate(sizes, 1)]
        return ["PLRE", "Kneser-Ney", *classes, *(["topics"] if self.topics else []), "caches"]

    def by_part(self, terms: Array) -> Doubles:
        """Add up the columns of the terms that belong to each part."""
        orders = [self.words.order, *(model.order for model in self.clusterings)]
        owners = [0, *np.repeat(np.arange(1, len(self.parts)), orders), *range(2, len(self.parts))]
        owners += [len(self.parts)] * (len(self.topics.class_lifts) if self.topics else 0)
        owners += [len(self.part_names) - 1] * cache_terms
        sums = np.zeros((len(terms), len(self.part_names)))
        for column, owner in enumerate(owners):
            sums[:, owner] += terms[:, column]
        return sums

    def part_weights(self, ids: Ids, static: bool = False) -> PartWeights:
        """Return the gate's weight of each part at each token, and the part's probability of that token.

        `ids` is one document, read as by a new session; or with `static`, sentence by sentence.
        """
        follows = not static and DOCUMENT in self.gates
        evidence = Evidence.of(GatedScorer(self.tables, None, follows), ids)
        weights = self.gates[DOCUMENT if follows else SENTENCE].weights(evidence)
        predicted = (ids != BOS) & (ids < len(self.vocabulary))
        masses, terms = np.zeros((2, len(ids), len(self.part_names)))
        masses[predicted] = self.by_part(weights * evidence.masses)
        terms[predicted] = self.by_part(weights * evidence.terms)
        probs = np.divide(terms, masses, out=np.zeros_like(terms), where=masses > 0)
        return PartWeights(self.part_names, masses, probs)

    def shares(self, ids: Ids, scorer: Scorer) -> list[tuple[str, Doubles]]:
        names, weights, probs = self.part_weights(ids, static=not scorer.follows_document)
        terms = weights * probs
        totals = terms.sum(axis=1, keepdims=True)
        return list(zip(names, (terms / np.where(totals > 0, totals, 1)).T, strict=True))

    def seen(self, work: Workspace) -> list[tuple[Trie, Vocabulary]]:
        return self.main.seen(work)

    @classmethod
    def read(cls, source: Stored) -> "GatedModel":
        container, header = source.container, source.container.header
        main, words, *others = source.parts
        clusterings = [part for part in others if isinstance(part, ClassModel)]
        if not (
            isinstance(words, BackoffModel)
            and 0 < len(others) == len(clusterings) == len(header["scalings"])
            and all(part.vocabulary is source.vocabulary for part in source.parts)
            and all(len(model.sequence.vocabulary) <= MAX_CLASSES for model in clusterings)
            and isinstance(header["remembers_unk"], bool)
        ):
            raise ValueError("the parts do not make a gated mixture")
        for fading, strength in header["scalings"]:
            check_integer("a fading", fading, 0, 1)
            check_number("a strength", strength, 0, 1e9, "(]")
        container.require_known(header["gates"], [SENTENCE, DOCUMENT])
        gates = {name: Gate.read(container, name, len(source.vocabulary)) for name in header["gates"]}
        scalings = [(fading, strength) for fading, strength in header["scalings"]]
        topics = Topics.read(container, clusterings) if "topics" in header else None
        model = cls(
            main, words, clusterings, scalings, topics, header["remembers_unk"], gates, source.training
        )
        _ = model.scorer, model.session()  # They refuse a gate that does not fit the parts.
        return model

    def header(self) -> dict[str, Any]:
        return {
            **super().header(),
            "scalings": [list(scaling) for scaling in self.scalings],
            **({"topics": self.topics.shape} if self.topics else {}),
            "remembers_unk": self.remembers_unk,
            "gates": {name: gate.shape for name, gate in self.gates.items()},
        }

    def arrays(self, work: Workspace) -> dict[str, Array]:
        arrays = super().arrays(work) | (self.topics.arrays() if self.topics else {})
        for name, gate in self.gates.items():
            arrays |= gate.arrays(name)
        return arrays

    def check(self, container: Container, work: Workspace) -> None:
        super().check(container, work)
        if not all(piece.is_sound() for piece in (*self.gates.values(), self.topics) if piece):
            raise container.damaged("its gate's weights or its topics are out of range")
