"""The ensemble: PLRE, Kneser-Ney, class models, topics and caches, under a gate fitted on held-out text.

Without validation text, the parts are first trained without some stretches of the training text, on which the
gate is then fitted. The parts are trained again on all of it, and keep that gate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Ids
from lmkit._core.gated import GatedScorer
from lmkit.counting.counts import counts_of
from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.ensemble.fitting import Schedule, documents_of, fit_gate, stretches
from lmkit.estimators.ensemble.parts import Parts, find_classes, stored_bytes, topic_bytes
from lmkit.estimators.ensemble.plan import Clustering, clusterings_for
from lmkit.models.gated.gate import Evidence, Gate
from lmkit.models.gated.model import DOCUMENT, SENTENCE, GatedModel
from lmkit.runtime.defaults import ENSEMBLE_ORDER
from lmkit.runtime.workspace import Workspace
from lmkit.text.special import UNK

_HELD_OUT_SHARE = 1 / 8
_MOST_HELD_OUT = 400_000  # tokens
_ENOUGH = 30_000  # tokens of validation text; less is topped up from the training text
_OWN_VECTORS = 300  # The gate has a vector for each of the most frequent words; others share their class's.


def _fit_gates(
    parts: Parts, documents: list[Ids], names: list[str], job: Job
) -> tuple[dict[str, Gate], Doubles]:
    """Return the gates, and each part's mean weight under the last of them."""
    model, classes = parts.model({}), parts.clusterings[0].classes
    tables, words = model.tables, np.arange(len(classes))
    rows = (1 + np.where(words < _OWN_VECTORS, words, min(_OWN_VECTORS, len(words)) + classes)).astype(
        np.uint32
    )
    # In new text, a word that the parts were not trained on would be unknown.
    documents = [np.where(parts.seen[ids], ids, np.uint32(UNK)) for ids in documents]

    def fit(name: str) -> tuple[Gate, Doubles]:
        pieces = [Evidence.of(GatedScorer(tables, None, name == DOCUMENT), ids) for ids in documents]
        evidence = Evidence.joined(pieces)
        del pieces
        gate = fit_gate(evidence, rows, list(divmod(job.seed, 2**32)), Schedule())
        masses = (gate.weights(evidence) * evidence.masses).sum(axis=0, keepdims=True, dtype=np.float64)
        return gate, model.by_part(masses)[0] / max(1, len(evidence))

    fitted = job.work.map(fit, names)
    return {name: gate for name, (gate, _) in zip(names, fitted, strict=True)}, fitted[-1][1]


def _describe_parts(model: GatedModel, weights: Doubles, work: Workspace) -> list[dict[str, Any]]:
    sizes = [stored_bytes(part, work) for part in model.parts]
    sizes += [topic_bytes(model.topics), 0] if model.topics else [0]
    return [
        {"name": name, "weight": round(weight, 4), "bytes": size}
        for name, weight, size in zip(model.part_names, weights.tolist(), sizes, strict=True)
    ]


@dataclass(frozen=True)
class GatedEnsemble(Estimator):
    needs_text = True
    removes_copies = True
    default_order = ENSEMBLE_ORDER

    static: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.static, (bool, np.bool_)):
            raise UsageError(f"static is True or False, not {self.static!r}")

    def check_order(self, order: int) -> None:
        if order < 2:
            raise UsageError("an ensemble needs an order of at least 2; for unigrams use `lmkit train-mkn`")

    def estimate(self, job: Job) -> GatedModel:
        corpus, order = job.corpus, job.counts.trie.order
        assert corpus is not None
        plan: Sequence[Clustering] = clusterings_for(job.counts.trie.sizes, len(corpus.ids))
        names = [SENTENCE] if self.static else [SENTENCE, DOCUMENT]
        documents = [] if job.valid is None else documents_of(job.valid, stretches(job.valid, _MOST_HELD_OUT))
        wanted = min(int(_HELD_OUT_SHARE * len(corpus.ids)), _MOST_HELD_OUT)
        held_out = stretches(corpus, wanted if sum(map(len, documents)) < min(wanted, _ENOUGH) else 0)
        if held_out.any() and not held_out.all():
            documents += documents_of(corpus, held_out)
            rest = corpus.ids[~held_out]
            first = replace(job, counts=counts_of(rest, corpus.vocabulary, order, job.work))
            parts = Parts.train(first, rest, plan, find_classes(first, plan))
            gates, weights = _fit_gates(parts, documents, names, job)
            plan, classes = parts.plan, [model.classes for model in parts.clusterings]
            has_topics = parts.topics is not None
            del first, rest, parts
            parts = Parts.train(
                job, corpus.ids, plan, find_classes(job, plan, classes), fixed=True, has_topics=has_topics
            )
        else:
            parts = Parts.train(job, corpus.ids, plan, find_classes(job, plan))
            # A text of a sentence or two has nothing to spare, and gets a gate that has hardly moved.
            gates, weights = _fit_gates(parts, documents or [corpus.ids[:2]], names, job)
        model = parts.model(gates)
        model.training.update(
            parts=_describe_parts(model, weights, job.work),
            static=bool(self.static),
            gate_tokens=sum(map(len, documents)),
            seed=job.seed,
        )
        return model
