"""The interface of every kind of model. Commands and the Python API are written once, against this."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths, Nodes
from lmkit.errors import UsageError
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import EOS, Vocabulary

if TYPE_CHECKING:
    from lmkit.models.backoff import BackoffModel

_SAMPLED_CONTEXTS = 20  # an order


class RunningScorer(Protocol):
    """Causal scoring of running text: what was scored so far shapes what comes next."""

    def score(self, ids: Ids, breaks: Nodes) -> tuple[Floats, Lengths]:
        """As Predictor.score, for the next whole sentences. A document starts at each offset in `breaks`."""

    def distribution(self, context: Ids) -> Doubles:
        """As Predictor.distribution, in the document so far. It leaves the session as it is."""


class Session(RunningScorer, Protocol):
    """The RunningScorer of a model that adapts."""

    def to_backoff(self, work: Workspace) -> "BackoffModel":
        """Return the model as it has adapted to all the text so far, in back-off form."""


class Predictor(ABC):
    """A model. It never changes, so threads can share it.

    Scoring must be safe whatever bytes its arrays hold. All else may assume that `check` has passed.
    """

    kind: ClassVar[str]
    safe_distribution: ClassVar[bool] = False  # `distribution` too is safe before `check`
    rounding = 0.0  # the largest share by which quantisation has moved a probability

    def __init__(self, vocabulary: Vocabulary, trie: Trie, training: dict[str, Any]) -> None:
        self.vocabulary, self.trie = vocabulary, trie
        self.training = training  # strict JSON for `info`, starting with "method"; nothing reads it back

    @abstractmethod
    def score(self, ids: Ids) -> tuple[Floats, Lengths]:
        """Return each token's log10 probability and the length of the longest n-gram that matched.

        <s> and NO_WORD start a new context; both results are 0 there. Holds no GIL while it works.
        """

    @abstractmethod
    def distribution(self, context: Ids) -> Doubles:
        """Return every word's probability after `context`, which may be empty. That of <s> is 0."""

    @abstractmethod
    def to_backoff(self, work: Workspace) -> "BackoffModel":
        """Return the model in back-off form. Where that approximates, say so in one warning."""

    def to_larger_backoff(self, size: int, work: Workspace) -> "BackoffModel":
        """As to_backoff, adding the most useful n-grams that the trie lacks, up to `size` in all."""
        raise UsageError("this model has no further n-grams to add; only PLRE models take a size")

    def session(self) -> Session | None:
        """Return a new session if the model adapts to the document."""
        return None

    @classmethod
    @abstractmethod
    def read(cls, container: Container, vocabulary: Vocabulary, training: dict[str, Any]) -> "Predictor":
        """The inverse of header() and arrays(). Raise ValueError where they do not fit together."""

    def header(self) -> dict[str, Any]:
        return {**stored.ngram_header(self.kind, self.vocabulary, self.trie), "training": self.training}

    def arrays(self, work: Workspace) -> dict[str, Array]:
        return {**stored.vocabulary_arrays(self.vocabulary), **stored.trie_arrays(self.trie, work)}

    def check(self, container: Container, work: Workspace) -> None:
        """Refuse a file whose arrays pass their checksums but make no sense."""
        stored.check_ngrams(container, self.vocabulary, self.trie, work)

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        """Return the sum of a distribution that is farthest from one, and its context.

        This default tries contexts of each order, spread over the trie.
        """
        contexts = [np.zeros(0, np.uint32)]
        for k, size in enumerate(self.trie.sizes[:-1]):
            nodes = np.unique(np.linspace(0, size - 1, min(size, _SAMPLED_CONTEXTS)).astype(np.int64))
            contexts += [self.trie.rows(k, node, node + 1)[:, 0].copy() for node in nodes.tolist()]
        contexts = [context for context in contexts if EOS not in context]
        sums = np.array(work.map(lambda context: self.distribution(context).sum(), contexts))
        worst = int(np.argmax(np.abs(sums - 1)))
        return float(sums[worst]), contexts[worst]


def static_form(model: Predictor) -> Predictor:
    """A model that adapts may keep, as `static`, a plainer one that gives its scores without a session."""
    return getattr(model, "static", model)
