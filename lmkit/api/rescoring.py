"""Choose from another decoder's n-best lists with a model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmkit._core.arrays import Doubles, Nodes
from lmkit.api.model import Model, first_argument
from lmkit.corpus.options import TextOptions
from lmkit.corpus.sources import Sentences
from lmkit.decoding.nbest import NBestSource, References, read_nbest, read_references
from lmkit.decoding.phrases import Hotwords, check_hotword_weight, folded, matcher_of, weights_of
from lmkit.decoding.weights import fit_weights
from lmkit.decoding.word_errors import WordErrors, edit_distances, word_error_rate
from lmkit.formats.opening import OpenModel
from lmkit.runtime.arguments import check_number
from lmkit.runtime.defaults import DECODER_BETA, HOTWORD_WEIGHT, RESCORING_ALPHA
from lmkit.runtime.limits import MAX_WEIGHT
from lmkit.scoring.batches import Scoring, charge_unknown_words
from lmkit.storage.streams import Path
from lmkit.text.sentences import encode_sentence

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


def _log_probs(model: OpenModel, texts: list[str]) -> Doubles:
    scoring = Scoring.of(model, TextOptions(), static=True).by_record(follow=False)
    log_share = model.predictor.log_unknown_share
    inputs = scoring.inputs(Sentences(texts))
    log10_probs = scoring.totals(inputs, lambda totals: charge_unknown_words(totals, log_share)[0])
    return math.log(10) * np.maximum(log10_probs, -1e30)


def rescore(
    model: Model | Path | None,
    nbest: NBestSource,
    alpha: float | None = None,
    beta: float | None = None,
    *,
    references: References | None = None,
    hotwords: Hotwords | None = None,
    hotword_weight: float | None = None,
    layout: str | None = None,
    encoding: str | None = None,
) -> Rescored:
    """Choose for each id the hypothesis with the highest score + alpha * ln p(text) + beta * its words.

    >>> model = lmkit.train(["a cab", "a cab", "a bad cab"], order=2)
    >>> lmkit.rescore(model, [("one", -1.0, "a cad"), ("one", -1.2, "a cab")]).best
    {'one': 'a cab'}

    Args:
        model: A model or its path. With None, only the hot words change the choice.
        nbest: (id, score, text) for each hypothesis, or a file of them.
        alpha: The model's weight: by default 0.6, or fitted to the references.
        beta: The bonus for each word: by default 0.5, or fitted to the references.
        references: What was said, for all ids or some: a dict, or a file with an id and a text per line.
        hotwords: Phrases whose weights are added to the score, as for `CTCDecoder`.
        hotword_weight: The weight of each phrase that has none of its own.
        layout: The file's layout, where it is in doubt: "tabs", "moses", "kaldi", "fairseq" or "nemo".
        encoding: The encoding of the files.
    """
    if alpha is not None:
        check_number("alpha", alpha, 0, MAX_WEIGHT)
    if beta is not None:
        check_number("beta", beta, -MAX_WEIGHT, MAX_WEIGHT)
    check_hotword_weight(hotword_weight)
    if model is None:
        alpha, beta = 0.0, beta or 0.0
    source = None if model is None else first_argument(model)
    matcher = matcher_of(weights_of(hotwords), hotword_weight, HOTWORD_WEIGHT, 1)
    lists = read_nbest(nbest, encoding, layout)
    said = None if references is None else read_references(references, lists.ids, encoding)
    log_probs = np.zeros(len(lists.texts)) if source is None else _log_probs(source, lists.texts)
    scores = lists.scores
    if matcher is not None:
        scores = scores + [matcher.total(encode_sentence(folded(text))) for text in lists.texts]
    lengths = np.array([len(text.split()) for text in lists.texts])

    def choice(alpha: float, beta: float) -> Nodes:
        return lists.best(scores + alpha * log_probs + beta * lengths)

    def texts(chosen: Nodes) -> dict[Any, str]:
        return {one: lists.texts[i] for one, i in zip(lists.ids, chosen.tolist(), strict=True)}

    def scaled(scale: float) -> tuple[float, float]:
        return (
            scale * RESCORING_ALPHA if alpha is None else alpha,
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
        rate(lists.best(lists.scores)),
        rate(lists.best(-distances.astype(np.float64))),
    )
