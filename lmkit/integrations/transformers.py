"""Shallow fusion for the `generate` of Hugging Face Transformers (Gulcehre et al. 2015)."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from lmkit._core.arrays import Array, Floats, Nodes
from lmkit.api.model import Model, first_argument
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.storage.streams import Path
from lmkit.text.special import BOS, UNK

_CONTROL = re.compile(r"(<(?!0x[0-9A-F]{2}>|unk>)[^<>]*\w[^<>]*>|\[(?!UNK\])[A-Z_]{3,}\])?")


def _log_mass(scores: Floats) -> Floats:
    top = np.maximum(scores.max(axis=1, keepdims=True), np.finfo(np.float32).min)
    return top + np.log(np.maximum(np.exp(scores - top).sum(axis=1, keepdims=True), 1))


class LogitsProcessor:
    """Adds weight * ln p(token | the tokens so far) to the scores, in greedy search, sampling or beam search.

    Control tokens, such as Whisper's for the language and for times, are no part of the text: the model does
    not see them, and their odds against all the other tokens together stay as they were.

    >>> model = lmkit.train([[3, 1, 2], [3, 1]], eos_id=0)
    >>> int(LogitsProcessor(model, 0.5)(numpy.array([[3]]), numpy.zeros((1, 4))).argmax())
    1

    Args:
        model: A model that was trained with the generator's tokenizer or on its ids; or its path.
        weight: The weight of the model. At 0 the scores stay as they are.
        control_ids: The control tokens. By default they are the tokens like <|en|>, <pad> and [CLS] that the
            model has not seen. Ids beyond the model's are always among them.
    """

    def __init__(
        self, model: Model | Path, weight: float = 0.2, *, control_ids: Iterable[int] | None = None
    ) -> None:
        check_number("weight", weight, 0)
        source = first_argument(model)
        vocabulary = source.predictor.vocabulary
        order = vocabulary.token_order
        if order is None:
            raise UsageError("the model has no token ids; train it with the generator's --tokenizer")
        if vocabulary.tokenizer.end_id is None:
            raise UsageError("the model does not know the id that ends a sentence; train it with --eos-id")
        self.weight = float(weight)
        self._stepper = Model(source).stepper()
        self._eos_id = order.eos_id
        self._size = order.n_own
        self._is_control = order.words[: self._size] == BOS
        if control_ids is None:
            unseen = np.flatnonzero(order.words[: self._size] == UNK).tolist()
            control_ids = [i for i in unseen if _CONTROL.fullmatch(order.tokens[i])]
        for index in control_ids:
            check_integer("a control id", index, 0)
            self._is_control[index : index + 1] = index != self._eos_id
        self._controls = np.flatnonzero(self._is_control)
        self._last_text = int(np.flatnonzero(order.words[: self._size] > BOS)[-1])
        self._known: dict[bytes, Nodes] = {}  # the state after each row of the last call

    def _states(self, rows: Nodes) -> Nodes:
        """Beam search reorders the rows, so each looks up the state after all but its last token."""
        known, stepper = self._known, self._stepper
        states, done = stepper.start(len(rows)), np.zeros(len(rows), np.int64)
        for i, row in enumerate(rows):
            if len(row) and (state := known.get(row[:-1].tobytes())) is not None:
                states[i], done[i] = state, len(row) - 1
        for place in range(done.min(initial=rows.shape[1]), rows.shape[1]):
            ids = rows[:, place]
            due = (done <= place) & (ids >= 0) & (ids < self._size)
            due[due] = ~self._is_control[ids[due]]
            states[due] = stepper.advance(states[due], ids[due])[0]
            states[due & (ids == self._eos_id)] = stepper.start(1)
        self._known = {row.tobytes(): state for row, state in zip(rows, states, strict=True)}
        return states

    def _fused(self, input_ids: Array, scores: Array) -> Floats:
        if scores.ndim != 2 or input_ids.ndim != 2 or len(scores) != len(input_ids):
            raise UsageError(f"ids of shape {input_ids.shape} do not fit scores of shape {scores.shape}")
        if scores.shape[1] <= self._last_text:
            raise UsageError(
                f"the scores are for {scores.shape[1]:,} tokens, and the model has id {self._last_text:,}; "
                "train it with the generator's own tokenizer"
            )
        size = min(self._size, scores.shape[1])
        controls = self._controls[self._controls < size]
        text = scores[:, :size].astype(np.float32)
        text[:, controls] = -np.inf
        log_probs = self._stepper.next_scores(self._states(input_ids.astype(np.int64)), base="e")
        fused = text + np.float32(self.weight) * log_probs[:, :size]
        result = (scores + (_log_mass(fused) - _log_mass(text))).astype(np.float32, copy=False)
        fused[:, controls] = result[:, controls]
        result[:, :size] = fused
        return result

    def __call__(self, input_ids: Any, scores: Any) -> Any:
        """Take PyTorch tensors, on any device, or NumPy arrays; and return the new scores as the same."""
        if self.weight == 0:
            return scores
        if isinstance(scores, np.ndarray):
            return self._fused(np.asarray(input_ids), scores)
        return scores.new_tensor(self._fused(input_ids.cpu().numpy(), scores.detach().float().cpu().numpy()))
