"""The parts of an ensemble, trained on one text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lmkit._core.arrays import Ids, Mask
from lmkit.counting.counts import counts_of
from lmkit.estimators.base import Job
from lmkit.estimators.classes.estimate import class_model, class_vocabulary
from lmkit.estimators.classes.exchange import Neighbours, exchange, first_classes
from lmkit.estimators.ensemble.plan import Clustering
from lmkit.estimators.ensemble.topics import find_topics, has_enough_words
from lmkit.estimators.kneser_ney import ModifiedKneserNey
from lmkit.estimators.plre import LowRankEnsemble
from lmkit.models.backoff import BackoffModel
from lmkit.models.base import Predictor
from lmkit.models.classes import ClassModel
from lmkit.models.gated.gate import Gate
from lmkit.models.gated.model import GatedModel
from lmkit.models.gated.topics import Topics
from lmkit.runtime.messages import progress, silenced
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import UNK

_PASSES = 5
_FILE_SIZE = 7.5  # the most that the parts take, in units of the Kneser-Ney model
_TOPIC_CLUSTERINGS = 2  # whose words the topics scale
_SMALL_FILE = 1 << 20  # bytes, which are always allowed


def stored_bytes(model: Predictor, work: Workspace) -> int:
    """Return the size of a part's arrays, without the vocabulary that all parts share."""
    return sum(
        array.nbytes for name, array in model.arrays(work).items() if not name.startswith("vocabulary.")
    )


def topic_bytes(topics: Topics | None) -> int:
    return sum(array.nbytes for array in topics.arrays().values()) if topics else 0


def find_classes(job: Job, plan: Sequence[Clustering], earlier: Sequence[Ids] = ()) -> list[Ids]:
    """Return each clustering's classes. Those that were found on most of the text need just one more pass."""
    n_words = len(job.counts.vocabulary)
    neighbours = {skips: Neighbours.of(job.counts, skips) for skips in {one.skips for one in plan}}

    def find(j: int) -> Ids:
        start = earlier[j] if earlier else first_classes(n_words, plan[j].size, [*divmod(job.seed, 2**32), j])
        return exchange(neighbours[plan[j].skips], start, 1 if earlier else _PASSES, Workspace(1))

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
    topics: Topics | None
    seen: Mask  # which words the text has

    @classmethod
    def train(
        cls,
        job: Job,
        ids: Ids,
        plan: Sequence[Clustering],
        classes: Sequence[Ids],
        fixed: bool = False,
        has_topics: bool = True,
    ) -> "Parts":
        """`job` has the counts of `ids`. Class models are left out once the file is full, and topics if the
        text is too small for them, unless a gate has `fixed` which parts there are.
        """
        job, work = replace(job, valid=None), job.work
        with silenced():  # The gate makes up for discounts that fall back on fixed values.
            main, words = LowRankEnsemble().estimate(job), ModifiedKneserNey().estimate(job)
        main.release_indexes()
        room = max((_FILE_SIZE - 1) * stored_bytes(words, work), _SMALL_FILE) - stored_bytes(main, work)
        clusterings: list[ClassModel] = []
        topics = None
        for one, own in zip(plan, classes, strict=True):
            model = class_model(
                job, own, counts_of(work.gather(own, ids), class_vocabulary(own), one.order, work)
            )
            model.release_indexes()
            room -= stored_bytes(model, work)
            if room < 0 and clusterings and not fixed:
                break
            clusterings.append(model)
            if len(clusterings) == min(_TOPIC_CLUSTERINGS, len(plan)) and has_topics:
                if not fixed and not has_enough_words(ids, model.frequencies):
                    continue
                topics = find_topics(ids, clusterings, job.seed, work)
                room -= topic_bytes(topics)
        return cls(main, words, clusterings, plan[: len(clusterings)], topics, job.counts.columns[0] > 0)

    def model(self, gates: dict[str, Gate]) -> GatedModel:
        scalings = [one.scaling for one in self.plan]
        return GatedModel(
            self.main, self.words, self.clusterings, scalings, self.topics, bool(self.seen[UNK]), gates, {}
        )
