"""Fit a gate to held-out text, by Adam (Kingma and Ba 2015) on the log likelihood.

With weights g_i = 10^(z_i), a token's loss is -ln(sum_i g_i t_i) + ln(sum_i g_i m_i). So its gradient by z_i
is ln 10 times the term's share before the word is seen, less its share after.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmkit._core import gated as kernel
from lmkit._core.arrays import Floats, Ids, Mask, Nodes
from lmkit._core.estimators import adam_step, sums_by_row
from lmkit.corpus.tokens import Corpus
from lmkit.models.gated.gate import Evidence, Gate
from lmkit.text.special import BOS

_STRETCH = 6000  # tokens; long enough to fill the caches, and to hold whole articles


@dataclass(frozen=True)
class Schedule:
    hidden: tuple[int, ...] = (32,)
    epochs: int = 5
    batch: int = 256
    rate: float = 3e-3  # at the start; it falls to 0 in a straight line
    decay: float = 0.1  # of the layers' weights at each step, times the rate
    vector_decay: float = 0.1


def _first_gate(
    evidence: Evidence, rows: Ids, hidden: tuple[int, ...], random: np.random.RandomState
) -> Gate:
    """Return a gate that gives nearly the same weights everywhere."""
    n_terms = evidence.terms.shape[1]
    widths = [evidence.features.shape[1], *hidden, -(-n_terms // kernel.columns) * kernel.columns]
    layers = []
    for inner, width in pairwise(widths):
        layer = np.zeros((inner + 1, width), np.float32)
        layer[:-1] = random.uniform(-1, 1, (inner, width)) / np.sqrt(inner)
        layers.append(layer)
    layers[-1] *= 0.1
    layers[-1][-1, 0] = 0.7  # The main model starts with five times the weight of another.
    return Gate(layers, np.zeros((kernel.seen_words, int(rows.max()) + 1, widths[1]), np.float32), rows)


def _gradients(gate: Gate, batch: Evidence) -> list[Floats]:
    """Return the gradient of the batch's loss by each layer and by the vectors, but for a constant factor."""
    rows = gate.rows_of(batch.words)
    values = gate.activations(batch.features, rows)
    n_terms = batch.terms.shape[1]
    weights = kernel.weights_of(values[-1])[:, :n_terms]
    before, after = weights * batch.masses, weights * batch.terms
    error = np.zeros_like(values[-1])
    error[:, :n_terms] = before / before.sum(axis=1, keepdims=True) - after / after.sum(axis=1, keepdims=True)
    gradients: list[Floats] = []
    for k in range(len(gate.layers) - 1, -1, -1):
        gradients.insert(0, np.vstack([kernel.product(values[k].T, error), error.sum(axis=0)]))
        if k:
            error = kernel.product(error, np.ascontiguousarray(gate.layers[k][:-1].T)) * (values[k] > 0)
    return [*gradients, sums_by_row(error, rows, gate.vectors.shape[1])]


def fit_gate(evidence: Evidence, rows: Ids, seed: list[int], schedule: Schedule) -> Gate:
    """Return the gate for some evidence. `rows` says which words share a vector."""
    random = np.random.RandomState(seed)
    mean = evidence.features.mean(axis=0, dtype=np.float64).astype(np.float32)
    spread = np.maximum(evidence.features.std(axis=0, dtype=np.float64), 0.1).astype(np.float32)
    evidence = Evidence((evidence.features - mean) / spread, evidence.words, evidence.masses, evidence.terms)
    gate = _first_gate(evidence, rows, schedule.hidden, random)
    parameters = [*gate.layers, gate.vectors]
    decays = [schedule.decay] * len(gate.layers) + [schedule.vector_decay]
    moments = [np.zeros((2, array.size), np.float32) for array in parameters]
    steps_an_epoch = -(-len(evidence) // schedule.batch)
    steps = schedule.epochs * steps_an_epoch
    for step in range(steps):
        if step % steps_an_epoch == 0:
            batches = np.array_split(random.permutation(len(evidence)), steps_an_epoch)
        gradients = _gradients(gate, evidence.select(batches[step % steps_an_epoch]))
        rate = schedule.rate * (1 - step / steps)
        for array, gradient, own, decay in zip(parameters, gradients, moments, decays, strict=True):
            adam_step(array.reshape(-1), gradient.reshape(-1), own, rate, decay)
    first = gate.layers[0]
    first[:-1] /= spread[:, None]
    first[-1] -= kernel.product(mean[None], first[:-1])[0]
    return gate


def _nearest(places: Nodes, wanted: Nodes) -> Nodes:
    after = np.clip(places.searchsorted(wanted), 1, len(places) - 1)
    return np.where(wanted - places[after - 1] <= places[after] - wanted, places[after - 1], places[after])


def stretches(corpus: Corpus, tokens: int) -> Mask:
    """Choose about so many tokens, in stretches of whole sentences that are spread over the text.

    A stretch starts and ends with a document if it can, since new text is not from the training documents.
    """
    if tokens >= len(corpus.ids):
        return np.ones(len(corpus.ids), bool)
    size, count = len(corpus.ids), max(1, round(tokens / _STRETCH))
    starts = ((np.arange(count) + 0.5) * size / count - tokens / count / 2).astype(np.int64)
    wanted = np.column_stack([starts, starts + tokens // count]).ravel()
    at_sentences = _nearest(np.append(np.flatnonzero(corpus.ids == BOS), size), wanted)
    at_documents = _nearest(np.append(corpus.documents, size), wanted)
    bounds = np.where(np.abs(at_documents - wanted) < tokens / count / 2, at_documents, at_sentences)
    chosen = np.zeros(size, bool)
    for start, stop in bounds.reshape(-1, 2).tolist():
        chosen[start:stop] = True
    return chosen


def documents_of(corpus: Corpus, chosen: Mask) -> list[Ids]:
    """Return the chosen tokens, cut wherever a document or a stretch ends."""
    edges = np.flatnonzero(chosen[1:] != chosen[:-1]) + 1
    bounds = np.unique(np.concatenate([corpus.documents, edges, [len(chosen)]]))
    return [corpus.ids[start:stop] for start, stop in pairwise(bounds.tolist()) if chosen[start]]
