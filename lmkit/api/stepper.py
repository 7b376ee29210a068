"""A model one token at a time, over batches of plain states."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lmkit._core import decoding as kernels
from lmkit.errors import UsageError
from lmkit.formats.opening import as_kenlm
from lmkit.models.base import Predictor
from lmkit.runtime.arguments import check_integer
from lmkit.text.sentences import is_list
from lmkit.text.special import BOS, EOS

_PROBE_TOKENS = 4096


def _tag(model: Predictor) -> int:
    """Return a number that tells models apart, and is the same for a model after saving and loading it.

    Reading a whole model would take too long. This reads its sizes, its words and some of its scores.
    """
    scorer = model.scorer
    spread = np.arange(_PROBE_TOKENS, dtype=np.uint64) ** np.uint64(3) * np.uint64(0x9E3779B1) >> np.uint64(
        16
    )
    probe = (spread % np.uint64(min(scorer.n_words, 64))).astype(np.uint32)  # The frequent words.
    kenlm = as_kenlm(model)
    text, offsets, _ = (
        model.vocabulary.finder if kenlm and kenlm.lacks_words else model.vocabulary.lexicon
    ).arrays()
    import hashlib  # Loading OpenSSL would slow the start of every command.

    digest = hashlib.blake2b(repr((model.kind, *map(int, model.sizes))).encode(), digest_size=8)
    for array in (text[: offsets[-1]], *scorer.score(probe)):
        digest.update(array.tobytes())
    return int.from_bytes(digest.digest(), "little", signed=True)


def _scale(base: float | str) -> float:
    """Return what turns log10 into logarithms to a base."""
    if isinstance(base, str) and base == "e":
        return math.log(10)
    if not isinstance(base, Real) or not 1 < float(base) < math.inf:
        raise UsageError(f'base must be "e" or a number above 1, not {base!r}')
    return 1 / math.log10(base)


class Stepper:
    """Scores one token at a time for many hypotheses, from `Model.stepper`. Threads can share it.

    States are the rows of an int64 array, which may be indexed, copied, joined and stored. After equal rows,
    any tokens score alike. Each sentence is scored by itself, even if the model can follow a document.

    >>> stepper = lmkit.train(["a b", "a b", "a c"], "wb").stepper()
    >>> states, scores = stepper.advance(stepper.start(2), stepper.ids(["a", "b"]))
    >>> stepper.vocabulary[stepper.next_scores(states)[0].argmax()]
    'b'
    """

    def __init__(self, _model: Predictor, _remake: Callable[[], "Stepper"]) -> None:
        self._model = _model
        self._scorer = _model.scorer
        self._order = order = _model.vocabulary.token_order
        self._id_order = None if order is None else kernels.IdOrder(order, self._scorer)
        self._tag = _tag(_model)
        self._remake = _remake

    def __reduce__(self) -> tuple[Callable[[], "Stepper"], tuple[()]]:
        return self._remake, ()

    @cached_property
    def vocabulary(self) -> tuple[str, ...]:
        """The token of each id. With a tokenizer, or a model of token ids, the ids are the tokenizer's."""
        if self._order is not None:
            return tuple(self._order.tokens)
        return tuple(map(self._model.vocabulary.word, range(self._scorer.n_words)))

    def ids(self, tokens: Iterable[str]) -> NDArray[np.int64]:
        """Return the id of each token. Unknown ones get that of <unk>.

        >>> stepper = lmkit.train(["a b", "a b", "a c"], "wb").stepper()
        >>> [stepper.vocabulary[i] for i in stepper.ids(["b", "z"])]
        ['b', '<unk>']
        """
        if not is_list(tokens):
            raise UsageError(f"ids takes a list of tokens, not {tokens!r:.60}")
        if (order := self._order) is not None:
            return np.array([order.ids.get(token, order.unk_id) for token in tokens], np.int64)
        return np.array(list(map(self._model.vocabulary.index, tokens)), np.int64)

    def start(self, count: int = 1, bos: bool = True) -> NDArray[np.int64]:
        """Return `count` states at the start of a sentence, or without `bos` in the empty context.

        >>> stepper = lmkit.train(["a b", "a b", "a c"], "wb").stepper()
        >>> len(stepper.start(8))
        8
        """
        check_integer("count", count, 0)
        state = self._scorer.state_after(np.array([BOS] if bos else [], np.uint32))
        return np.tile(np.array([self._tag, *state], np.int64), (int(count), 1))

    def _checked(self, states: ArrayLike) -> NDArray[np.int64]:
        """Return a copy of the states."""
        try:
            rows = np.array(states, order="C")
        except ValueError:
            raise UsageError("the states differ in size, so some were written by another model") from None
        if rows.dtype != np.int64 or rows.ndim != 2:
            raise UsageError(
                f"states are an int64 array with a row for each, not {rows.dtype} of shape {rows.shape}; "
                "get them from start or advance, and pick one with states[[i]]"
            )
        if rows.shape[1] != self._scorer.state_size + 1 or (rows[:, 0] != self._tag).any():
            raise UsageError("a state was written by another model; get states from this stepper's start")
        return rows

    def advance(
        self, states: ArrayLike, ids: ArrayLike, base: float | str = 10
    ) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """Return the states after one more token each, and those tokens' log probabilities.

        >>> stepper = lmkit.train(["a b", "a b", "a c"], "wb").stepper()
        >>> states, scores = stepper.advance(stepper.start(2), stepper.ids(["a", "b"]))
        >>> bool(scores[0] > scores[1])
        True

        Args:
            ids: One token id for each state.
            base: The base of the logarithms: a number, or "e".
        """
        rows, tokens = self._checked(states), np.asarray(ids)
        if tokens.shape != (len(rows),) or (tokens.size and tokens.dtype.kind not in "iu"):
            raise UsageError(
                f"{len(rows)} states take {len(rows)} whole numbers, not {tokens.dtype} of shape "
                f"{tokens.shape}; `ids` turns tokens into numbers"
            )
        size = self._scorer.n_words if self._order is None else len(self._order.words)
        if (outside := (tokens < 0) | (tokens >= size)).any():
            raise UsageError(f"ids must be from 0 to {size - 1}, not {tokens[outside][0]}")
        tokens, order, scale = tokens.astype(np.uint32), self._order, _scale(base)
        if order is None:
            return rows, kernels.advance(self._scorer, rows, tokens, scale)
        pooled = np.flatnonzero(tokens == order.unk_id) if len(order.others) else tokens[:0]
        before = rows[pooled]
        scores = kernels.advance(self._scorer, rows, order.words[tokens], scale)
        scores += order.log_shares[tokens] * np.float32(scale)
        if len(pooled):
            scores[pooled] = self.next_scores(before, base)[:, order.unk_id]
        return rows, scores

    def next_scores(self, states: ArrayLike, base: float | str = 10) -> NDArray[np.float32]:
        """Return the log probability of every id after each state, in the shape [states, ids].

        >>> stepper = lmkit.train(["a b", "a b", "a c"], "wb").stepper()
        >>> stepper.next_scores(stepper.start(8)).shape == (8, len(stepper.vocabulary))
        True
        """
        return kernels.next_scores(self._scorer, self._checked(states), _scale(base), self._id_order)

    def end_scores(self, states: ArrayLike, base: float | str = 10) -> NDArray[np.float32]:
        """Return the log probability that the sentence ends after each state.

        >>> stepper = lmkit.train(["a b", "a b", "a c"], "wb").stepper()
        >>> states, _ = stepper.advance(stepper.start(2), stepper.ids(["a", "b"]))
        >>> int(stepper.end_scores(states).argmax())  # Sentences end after "b", and not after "a".
        1
        """
        rows = self._checked(states)
        return kernels.advance(self._scorer, rows, np.full(len(rows), EOS, np.uint32), _scale(base))
