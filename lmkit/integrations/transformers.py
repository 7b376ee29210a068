"""Hot words and shallow fusion (Gulcehre et al. 2015) for the `generate` of Hugging Face Transformers."""

import math
import os
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, Generic, TypeVar

import numpy as np

from lmkit._core.arrays import Array, Floats, Nodes
from lmkit._core.decoding import PhraseMatcher, Texts
from lmkit.api.model import Model, first_argument
from lmkit.corpus.options import TextOptions
from lmkit.corpus.tokenizing import tokenizer_for
from lmkit.decoding.labels import spellings_of
from lmkit.decoding.phrases import Hotwords, check_hotword_weight, folded_bytes, matcher_of, weights_of
from lmkit.errors import UsageError
from lmkit.formats.opening import OpenModel
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.storage.streams import Path
from lmkit.text.special import BOS, UNK
from lmkit.text.tokenizer import Tokenizer

S = TypeVar("S")

_CONTROL = re.compile(r"(<(?!0x[0-9A-F]{2}>|unk>)[^<>]*\w[^<>]*>|\[(?!UNK\])[A-Z_]{3,}\])?")
_PHRASE_WEIGHT = 6.0  # A generator is surer of its tokens than a CTC model, and cannot always turn back.
_PHRASE_GROWTH = 1.0  # see PhraseMatcher
_KEPT_STATES = 64  # of the matcher, whose gains for every token are kept
_LOG_HALF = math.log10(0.5)


def _log_mass(scores: Floats) -> Floats:
    top = np.maximum(scores.max(axis=1, keepdims=True), np.finfo(np.float32).min)
    return top + np.log(np.maximum(np.exp(scores - top).sum(axis=1, keepdims=True), 1))


class _Follower(Generic[S]):
    """Gives the state after each row of ids. Beam search reorders the rows, so each looks up its start."""

    def __init__(self, start: S, after: Callable[[S, int], S]) -> None:
        self._start, self._after = start, after
        self._known: dict[bytes, S] = {}  # the state after each row of the last call

    def states(self, rows: Nodes) -> list[S]:
        known, states = self._known, []
        for row in rows:
            before = row[:-1].tobytes()
            state, rest = (known[before], row[-1:]) if before in known else (self._start, row)
            for token in rest.tolist():
                state = self._after(state, token)
            states.append(state)
        self._known = {row.tobytes(): state for row, state in zip(rows, states, strict=True)}
        return states


class _Fusion:
    """The model moves probability among the tokens of text. It has no say in when the text ends."""

    def __init__(self, source: OpenModel, weight: float, control_ids: Iterable[int] | None) -> None:
        vocabulary = source.predictor.vocabulary
        order = vocabulary.token_order
        if order is None:
            raise UsageError("the model has no token ids; train it with the generator's --tokenizer")
        if vocabulary.tokenizer.end_id is None:
            raise UsageError("the model does not know the id that ends a sentence; train it with --eos-id")
        self._weight = np.float32(weight)
        self._stepper = Model(source).stepper()
        self._eos_id = order.eos_id
        self._size = order.n_own
        self._is_control = order.words[: self._size] == BOS
        if control_ids is None:
            unseen = np.flatnonzero(order.words[: self._size] == UNK).tolist()
            control_ids = [i for i in unseen if _CONTROL.fullmatch(order.tokens[i])]
        for index in [*control_ids, self._eos_id]:
            check_integer("a control id", index, 0)
            self._is_control[index : index + 1] = True
        self._last_text = int(np.flatnonzero(order.words[: self._size] > BOS)[-1])
        self._follower = _Follower(self._stepper.start(), self._after)

    def _after(self, state: Nodes, token: int) -> Nodes:
        """A recording has many sentences, so a new one starts where the model expects the end of one."""
        if token == self._eos_id:
            return self._stepper.start()
        if not 0 <= token < self._size or self._is_control[token]:
            return state
        state = self._stepper.advance(state, [token])[0]
        return self._stepper.start() if self._stepper.end_scores(state)[0] > _LOG_HALF else state

    def add_gains(self, rows: Nodes, scores: Floats, gains: Floats) -> None:
        if scores.shape[1] <= self._last_text:
            raise UsageError(
                f"the scores are for {scores.shape[1]:,} tokens, and the model has id {self._last_text:,}; "
                "train it with the generator's own tokenizer"
            )
        size = min(self._size, scores.shape[1])
        is_control = self._is_control[:size]
        states = np.concatenate(self._follower.states(rows))
        terms = np.where(is_control, 0, self._stepper.next_scores(states, base="e")[:, :size]) * self._weight
        text = np.where(is_control, -np.inf, scores[:, :size])
        gains[:, :size] += np.where(is_control, 0, terms + (_log_mass(text) - _log_mass(text + terms)))


@lru_cache(1)  # A new list for each recording then costs little.
def _folded_tokens(names: tuple[str, ...]) -> tuple[list[bytes], Texts]:
    texts = list(map(folded_bytes, spellings_of(list(names))[0]))
    return texts, Texts(texts)


class _Boost:
    """Each token gains what its text adds to the bonus for hot words."""

    def __init__(self, matcher: PhraseMatcher, names: list[str]) -> None:
        texts, pieces = _folded_tokens(tuple(names))

        def after(state: int, token: int) -> int:
            return matcher.state_after(state, texts[token] if 0 <= token < len(texts) else b"")

        self._size = len(texts)
        self._gains = lru_cache(_KEPT_STATES)(lambda state: matcher.gains(state, pieces))
        self._follower = _Follower(0, after)

    def add_gains(self, rows: Nodes, scores: Floats, gains: Floats) -> None:
        size = min(self._size, scores.shape[1])
        for row, state in zip(gains, self._follower.states(rows), strict=True):
            row[:size] += self._gains(state)[:size]


def _token_names(tokenizer: Any, source: OpenModel | None) -> list[str]:
    """Return the generator's tokens by id."""
    if hasattr(tokenizer, "get_vocab"):
        ids = tokenizer.get_vocab()
        names = [""] * (max(ids.values()) + 1)
        for name, index in ids.items():
            names[index] = name
        return names
    if tokenizer is not None and not isinstance(tokenizer, (str, os.PathLike)):
        raise UsageError(f"tokenizer is the generator's tokenizer or its file, not {tokenizer!r:.60}")
    stored = Tokenizer() if source is None or tokenizer else source.predictor.vocabulary.tokenizer
    library = tokenizer_for(TextOptions(tokenizer=tokenizer), stored).library
    if library is None:
        raise UsageError(
            "hot words need the text of each token; give the generator's tokenizer as tokenizer="
        )
    return library.pieces


class LogitsProcessor:
    """Favours hot words and a model's likely tokens, in greedy search, sampling or beam search.

    The model adds weight * ln p(token | the sentence so far), less a constant that keeps the odds of all text
    against the end of the text and against control tokens, such as Whisper's for the language and for times.
    A token that would repeat a run of three gains nothing, so the processor cannot cause a loop.

    >>> model = lmkit.train([[3, 1, 2], [3, 1]], eos_id=0)
    >>> int(LogitsProcessor(model, 0.5)(numpy.array([[3]]), numpy.zeros((1, 4))).argmax())
    1

    Args:
        model: A model that was trained with the generator's tokenizer or on its ids; its path; or None.
        weight: The weight of the model. The default is none, since no weight has lowered Whisper's errors.
        hotwords: Words and phrases to favour, as for `lmkit.CTCDecoder`.
        hotword_weight: The bonus for each that has no weight of its own. By default it is 6, and less for a
            short one.
        tokenizer: The generator's tokenizer or its file. Hot words need it, unless the model stores it.
        control_ids: The control tokens. By default they are the tokens like <|en|>, <pad> and [CLS] that the
            model has not seen. Ids beyond the model's are always among them.
    """

    def __init__(
        self,
        model: Model | Path | None,
        weight: float = 0.0,
        *,
        hotwords: Hotwords | None = None,
        hotword_weight: float | None = None,
        tokenizer: Any = None,
        control_ids: Iterable[int] | None = None,
    ) -> None:
        check_number("weight", weight, 0)
        check_hotword_weight(hotword_weight)
        source = None if model is None else first_argument(model)
        self._terms: list[_Fusion | _Boost] = []
        if source is not None and weight:
            self._terms.append(_Fusion(source, weight, control_ids))
        matcher = matcher_of(weights_of(hotwords), hotword_weight, _PHRASE_WEIGHT, _PHRASE_GROWTH)
        if matcher is not None:
            self._terms.append(_Boost(matcher, _token_names(tokenizer, source)))

    def _changed(self, input_ids: Array, scores: Array) -> Floats:
        if scores.ndim != 2 or input_ids.ndim != 2 or len(scores) != len(input_ids):
            raise UsageError(f"ids of shape {input_ids.shape} do not fit scores of shape {scores.shape}")
        rows, scores = input_ids.astype(np.int64), scores.astype(np.float32, copy=False)
        gains = np.zeros_like(scores)
        for term in self._terms:
            term.add_gains(rows, scores, gains)
        for row, own in zip(rows, gains, strict=True) if rows.shape[1] > 2 else ():
            repeats = row[2:][(row[:-2] == row[-2]) & (row[1:-1] == row[-1])]
            repeats = repeats[(repeats >= 0) & (repeats < len(own))]
            own[repeats] = np.minimum(own[repeats], 0)
        return scores + gains

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        """Take PyTorch tensors, on any device, or NumPy arrays; and return the new scores as the same."""
        if not self._terms:
            return scores
        if isinstance(scores, np.ndarray):
            return self._changed(np.asarray(input_ids), scores)
        return scores.new_tensor(
            self._changed(input_ids.cpu().numpy(), scores.detach().float().cpu().numpy())
        )
