"""Class n-gram models (Brown et al. 1992), with classes that are given or found by the exchange algorithm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lmkit._core.arrays import Ids
from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.classes.estimate import class_counts, class_model, class_vocabulary
from lmkit.estimators.classes.exchange import Neighbours, exchange, first_classes
from lmkit.estimators.classes.given import ClassMap, given_classes
from lmkit.estimators.count_pruning import check_thresholds
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.models.classes import ClassModel
from lmkit.runtime.arguments import check_integer, check_optional_path
from lmkit.runtime.defaults import CLASS_PASSES, DEFAULT_CLASSES
from lmkit.runtime.memory import require_memory
from lmkit.storage.streams import Path
from lmkit.text.special import MARKS

MAX_CLASSES = 30_000  # The algorithm keeps a table of all pairs of classes.


@dataclass(frozen=True)
class ClassNgrams(Estimator):
    classes: int | None = None
    class_map: Path | Mapping[str, Any] | ClassMap | None = None
    passes: int | None = None
    prune: Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.classes is not None:
            check_integer("classes", self.classes, 1, MAX_CLASSES)
        if self.passes is not None:
            check_integer("passes", self.passes, 1)
        if not isinstance(self.class_map, (Mapping, ClassMap)):
            check_optional_path("class_map", self.class_map)
        if self.class_map is not None and (self.classes or self.passes):
            raise UsageError(
                "--class-map gives the classes, and --classes and --passes find them; choose one"
            )
        check_thresholds(self.prune)
        if self.prune and self.prune[0]:
            raise UsageError("pruning a class would leave its words out; make the first threshold 0")

    def with_files_read(self, encoding: str | None) -> "ClassNgrams":
        if self.class_map is None or isinstance(self.class_map, ClassMap):
            return self
        return replace(self, class_map=ClassMap.read(self.class_map, encoding))

    def words(self) -> list[bytes]:
        return (
            sorted({word for word, _ in self.class_map.pairs}) if isinstance(self.class_map, ClassMap) else []
        )

    def check_order(self, order: int) -> None:
        ModifiedKneserNey(prune=self.prune).check_order(order)
        if order < 2 and self.class_map is None:
            raise UsageError("classes are found from bigrams; give an order of at least 2")

    def _found_classes(self, job: Job) -> Ids:
        n_words, n_bigrams = job.counts.trie.sizes[:2]
        size = max(1, min(self.classes or DEFAULT_CLASSES, n_words - len(MARKS)))
        require_memory(24 * size**2 + 48 * n_bigrams, "finding the classes", "give fewer --classes")
        start = first_classes(n_words, size, list(divmod(job.seed, 2**32)))
        return exchange(Neighbours.of(job.counts), start, self.passes or CLASS_PASSES, job.work)

    def estimate(self, job: Job) -> ClassModel:
        if isinstance(self.class_map, ClassMap):
            classes, names = given_classes(self.class_map, job.counts)
        else:
            classes, names = self._found_classes(job), None
        counts = class_counts(job.counts, classes, class_vocabulary(classes, names), job.work)
        model = class_model(job, classes, counts, self.prune)
        if self.class_map is None:
            model.training["seed"] = job.seed
        return model
