"""What every smoothing method takes and gives."""

from dataclasses import dataclass
from typing import ClassVar

from lmkit.corpus.tokens import Corpus
from lmkit.counting.counts import NgramCounts
from lmkit.models.base import Predictor
from lmkit.runtime.workspace import Workspace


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
    removes_copies: ClassVar[bool] = False  # It holds out some of the text, so it gets that without copies.
    default_order: ClassVar[int | None] = None  # if it is not that of all methods

    def with_files_read(self, encoding: str | None) -> "Estimator":
        """Read the files that the options name before the text, so that a fault in one shows at once."""
        return self

    def words(self) -> list[bytes]:
        """Return words that belong in the model even if the text lacks them."""
        return []

    def check_order(self, order: int) -> None:
        """Refuse an order that the method or its options rule out."""

    def check_outputs(self) -> None:
        """Refuse a file that the method would write, if it cannot be written or is among the inputs."""

    def estimate(self, job: Job) -> Predictor:
        """Return the model. The caller adds the method's name and the corpus's size to its `training`."""
        raise NotImplementedError
