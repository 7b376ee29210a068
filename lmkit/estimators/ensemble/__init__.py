"""The ensemble: PLRE, Kneser-Ney, class models and caches, under a gate that is fitted on held-out text.

Without validation text, the parts are first trained without some stretches of the training text, on which the
gate is then fitted. The parts are trained again on all of it, and keep that gate.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Ids
from lmkit._core.gated import GatedScorer
from lmkit.errors import UsageError
from lmkit.estimators.base import Estimator, Job
from lmkit.estimators.ensemble.fitting import Schedule, fit_gate
from lmkit.estimators.ensemble.held_out import documents_of, stretches
from lmkit.estimators.ensemble.parts import Parts, counts_of, find_classes, stored_bytes
from lmkit.estimators.ensemble.plan import clusterings_for
from lmkit.models.gated.gate import Evidence, Gate
from lmkit.models.gated.model import DOCUMENT, SENTENCE, GatedModel
from lmkit.runtime.defaults import ENSEMBLE_ORDER
from lmkit.runtime.workspace import Workspace
from lmkit.text.vocabulary import UNK

_HELD_OUT_SHARE = 1 / 8
_MOST_HELD_OUT = 400_000  # tokens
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
    sizes = [*(stored_bytes(part, work) for part in model.parts), 0]
    return [
        {"name": name, "weight": round(weight, 4), "bytes": size}
        for name, weight, size in zip(model.part_names, weights.tolist(), sizes, strict=True)
    ]


@dataclass(frozen=True)
class GatedEnsemble(Estimator):
    needs_text = True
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
        plan = clusterings_for(len(corpus.vocabulary), order)
        names = [SENTENCE] if self.static else [SENTENCE, DOCUMENT]
        if job.valid is not None:
            parts = Parts.train(job, corpus.ids, plan, find_classes(job, plan))
            whole = len(job.valid.ids) <= _MOST_HELD_OUT
            held_out = np.ones(len(job.valid.ids), bool) if whole else stretches(job.valid, _MOST_HELD_OUT)
            gates, weights = _fit_gates(parts, documents_of(job.valid, held_out), names, job)
        else:
            held_out = stretches(corpus, min(int(_HELD_OUT_SHARE * len(corpus.ids)), _MOST_HELD_OUT))
            if held_out.all() or not held_out.any():  # The text is a sentence or two.
                rest, documents = corpus.ids, [corpus.ids[:2]]
            else:
                rest, documents = corpus.ids[~held_out], documents_of(corpus, held_out)
            first = replace(job, counts=counts_of(rest, corpus.vocabulary, order, job.work))
            classes = find_classes(first, plan)
            gates, weights = _fit_gates(Parts.train(first, rest, plan, classes), documents, names, job)
            del first, rest
            parts = Parts.train(job, corpus.ids, plan, find_classes(job, plan, classes))
        model = parts.model(gates)
        model.training.update(
            parts=_describe_parts(model, weights, job.work),
            static=bool(self.static),
            gate_tokens=int(held_out.sum()),
            seed=job.seed,
        )
        return model
