"""A language model for flashlight's decoders, which torchaudio's `ctc_decoder` also runs."""

from typing import Any

from lmkit._core.stepper import State, Stepper
from lmkit.api.model import Model, first_argument
from lmkit.decoding.word_errors import strings
from lmkit.errors import UsageError
from lmkit.storage.streams import Path

try:
    from flashlight.lib.text.decoder import LM, LMState
except ModuleNotFoundError:
    raise ModuleNotFoundError("FlashlightLM needs flashlight: pip install flashlight-text") from None

_END = -1  # flashlight's index for the end of the sentence


class FlashlightLM(LM):  # type: ignore[misc]
    """Replaces flashlight's `KenLM(path, words)`, for any lmkit model. Scores are log10, as in KenLM.

    Give each decoder one of its own, and keep a reference to it for as long as the decoder is used.

    >>> lm = FlashlightLM(lmkit.train(["a cab", "a bad cab"]), ["a", "bad", "cab"])
    >>> lm.score(lm.start(False), 0)[1] > lm.score(lm.start(False), 1)[1]
    True

    Args:
        model: A model, or its path.
        words: What the decoder's indices stand for: flashlight's Dictionary, or a list.
    """

    def __init__(self, model: Model | Path, words: Any) -> None:
        LM.__init__(self)
        predictor = first_argument(model).predictor
        if hasattr(words, "get_entry"):
            words = [words.get_entry(index) for index in range(words.index_size())]
        words = strings("words", words)
        if predictor.vocabulary.tokenizer.chars:
            words = [" " if word == "|" else word for word in words]
        self._model = Stepper(predictor.vocabulary, predictor.scorer)
        if not any(word in self._model for word in words):
            raise UsageError("the model knows none of the decoder's words; check their case and their units")
        self._words = [*words, "</s>"]
        self._states: dict[Any, State] = {}
        self._steps: dict[tuple[Any, int], tuple[Any, float]] = {}

    def start(self, start_with_nothing: bool) -> Any:
        """Begin an utterance, and forget the states of the last one.

        >>> lm = FlashlightLM(lmkit.train(["a cab", "a bad cab"]), ["a", "bad", "cab"])
        >>> state = lm.start(False)  # False starts from <s>, and True from the empty context.
        """
        node, state = LMState(), State()
        if not start_with_nothing:
            self._model.BeginSentenceWrite(state)
        self._states, self._steps = {node: state}, {}
        return node

    def score(self, state: Any, usr_token_idx: int) -> tuple[Any, float]:
        """Return the state after a word, and the word's score.

        >>> lm = FlashlightLM(lmkit.train(["a cab", "a bad cab"]), ["a", "bad", "cab"])
        >>> state, score = lm.score(lm.start(False), 0)  # The word 0 is "a".
        >>> score < 0
        True
        """
        step = self._steps.get((state, usr_token_idx))
        if step is None:
            if state not in self._states:
                raise UsageError("the state is of another utterance; give each decoder its own FlashlightLM")
            child, after = state.child(usr_token_idx), State()
            step = child, self._model.BaseScore(self._states[state], self._words[usr_token_idx], after)
            self._states[child] = after
            self._steps[state, usr_token_idx] = step
        return step

    def finish(self, state: Any) -> tuple[Any, float]:
        """Return the state at the end of the sentence, and the score of ending there.

        >>> lm = FlashlightLM(lmkit.train(["a cab", "a bad cab"]), ["a", "bad", "cab"])
        >>> state, score = lm.finish(lm.start(False))
        >>> score < 0
        True
        """
        return self.score(state, _END)
