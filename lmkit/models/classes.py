"""The class n-gram model (Brown et al. 1992): p(w|h) = p(class of w | classes of h) p(w | class of w).

Its one part is a back-off model whose words are the classes. Classes 0 to 2 hold <unk>, <s> and </s>.
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Doubles, Floats, Ids
from lmkit._core.classes import ClassScorer
from lmkit.errors import UsageError
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor, Stored, farthest_from_one
from lmkit.ngrams import stored
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.vocabulary import BOS, EOS, UNK, Vocabulary


class ClassModel(Predictor):
    kind = "class"

    def __init__(
        self,
        vocabulary: Vocabulary,
        sequence: BackoffModel,
        classes: Ids,
        frequencies: Floats,
        training: dict[str, Any],
    ) -> None:
        super().__init__(vocabulary, [len(vocabulary), *sequence.sizes[1:]], training, [sequence])
        self.sequence = sequence
        self.classes = classes  # of each word
        self.frequencies = frequencies  # each word's share of the training text; all are above 0

    def class_frequencies(self, classes: Ids) -> Doubles:
        """Return the sum of the frequencies in each class, given a copy of `self.classes`."""
        if classes.max() >= len(self.sequence.vocabulary):
            raise ValueError("a word's class is not in the model of the classes")
        return np.bincount(classes, self.frequencies, len(self.sequence.vocabulary))  # type: ignore[return-value]

    def _new_scorer(self) -> ClassScorer:
        classes = np.array(self.classes)
        with np.errstate(all="ignore"):
            shares = (self.frequencies / self.class_frequencies(classes)[classes]).astype(np.float32)
        return ClassScorer(self.sequence.scorer, classes, shares)

    def members(self) -> dict[str, list[str]]:
        """Return the words of each class, the most frequent first, without the special tokens."""
        members: dict[str, list[str]] = {}
        for word in (np.argsort(self.classes[EOS + 1 :], kind="stable") + EOS + 1).tolist():
            name = self.sequence.vocabulary.word(int(self.classes[word]))
            members.setdefault(name, []).append(self.vocabulary.word(word))
        return members

    def to_backoff(self, work: Workspace) -> Predictor:
        raise UsageError("a class model holds no n-grams of words, so it has no back-off form")

    @classmethod
    def read(cls, source: Stored) -> "ClassModel":
        (sequence,), shape = source.parts, (len(source.vocabulary),)
        if not isinstance(sequence, BackoffModel) or len(sequence.vocabulary) > len(source.vocabulary):
            raise ValueError("the model of the classes is not a back-off model of classes")
        classes = source.container.array("class", "u4", shape=shape)
        frequencies = source.container.array("frequency", "f4", shape=shape)
        if classes.max() >= len(sequence.vocabulary):
            raise ValueError("a word's class is not in the model of the classes")
        return cls(source.vocabulary, sequence, classes, frequencies, source.training)

    def arrays(self, work: Workspace) -> dict[str, Array]:
        return super().arrays(work) | {"class": self.classes, "frequency": self.frequencies}

    def check(self, container: Container, work: Workspace) -> None:
        stored.check_vocabulary(container, self.vocabulary)
        self.sequence.check(container, work)
        sizes = np.bincount(self.classes, minlength=len(self.sequence.vocabulary))
        with np.errstate(invalid="ignore"):
            if not (
                self.classes[: EOS + 1].tolist() == [UNK, BOS, EOS]
                and sizes[BOS] == sizes[EOS] == 1 <= sizes.min()
                and 0 < self.frequencies.min() <= self.frequencies.max() <= 1
            ):
                raise container.damaged("its classes or their words' frequencies make no sense")

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        total, classes = self.sequence.worst_sum(work)
        first_words = np.unique(self.classes, return_index=True)[1].astype(np.uint32)
        context = first_words[classes]
        return farthest_from_one([(total, context), (float(self.distribution(context).sum()), context)])
