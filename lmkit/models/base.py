"""The interface of every kind of model. Commands and the Python API are written once, against this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids, Lengths
from lmkit._core.scorers import Scorer
from lmkit.errors import UsageError
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Trie
from lmkit.runtime.immutable import immutable
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.special import BOS, EOS, MARKS, UNK
from lmkit.text.vocabulary import Vocabulary

_SAMPLED_CONTEXTS = 20  # per order
_RARE = 1.5  # times the probability of the median word
_LEAST_WORD = 1e-20  # A lower unigram probability is a file's way to write zero.
SUM_TOLERANCE = 1e-3  # ARPA files with four decimals are off by a tenth of this


def part_prefix(number: int) -> str:
    """Return the prefix of the arrays of a model's part, counting from 0."""
    return f"part.{number + 1}."


@immutable
class Stored:
    """A model's file, with what all kinds have in common already read from it."""

    container: Container
    vocabulary: Vocabulary
    training: dict[str, Any]
    parts: Sequence["Predictor"]


class Predictor(ABC):
    """A model: a vocabulary with its tokenizer, a description, and a scorer. Threads can share it.

    Its scorers must be safe whatever bytes its arrays hold. All else may assume that `check` has passed.
    """

    kind: ClassVar[str]
    rounding = 0.0  # the largest share by which quantisation has moved a probability

    def __init__(
        self,
        vocabulary: Vocabulary,
        sizes: list[int],
        training: dict[str, Any],
        parts: Sequence["Predictor"] = (),
    ) -> None:
        self.vocabulary = vocabulary
        self.sizes = sizes  # the number of n-grams of each order
        self.training = training  # how it was made, as strict JSON for `info` and zeros.py
        self.parts = parts  # the models that it is made of, which its file holds too

    @property
    def order(self) -> int:
        return len(self.sizes)

    @abstractmethod
    def _new_scorer(self) -> Scorer:
        """Return the scorer that takes each sentence by itself."""

    @cached_property
    def scorer(self) -> Scorer:
        """The static scorer: it does not follow the document, so threads can share it."""
        return self._new_scorer()

    def session(self) -> Scorer:
        """Return a scorer for one running text. It is a new one if the model follows the document."""
        return self.scorer

    def score(self, ids: Ids) -> tuple[Floats, Lengths]:
        """Return each token's static log10 probability, and the length of the n-gram that matched."""
        return self.scorer.score(ids)

    def distribution(self, context: Ids) -> Doubles:
        """Return every word's static probability after a context, which may be empty."""
        return self.scorer.distribution(self.scorer.state_after(context))

    def for_ranking(self) -> "Predictor":
        """Return the model, or an equal one that finds the likeliest next words faster. Call it each time."""
        return self

    def without_caches(self) -> "Predictor":
        """Return the model without the parts that reward a text for repeating itself."""
        return self

    @cached_property
    def log_unknown_share(self) -> float:
        """The log10 of the share of <unk>'s probability that belongs to one unknown word. It is at most 0.

        Where the vocabulary was limited, <unk> stands for many words and is a likely token. Whatever chooses
        between texts or models adds this to its score. An unknown word is then no more probable than the
        rarest known one: with no context, at the start of a sentence, and after another unknown word.
        It is 0 if <unk> is about as rare as most words, as it is if training never saw it.
        """
        if self.vocabulary.speller is not None:  # The spellings share out <unk>.
            return 0.0
        if self.parts and not any(part.log_unknown_share for part in self.parts):
            return 0.0
        share = 1.0
        for context in ([], [BOS], [UNK]):
            probs = self.distribution(np.array(context, np.uint32))
            words = probs[len(MARKS) :]
            words = words[words > _LEAST_WORD]
            if len(words) and _RARE * np.median(words) < probs[UNK] < math.inf:
                share = min(share, words.min() / probs[UNK])
        return math.log10(share)

    def word_classes(self) -> dict[str, str] | None:
        """Return each word's class, from the first part that has classes."""
        return next((found for part in self.parts if (found := part.word_classes()) is not None), None)

    def shares(self, ids: Ids, scorer: Scorer) -> list[tuple[str, Doubles]]:
        """Return each part's name and its share of each token's probability, if this is a mixture.

        `scorer` is a scorer of this model that has seen nothing yet. It is used up.
        """
        return []

    def for_backoff(self) -> "Predictor":
        """Return the model without what no back-off model can hold, such as a cache, and warn of that."""
        return self

    def to_backoff(self, work: Workspace) -> "Predictor | None":
        """Return a BackoffModel with the same static scores, or None. Other models are distilled."""
        return None

    def seen(self, work: Workspace) -> list[tuple[Trie, Vocabulary]]:
        """Return the n-grams of words that the model stores. Distillation starts from them."""
        exact = self.to_backoff(work)
        return exact.seen(work) if exact else [pair for part in self.parts for pair in part.seen(work)]

    def adapted(self, session: Scorer, work: Workspace) -> "Predictor":
        """Return a static model of the text that one of this model's sessions has seen."""
        raise UsageError(
            "this model's back-off form does not adapt to text; train one with `lmkit train-hpyd`, "
            "or use `lmkit mix` with a model of that text"
        )

    def excerpt(self, ids: Ids, work: Workspace) -> "Predictor":
        """Return a model that scores `ids` alike. A kind that can lie on disk returns only what they need."""
        return self

    def release_indexes(self) -> None:
        """Free what training built and scoring does not need."""
        for part in self.parts:
            part.release_indexes()

    @classmethod
    @abstractmethod
    def read(cls, source: Stored) -> "Predictor":
        """The inverse of header() and arrays(). Raise ValueError where they do not fit together."""

    def header(self) -> dict[str, Any]:
        header = {**stored.ngram_header(self.kind, self.vocabulary, self.sizes), "training": self.training}
        if self.parts:
            header["parts"] = [part.header() for part in self.parts]
        return header

    def arrays(self, work: Workspace) -> dict[str, Array]:
        """Return the file's arrays by name. A part that has the model's vocabulary does not repeat it."""
        arrays = stored.vocabulary_arrays(self.vocabulary)
        vocabulary_names = set(arrays)
        for number, part in enumerate(self.parts):
            shared = vocabulary_names if part.vocabulary.lexicon is self.vocabulary.lexicon else set()
            for name, array in part.arrays(work).items():
                if name not in shared:
                    arrays[part_prefix(number) + name] = array
        return arrays

    def check(self, container: Container, work: Workspace) -> None:
        """Refuse a file whose arrays pass their checksums but make no sense."""
        stored.check_vocabulary(container, self.vocabulary)
        for part in self.parts:
            part.check(container, work)

    def check_suffixes(self, container: Container, work: Workspace) -> None:
        """Refuse a file in which an n-gram lacks its suffix. This is too slow to be part of `check`."""
        for part in self.parts:
            part.check_suffixes(container, work)

    def _contexts(self) -> list[Ids]:
        """Return the contexts that `worst_sum` tries."""
        words = np.unique(np.linspace(BOS, len(self.vocabulary) - 1, _SAMPLED_CONTEXTS).astype(np.uint32))
        return [words[:n] for n in range(len(words) + 1)]

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        """Return the sum of a distribution that is farthest from one, and its context.

        This default tries some contexts of its own, and those that the parts find worst.
        """
        contexts = [context for context in self._contexts() if EOS not in context]
        sums = work.map(lambda context: float(self.distribution(context).sum()), contexts)
        found = list(zip(sums, contexts, strict=True))
        for part in self.parts:
            total, context = part.worst_sum(work)
            found.append((total, self.vocabulary.lexicon.translate(part.vocabulary.lexicon, 0)[context]))
        return farthest_from_one(found)


def farthest_from_one(sums: list[tuple[float, Ids]]) -> tuple[float, Ids]:
    return max(sums, key=lambda pair: abs(np.nan_to_num(pair[0] - 1, nan=np.inf)))


class TrieModel(Predictor):
    """A model whose values are columns over a trie."""

    def __init__(self, vocabulary: Vocabulary, trie: Trie, training: dict[str, Any]) -> None:
        super().__init__(vocabulary, trie.sizes, training)
        self.trie = trie

    def seen(self, work: Workspace) -> list[tuple[Trie, Vocabulary]]:
        return [(self.trie, self.vocabulary)]

    def release_indexes(self) -> None:
        for level in self.trie.levels[1:]:
            level.suffix = None

    def arrays(self, work: Workspace) -> dict[str, Array]:
        return super().arrays(work) | stored.trie_arrays(self.trie, work)

    def check(self, container: Container, work: Workspace) -> None:
        stored.check_ngrams(container, self.vocabulary, self.trie, work)

    def check_suffixes(self, container: Container, work: Workspace) -> None:
        stored.check_suffixes(container, self.trie, work)

    def _contexts(self) -> list[Ids]:
        """Return contexts of each order, spread over the trie."""
        contexts = [np.zeros(0, np.uint32)]
        for k, size in enumerate(self.sizes[:-1]):
            nodes = np.unique(np.linspace(0, size - 1, min(size, _SAMPLED_CONTEXTS)).astype(np.int64))
            contexts += [self.trie.rows(k, node, node + 1)[:, 0].copy() for node in nodes.tolist()]
        return contexts
