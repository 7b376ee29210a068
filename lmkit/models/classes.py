"""The class n-gram model (Brown et al. 1992): p(w|h) = p(class of w | classes of h) p(w | class of w).

Its one part is a back-off model whose words are the classes. Classes 0 to 2 hold <unk>, <s> and </s>.
"""

from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats, Ids
from lmkit._core.scorers import ClassScorer
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor, Stored, farthest_from_one
from lmkit.ngrams import stored
from lmkit.ngrams.trie import Trie
from lmkit.runtime.workspace import Workspace
from lmkit.storage.container import Container
from lmkit.text.special import BOS, EOS, UNK
from lmkit.text.vocabulary import Vocabulary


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

    def _shares(self, classes: Ids) -> Floats:
        """Return p(w | class of w)."""
        with np.errstate(all="ignore"):
            return (self.frequencies / np.bincount(classes, self.frequencies)[classes]).astype(np.float32)

    def _first_words(self) -> Ids:
        """Return the most frequent word of each class. They ascend, as the classes are numbered so."""
        return np.unique(self.classes, return_index=True)[1].astype(np.uint32)

    def _new_scorer(self) -> ClassScorer:
        classes = np.minimum(self.classes, len(self.sequence.vocabulary) - 1)
        return ClassScorer(self.sequence.scorer, classes, self._shares(classes))

    def word_classes(self) -> dict[str, str]:
        words = np.argsort(self.classes[EOS + 1 :], kind="stable") + EOS + 1
        names = self.sequence.vocabulary
        return {self.vocabulary.word(word): names.word(int(self.classes[word])) for word in words.tolist()}

    def seen(self, work: Workspace) -> list[tuple[Trie, Vocabulary]]:
        return []  # Its n-grams are of classes.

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
                and (np.diff(self._first_words().astype(np.int64)) > 0).all()
                and 0 < self.frequencies.min() <= self.frequencies.max() <= 1
            ):
                raise container.damaged("its classes or their words' frequencies make no sense")

    def worst_sum(self, work: Workspace) -> tuple[float, Ids]:
        total, classes = self.sequence.worst_sum(work)
        context = self._first_words()[classes]
        return farthest_from_one([(total, context), (float(self.distribution(context).sum()), context)])
