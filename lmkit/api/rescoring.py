"""Choose from another decoder's n-best lists with a model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Nodes
from lmkit.api.model import Model, first_argument
from lmkit.corpus.options import TextOptions
from lmkit.corpus.sources import Sentences
from lmkit.decoding.nbest import NBestSource, References, read_nbest, read_references
from lmkit.decoding.search import MAX_WEIGHT
from lmkit.decoding.weights import fit_weights
from lmkit.decoding.word_errors import WordErrors, edit_distances, word_error_rate
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DECODER_ALPHA, DECODER_BETA
from lmkit.scoring.batches import Scoring, charge_unknown_words
from lmkit.storage.streams import Path

# Other decoders' scores have any scale, so the fit first tries the weights at these multiples.
_SCALES = [2.0**power for power in sorted(range(-12, 13), key=abs)]


@dataclass(frozen=True)
class Rescored:
    """The result of `rescore`. The error rates are None without references, and else cover the ids in them.

    >>> model = lmkit.train(["the cat sat", "the cat ran", "a dog sat"], "wb")
    >>> result = lmkit.rescore(model, [("one", -1.0, "the sat"), ("one", -1.2, "the cat sat")])
    >>> result.best, result.alpha
    ({'one': 'the cat sat'}, 0.6)

    Attributes:
        best: The best text of each id, in the order of the list.
        alpha: The model's weight, as given or fitted.
        beta: The bonus for each word.
        errors: The word errors of `best`.
        errors_before: The word errors of the hypotheses with the best scores in the input.
        errors_at_best: The word errors of the hypotheses closest to the references (the oracle).
    """

    best: dict[Any, str]
    alpha: float
    beta: float
    errors: WordErrors | None = None
    errors_before: WordErrors | None = None
    errors_at_best: WordErrors | None = None


def rescore(
    model: Model | Path,
    nbest: NBestSource,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    references: References | None = None,
    encoding: str | None = None,
) -> Rescored:
    """Choose for each id the hypothesis with the highest score + alpha * ln p(text) + beta * its words.

    >>> model = lmkit.train(["a cab", "a cab", "a bad cab"], order=2)
    >>> lmkit.rescore(model, [("one", -1.0, "a cad"), ("one", -1.2, "a cab")]).best
    {'one': 'a cab'}

    Args:
        nbest: (id, score, text) for each hypothesis, or a file of those with tabs or in Moses's format.
        alpha: The model's weight: by default 0.6, or fitted to the references.
        beta: The bonus for each word: by default 0.5, or fitted to the references.
        references: What was said, for all ids or some: a dict, or a file with an id and a text per line.
        encoding: The encoding of the files.
    """
    if alpha is not None:
        check_number("alpha", alpha, 0, MAX_WEIGHT)
    if beta is not None:
        check_number("beta", beta, -MAX_WEIGHT, MAX_WEIGHT)
    scoring = Scoring.of(first_argument(model), TextOptions(), static=True).by_record(follow=False)
    lists = read_nbest(nbest, encoding)
    said = None if references is None else read_references(references, lists.ids, encoding)
    log_share = scoring.model.predictor.log_unknown_share
    inputs = scoring.inputs(Sentences(lists.texts))
    log10_probs = scoring.totals(inputs, lambda totals: charge_unknown_words(totals, log_share)[0])
    log_probs = math.log(10) * np.maximum(log10_probs, -1e30)
    lengths = np.array([len(text.split()) for text in lists.texts])

    def choice(alpha: float, beta: float) -> Nodes:
        return lists.best(lists.scores + alpha * log_probs + beta * lengths)

    def texts(chosen: Nodes) -> dict[Any, str]:
        return {one: lists.texts[i] for one, i in zip(lists.ids, chosen.tolist(), strict=True)}

    def scaled(scale: float) -> tuple[float, float]:
        return (
            scale * DECODER_ALPHA if alpha is None else alpha,
            scale * DECODER_BETA if beta is None else beta,
        )

    if said is None:
        return Rescored(texts(choice(*scaled(1))), *scaled(1))
    judged = [i for i, number in enumerate(lists.utterance.tolist()) if lists.ids[number] in said]
    distances = np.zeros(len(lists.texts), np.int64)
    distances[judged] = edit_distances(
        (lists.texts[i] for i in judged), (said[lists.ids[lists.utterance[i]]] for i in judged)
    )

    def errors(alpha: float, beta: float) -> int:
        return int(distances[choice(alpha, beta)].sum())

    def rate(chosen: Nodes) -> WordErrors:
        return word_error_rate(map(texts(chosen).__getitem__, said), said.values())

    start = min(map(scaled, _SCALES), key=lambda weights: errors(*weights))
    weights = fit_weights(errors, *start, alpha is None, beta is None)
    chosen = choice(*weights)
    return Rescored(
        texts(chosen),
        *weights,
        rate(chosen),
        rate(choice(0, 0)),
        rate(lists.best(-distances.astype(np.float64))),
    )
