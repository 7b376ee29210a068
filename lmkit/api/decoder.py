"""The CTC decoder that users hold."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from lmkit.api.model import Model, first_argument
from lmkit.decoding.inputs import read_lexicon
from lmkit.decoding.labels import Alphabet, Names, read_alphabet
from lmkit.decoding.matching import Lexicon, match
from lmkit.decoding.phrases import Hotwords, weights_of
from lmkit.decoding.search import BeamSearch, Favourites, Stream
from lmkit.decoding.transcripts import Transcript
from lmkit.decoding.weights import fit_weights
from lmkit.decoding.word_errors import WordErrors, check_references, edit_distances, strings, word_error_rate
from lmkit.errors import UsageError
from lmkit.formats.opening import OpenModel
from lmkit.runtime.arguments import check_integer
from lmkit.runtime.bounded import in_ordinary_memory
from lmkit.runtime.defaults import DECODER_ALPHA, DECODER_BEAM, DECODER_BETA, UNK_SCORE_OFFSET
from lmkit.runtime.workspace import Workspace
from lmkit.storage.streams import Path
from lmkit.text.sentences import is_list


def _lexicon(given: bool | Path | Iterable[str] | None) -> Lexicon:
    if given is None or isinstance(given, bool):
        return bool(given)
    if isinstance(given, (str, os.PathLike)):
        return read_lexicon(given)
    if not (words := " ".join(strings("lexicon", given)).split()):
        raise UsageError("the lexicon lists no words; give some, or True for the model's")
    return [(word, []) for word in words]


def _setting(name: str, meaning: str) -> Any:
    """Return a property for one of the search's settings."""

    def change(decoder: "CTCDecoder", value: Any) -> None:
        changes: dict[str, Any] = {name: weights_of(value) if name == "hotwords" else value}
        decoder._search = replace(decoder._search, **changes)

    def read(decoder: "CTCDecoder") -> Any:
        value = getattr(decoder._search, name)
        return MappingProxyType(value) if name == "hotwords" else value

    return property(read, change, doc=f"{meaning} It can be set.")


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
        model: A model of words, of characters, or of the labels' own subword pieces; its path; or None.
        labels: What each column stands for: characters or pieces, in a list or a dict from label to column.
        alpha: The weight of the language model.
        beta: The bonus for each word, if there is a model.
        beam: How many hypotheses are kept. A wider beam also lets them fall farther behind the best.
        blank: The blank's column or label, where the labels do not show it.
        lexicon: Allow only these words: a list, or a file with one per line, perhaps before its labels. True
            allows the model's words.
        hotwords: Words and phrases to favour: a list, a dict of their weights, or a file as a `pathlib.Path`.
            The model and the lexicon need not know them. A call's own `hotwords` replace these.
        hotword_weight: The bonus for each hot word that has no weight of its own. By default it is 12, and
            less for a short one.
        unk_score_offset: Added to the log10 probability of each unknown word.
    """

    __slots__ = ("__weakref__", "_arguments", "_model", "_search")

    alpha = _setting("alpha", "The weight of the language model.")
    beta = _setting("beta", "The bonus for each word.")
    beam = _setting("beam", "How many hypotheses are kept.")
    hotwords = _setting("hotwords", "The phrases to favour, with their weights or None.")
    hotword_weight = _setting("hotword_weight", "The bonus for a hot word without a weight, or None.")
    unk_score_offset = _setting("unk_score_offset", "What an unknown word's log10 probability gains.")

    def __init__(
        self,
        model: Model | Path | None,
        labels: Names,
        alpha: float = DECODER_ALPHA,
        beta: float = DECODER_BETA,
        beam: int = DECODER_BEAM,
        *,
        blank: int | str | None = None,
        lexicon: bool | Path | Iterable[str] | None = None,
        hotwords: Hotwords | None = None,
        hotword_weight: float | None = None,
        unk_score_offset: float = UNK_SCORE_OFFSET,
    ) -> None:
        opened = None if model is None else first_argument(model)
        settings = alpha, beta, beam, weights_of(hotwords), hotword_weight, unk_score_offset
        self.__setstate__((opened, read_alphabet(labels, blank), _lexicon(lexicon), settings))

    def __setstate__(self, state: tuple[OpenModel | None, Alphabet, Lexicon, tuple[Any, ...]]) -> None:
        self._model, alphabet, lexicon, settings = state
        self._arguments = alphabet, lexicon
        predictor = None if self._model is None else self._model.predictor
        scorer = None if predictor is None else predictor.scorer
        self._search = BeamSearch(scorer, match(predictor, alphabet, lexicon), *settings)
        self._search.favourites(None)

    def __getstate__(self) -> tuple[Any, ...]:
        names = "alpha", "beta", "beam", "hotwords", "hotword_weight", "unk_score_offset"
        return self._model, *self._arguments, tuple(getattr(self._search, name) for name in names)

    def _favourites(self, hotwords: Hotwords | None) -> Favourites:
        return self._search.favourites(None if hotwords is None else weights_of(hotwords))

    def decode(self, log_probs: ArrayLike, *, hotwords: Hotwords | None = None) -> str:
        """Return the best transcript of natural-log probabilities, or logits, of shape [frames, labels].

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> decoder.decode(frames)
        'a b'
        """
        return self.nbest(log_probs, 1, hotwords=hotwords)[0].text

    def nbest(
        self, log_probs: ArrayLike, n: int = 10, *, hotwords: Hotwords | None = None
    ) -> list[Transcript]:
        """Return up to `n` transcripts, best first, with their scores and the frames of their words.

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> decoder.nbest(frames, 3)[0].words[1]
        TimedWord(word='b', start=2, end=3)
        """
        check_integer("n", n, 1, 1_000_000)
        return self._search.run(log_probs, int(n), self._favourites(hotwords))

    def decode_batch(self, utterances: Iterable[ArrayLike], *, hotwords: Hotwords | None = None) -> list[str]:
        """Return the best transcript of each utterance, working on all the model's threads.

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> decoder.decode_batch([frames, frames[:1]])
        ['a b', 'a']
        """
        return [found[0].text for found in self.iter_nbest(utterances, 1, hotwords=hotwords)]

    def nbest_batch(
        self, utterances: Iterable[ArrayLike], n: int = 10, *, hotwords: Hotwords | None = None
    ) -> list[list[Transcript]]:
        """As `nbest`, for each utterance and on all the model's threads.

        >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
        >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
        >>> [found[0].text for found in decoder.nbest_batch([frames, frames[:1]], 3)]
        ['a b', 'a']
        """
        return list(self.iter_nbest(utterances, n, hotwords=hotwords))

    def iter_nbest(
        self, utterances: Iterable[ArrayLike], n: int = 10, *, hotwords: Hotwords | None = None
    ) -> Iterator[list[Transcript]]:
        """As `nbest_batch`, but yield each list in turn, and read the utterances only a few ahead.

        >>> decoder = lmkit.CTCDecoder(None, ["", " ", "a", "b"])
        >>> next(decoder.iter_nbest([numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])]))[0].text
        'a b'
        """
        check_integer("n", n, 1, 1_000_000)
        return self._each(utterances, int(n), self._search, self._favourites(hotwords))

    def _each(
        self, utterances: Iterable[ArrayLike], n: int, search: BeamSearch, favourites: Favourites
    ) -> Iterator[list[Transcript]]:
        def task(item: tuple[int, ArrayLike]) -> list[Transcript]:
            try:
                return search.run(item[1], n, favourites)
            except UsageError as error:
                raise UsageError(f"utterance {item[0]}: {error.for_command()}") from None

        with Workspace() if self._model is None else self._model.workspace() as work:
            yield from work.stream(task, enumerate(in_ordinary_memory(_batch(utterances))))

    def stream(self, *, hotwords: Hotwords | None = None) -> Stream:
        """Start to decode a recording whose frames come in chunks. A stream is for one thread at a time.

        >>> stream = lmkit.CTCDecoder(None, ["", " ", "a", "b"]).stream(hotwords=["a b"])
        >>> stream.feed(numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])).text
        'a b'
        """
        return Stream(self._search, self._favourites(hotwords))

    def as_written(self, text: str) -> str:
        """Return a text in the case of the transcripts, if the labels were changed to the model's case.

        >>> lmkit.CTCDecoder(lmkit.train(["a b"], "wb"), ["", " ", "A", "B"]).as_written("A B")
        'a b'
        """
        return self._search.match.recase(text)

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
        references = list(map(self.as_written, references))
        check_references(references, len(utterances))

        def transcripts(alpha: float, beta: float) -> list[str]:
            search = replace(self._search, alpha=alpha, beta=beta)
            return [found[0].text for found in self._each(utterances, 1, search, search.favourites(None))]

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

    def __repr__(self) -> str:
        weights = f"alpha {self.alpha:g}, beta {self.beta:g}, beam {self.beam}"
        return f"<lmkit.CTCDecoder {len(self._search.match.alphabet.names):,} labels, {weights}>"
