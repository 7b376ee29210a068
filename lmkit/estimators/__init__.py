"""Smoothing methods: counts in, a model out."""

from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, ClassVar

from lmkit.corpus.tokens import Corpus
from lmkit.counting.counts import NgramCounts
from lmkit.errors import UsageError
from lmkit.models.base import Predictor
from lmkit.runtime.workspace import Workspace

# Each method's module in this package, and its Estimator there.
METHODS = {
    "kn": ("kneser_ney", "KneserNey"),
    "mkn": ("kneser_ney", "ModifiedKneserNey"),
    "hpy": ("pitman_yor", "PitmanYor"),
    "plre": ("plre", "LowRankEnsemble"),
    "hpyd": ("hpyd", "TopicPitmanYor"),
}


@dataclass(frozen=True)
class Job:
    """What an estimator works on."""

    counts: NgramCounts
    corpus: Corpus | None  # the training text, if the estimator needs it
    valid: Corpus | None  # held-out text in the same ids, to tune on
    seed: int
    work: Workspace


@dataclass(frozen=True)
class Estimator:
    """A method. Its fields are its options in `lmkit.train`, checked in __post_init__."""

    needs_text: ClassVar[bool] = False
    streams: ClassVar[bool] = False  # It works on columns that are on disk; others call require_memory.

    def check_order(self, order: int) -> None:
        """Refuse an order that the method or its options rule out."""

    def check_outputs(self, inputs: list[Any]) -> None:
        """Refuse a file that the method would write, if it cannot be written or is among the inputs."""

    def estimate(self, job: Job) -> Predictor:
        """Return the model. The caller adds the method's name and the corpus's size to its `training`."""
        raise NotImplementedError


def estimator_for(method: str, options: dict[str, Any]) -> Estimator:
    if method not in METHODS:
        raise UsageError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    module, name = METHODS[method]
    kind = getattr(import_module(f"{__name__}.{module}"), name)
    known = [field.name for field in fields(kind)]
    for option in options:
        if option not in known:
            raise UsageError(
                f"the method {method!r} has no option {option!r}; its own are {', '.join(known)}"
            )
    return kind(**options)
