"""The parts of an ensemble, trained on one text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmkit._core.arrays import Ids
from lmkit.counting.counts import NgramCounts
from lmkit.counting.sort import count_ngrams
from lmkit.estimators.base import Job
from lmkit.estimators.classes.estimate import class_model, class_vocabulary
from lmkit.estimators.classes.exchange import Neighbours, exchange, first_classes
from lmkit.estimators.ensemble.plan import Clustering
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.estimators.plre import LowRankEnsemble
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor
from lmkit.models.classes import ClassModel
from lmkit.models.gated.gate import Gate
from lmkit.models.gated.model import GatedModel
from lmkit.runtime.messages import progress, silenced
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import UNK, Vocabulary

_PASSES = 4


def counts_of(ids: Ids, vocabulary: Vocabulary, order: int, work: Workspace) -> NgramCounts:
    return NgramCounts(vocabulary, *count_ngrams(ids, len(vocabulary), order, work))


def stored_bytes(model: Predictor, work: Workspace) -> int:
    """Return the size of a part's arrays, without the vocabulary that all parts share."""
    return sum(
        array.nbytes for name, array in model.arrays(work).items() if not name.startswith("vocabulary.")
    )


def find_classes(job: Job, plan: Sequence[Clustering], earlier: Sequence[Ids] = ()) -> list[Ids]:
    """Return each clustering's classes. Those that were found on most of the text need just one more pass."""
    n_words = len(job.counts.vocabulary)
    neighbours = {power: Neighbours.of(job.counts, power) for power in {one.power for one in plan}}

    def find(j: int) -> Ids:
        start = earlier[j] if earlier else first_classes(n_words, plan[j].size, [*divmod(job.seed, 2**32), j])
        return exchange(neighbours[plan[j].power], start, 1 if earlier else _PASSES, Workspace(1))

    largest_first = sorted(range(len(plan)), key=lambda j: -plan[j].size)
    found = {}
    with progress("finding classes", len(plan), "clustering") as bar:
        for j, classes in zip(largest_first, job.work.stream(find, largest_first), strict=True):
            found[j] = classes
            bar.advance()
    return [found[j] for j in range(len(plan))]


@dataclass(frozen=True)
class Parts:
    main: Predictor
    words: BackoffModel
    clusterings: list[ClassModel]
    plan: Sequence[Clustering]
    seen: np.ndarray  # which words the text has

    @classmethod
    def train(cls, job: Job, ids: Ids, plan: Sequence[Clustering], classes: Sequence[Ids]) -> "Parts":
        """`job` has the counts of `ids`."""
        job = replace(job, valid=None)
        with silenced():  # The gate makes up for discounts that fall back on fixed values.
            main, words = LowRankEnsemble().estimate(job), ModifiedKneserNey().estimate(job)
        main.release_indexes()
        clusterings = []
        for one, own in zip(plan, classes, strict=True):
            counts = counts_of(job.work.gather(own, ids), class_vocabulary(own), one.order, job.work)
            clusterings.append(class_model(job, own, counts))
            clusterings[-1].release_indexes()
        return cls(main, words, clusterings, plan, job.counts.columns[0] > 0)

    def model(self, gates: dict[str, Gate]) -> GatedModel:
        scalings = [one.scaling for one in self.plan]
        return GatedModel(self.main, self.words, self.clusterings, scalings, bool(self.seen[UNK]), gates, {})
