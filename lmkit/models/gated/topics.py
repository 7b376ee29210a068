"""The topics of a gated mixture. They scale a word's probability within its class:

    p(w|c, h) = u(w) / sum_(v in c) u(v),  where  u(w) = f(w) sum_t theta_t lift(w, t)
    theta_t   = p(t) (1 + sum_d 0.95^d lift(the topical word d before the latest, t))^2

f is the relative frequency, and lift(w, t) = p(t|w) / p(t).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmkit._core.arrays import Array, Floats
from lmkit._core.gated import n_topics
from lmkit.models.classes import ClassModel
from lmkit.runtime.arguments import check_integer
from lmkit.storage.container import Container


@dataclass(frozen=True)
class Topics:
    first_word: int  # The words before it are too frequent to be topical.
    priors: Floats
    lifts: Floats  # a row for each word
    class_lifts: list[Floats]  # for the first few clusterings: each class's sum of f(w) lift(w, t)

    @property
    def shape(self) -> dict[str, int]:
        """What the header says of them."""
        return {"first_word": self.first_word, "clusterings": len(self.class_lifts)}

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {"topic.prior": self.priors, "topic.lift": self.lifts}
        return arrays | {f"topic.class_lift.{n}": lifts for n, lifts in enumerate(self.class_lifts, 1)}

    @classmethod
    def read(cls, container: Container, clusterings: Sequence[ClassModel]) -> "Topics":
        shape, n_words = container.header["topics"], len(clusterings[0].vocabulary)
        container.require_known(shape, ["first_word", "clusterings"])
        check_integer("the first topical word", shape["first_word"], 1, n_words)
        check_integer("the clusterings with topics", shape["clusterings"], 1, len(clusterings))
        class_lifts = [
            container.array(f"topic.class_lift.{n}", "f4", shape=(len(model.sequence.vocabulary), n_topics))
            for n, model in enumerate(clusterings[: shape["clusterings"]], 1)
        ]
        priors = container.array("topic.prior", "f4", shape=(n_topics,))
        lifts = container.array("topic.lift", "f4", shape=(n_words, n_topics))
        return cls(shape["first_word"], priors, lifts, class_lifts)

    def is_sound(self) -> bool:
        with np.errstate(invalid="ignore"):
            return all(0 < array.min() <= array.max() < 1e9 for array in self.arrays().values())
