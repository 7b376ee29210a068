"""The CTC decoder that users hold."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from lmkit.api.model import Model, first_argument
from lmkit.decoding.frames import checked_frames
from lmkit.decoding.inputs import read_lexicon
from lmkit.decoding.labels import read_alphabet
from lmkit.decoding.matching import match
from lmkit.decoding.search import BeamSearch, Transcript
from lmkit.decoding.weights import fit_weights
from lmkit.decoding.word_errors import WordErrors, check_references, edit_distances, strings, word_error_rate
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.bounded import in_ordinary_memory
from lmkit.runtime.defaults import DECODER_ALPHA, DECODER_BEAM, DECODER_BETA, HOTWORD_WEIGHT, UNK_SCORE_OFFSET
from lmkit.storage.streams import Path
from lmkit.text.sentences import encode_sentence, is_list


def _words(name: str, phrases: Iterable[str]) -> list[bytes]:
    return [word for phrase in strings(name, phrases) for word in encode_sentence(phrase).split()]


def _batch(utterances: Iterable[ArrayLike]) -> Iterable[ArrayLike]:
    if not is_list(utterances) or getattr(utterances, "ndim", 3) == 2:
        raise UsageError("a batch is a list of arrays, or an array of utterances by frames by labels")
    return utterances


class CTCDecoder:
    """Beam search over a CTC model's output, with any lmkit model. It can be pickled, and shared by threads.

    A transcript scores its acoustic log probability + alpha * ln p(words) + beta * the number of words.

    >>> model = lmkit.train(["a cab", "a cab", "a bad cab"], order=2)
    >>> decoder = lmkit.CTCDecoder(model, ["", " ", "a", "b", "c", "d"])
    >>> frames = numpy.log(0.02 + 0.88 * numpy.eye(6)[[2, 1, 4, 2, 5]])  # It heard "a cad".
    >>> decoder.decode(frames)
    'a cab'

    Args:
        model: A model of words, of characters, or of the labels' own subword pieces; or its path.
        labels: What each column stands for: characters or pieces, in a list or a dict from label to column.
        alpha: The weight of the language model.
        beta: The bonus for each word.
        beam: How many hypotheses are kept. A wider beam also lets them fall farther behind the best.
        lexicon: Allow only these words: a list, or a file with one per line. True allows the model's words.
        hotwords: Words to favour. The model and the lexicon need not know them.
        hotword_weight: The bonus for each hot word.
        unk_score_offset: Added to the log10 probability of each unknown word.
    """

    def __init__(
        self,
        model: Model | Path,
        labels: Iterable[str] | Mapping[str, int],
        alpha: float = DECODER_ALPHA,
        beta: float = DECODER_BETA,
        beam: int = DECODER_BEAM,
        *,
        lexicon: bool | Path | Iterable[str] | None = None,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = HOTWORD_WEIGHT,
        unk_score_offset: float = UNK_SCORE_OFFSET,
    ) -> None:
        self._model = first_argument(model)
        self._alphabet = read_alphabet(labels)
        if isinstance(lexicon, (str, os.PathLike)):
            lexicon = read_lexicon(lexicon)
        self._lexicon = (
            bool(lexicon) if lexicon is None or isinstance(lexicon, bool) else strings("lexicon", lexicon)
        )
        self._hotwords = [] if hotwords is None else strings("hotwords", hotwords)
        allowed = self._lexicon if isinstance(self._lexicon, bool) else _words("lexicon", self._lexicon)
        if allowed == []:
            raise UsageError("the lexicon lists no words; give some, or True for the model's")
        predictor = self._model.predictor
        matched = match(predictor, self._alphabet, allowed, _words("hotwords", self._hotwords))
        self._search = BeamSearch(
            predictor.scorer, matched, bool(allowed), alpha, beta, beam, hotword_weight, unk_score_offset
        )

    @property
    def alpha(self) -> float:
        """The weight of the language model. It can be set."""
        return self._search.alpha

    @alpha.setter
    def alpha(self, value: float) -> None:
        self._search = replace(self._search, alpha=value)

    @property
    def beta(self) -> float:
        """The bonus for each word. It can be set."""
        return self._search.beta

    @beta.setter
    def beta(self, value: float) -> None:
        self._search = replace(self._search, beta=value)

    def decode(self, log_probs: ArrayLike) -> str:
        """Return the best transcript of natural-log probabilities, or logits, of shape [frames, labels].

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> decoder.decode(frames)
        'a b'
        """
        return self.nbest(log_probs, 1)[0].text

    def nbest(self, log_probs: ArrayLike, n: int = 10) -> list[Transcript]:
        """Return up to `n` transcripts, best first, with their scores and the frames of their words.

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> decoder.nbest(frames, 3)[0].words[1]
        TimedWord(word='b', start=2, end=3)
        """
        check_integer("n", n, 1, 1_000_000)
        return self._search.run(checked_frames(log_probs, self._alphabet), int(n))

    def decode_batch(self, utterances: Iterable[ArrayLike]) -> list[str]:
        """Return the best transcript of each utterance, working on all the model's threads.

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> decoder.decode_batch([frames, frames[:1]])
        ['a b', 'a']
        """
        return [found[0].text for found in self._each(utterances, 1)]

    def nbest_batch(self, utterances: Iterable[ArrayLike], n: int = 10) -> list[list[Transcript]]:
        """As `nbest`, for each utterance and on all the model's threads.

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> [found[0].text for found in decoder.nbest_batch([frames, frames[:1]], 3)]
        ['a b', 'a']
        """
        return list(self._each(utterances, n))

    def _each(
        self, utterances: Iterable[ArrayLike], n: int, search: BeamSearch | None = None
    ) -> Iterator[list[Transcript]]:
        check_integer("n", n, 1, 1_000_000)

        def task(item: tuple[int, ArrayLike]) -> list[Transcript]:
            try:
                frames = checked_frames(item[1], self._alphabet)
            except UsageError as error:
                raise UsageError(f"utterance {item[0]}: {error}") from None
            return (search or self._search).run(frames, int(n))

        with self._model.workspace() as work:
            yield from work.stream(task, enumerate(in_ordinary_memory(_batch(utterances))))

    def fit(
        self,
        utterances: Iterable[ArrayLike],
        references: Iterable[str],
        *,
        alpha: float | None = None,
        beta: float | None = None,
    ) -> WordErrors:
        """Set the weights that make the fewest word errors on held-out speech, and return those errors.

        It decodes the speech some 25 to 50 times. A weight that is given here is kept, and the other fitted.

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> decoder.fit([frames], ["a b"]).rate
        0.0
        """
        utterances, references = list(_batch(utterances)), strings("references", references)
        check_references(references, len(utterances))

        def transcripts(alpha: float, beta: float) -> list[str]:
            search = replace(self._search, alpha=alpha, beta=beta)
            return [found[0].text for found in self._each(utterances, 1, search)]

        start = replace(
            self._search,
            alpha=self.alpha or DECODER_ALPHA if alpha is None else alpha,
            beta=self.beta if beta is None else beta,
        )
        self.alpha, self.beta = fit_weights(
            lambda *weights: int(edit_distances(transcripts(*weights), references).sum()),
            start.alpha,
            start.beta,
            alpha is None,
            beta is None,
        )
        return word_error_rate(self.decode_batch(utterances), references)

    def __reduce__(self) -> tuple[Callable[..., "CTCDecoder"], tuple[Any, ...]]:
        make = partial(
            CTCDecoder,
            lexicon=self._lexicon,
            hotwords=self._hotwords,
            hotword_weight=self._search.hotword_weight,
            unk_score_offset=self._search.unk_score_offset,
        )
        return make, (Model(self._model), self._alphabet.names, self.alpha, self.beta, self._search.beam)

    def __repr__(self) -> str:
        weights = f"alpha {self.alpha:g}, beta {self.beta:g}, beam {self._search.beam}"
        return f"<lmkit.CTCDecoder {len(self._alphabet.names):,} labels, {weights}>"
