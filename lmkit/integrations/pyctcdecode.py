"""The interface of pyctcdecode on lmkit's search. compat/pyctcdecode installs it under that name."""

import json
import os
import re
import shutil
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lmkit.decoding.inputs import read_lines
from lmkit.decoding.labels import read_alphabet
from lmkit.decoding.match import Match
from lmkit.decoding.matching import match
from lmkit.decoding.search import BeamSearch, Stream
from lmkit.decoding.transcripts import Transcript
from lmkit.decoding.word_errors import strings
from lmkit.errors import DataError, UsageError
from lmkit.formats.opening import as_kenlm, open_model, with_vocab
from lmkit.runtime.workspace import Workspace
from lmkit.text.sentences import encode_sentence

# pyctcdecode's defaults.
ALPHA = 0.5
BETA = 1.5
UNK_OFFSET = -10.0
BEAM_WIDTH = 100
HOTWORD_WEIGHT = 10.0
PRUNE_LOGP = -10.0
MIN_TOKEN_LOGP = -5.0

UNK_TOKEN = "⁇"
BLANK_TOKEN_PTN = re.compile(r"[<\[]pad[>\]]$", re.I)
UNK_TOKEN_PTN = re.compile(r"[<\[]unk[>\]]$", re.I)
_ATTRIBUTES = ("alpha", "beta", "unk_score_offset", "score_boundary")
_OTHER_CASE: dict[Any, Callable[[str], str]] = {str.lower: str.upper, str.upper: str.lower}

WordFrames = list[tuple[str, tuple[int, int]]]


class OutputBeam(NamedTuple):
    text: str
    last_lm_state: None
    text_frames: WordFrames
    logit_score: float
    lm_score: float


class LMBeam(NamedTuple):
    text: str = ""
    next_word: str = ""
    partial_word: str = ""
    last_char: str | None = None
    text_frames: tuple[tuple[int, int], ...] = ()
    partial_frames: tuple[int, int] = (-1, -1)
    logit_score: float = 0.0
    lm_score: float = 0.0


def _refuse(name: str, reason: str) -> None:
    raise UsageError(f"lmkit's stand-in for pyctcdecode cannot honour {name}: {reason}; leave it out")


@dataclass(frozen=True)
class Alphabet:
    labels: list[str]
    is_bpe: bool

    @classmethod
    def build_alphabet(cls, labels: Iterable[str]) -> "Alphabet":
        """Give the blank, the space and the unknown label the names that Transformers looks for."""
        alphabet = read_alphabet(labels)
        names = [UNK_TOKEN if UNK_TOKEN_PTN.match(name) else name for name in alphabet.names]
        if not alphabet.are_pieces and b" " in alphabet.spellings:
            names[alphabet.spellings.index(b" ")] = " "
        if alphabet.likely_blank is None:
            names.append("")
        else:
            names[alphabet.likely_blank] = ""
        return cls(names, alphabet.are_pieces)

    def dumps(self) -> str:
        return json.dumps({"labels": self.labels, "is_bpe": self.is_bpe})

    @classmethod
    def loads(cls, s: str) -> "Alphabet":
        return cls(**json.loads(s))


@dataclass(frozen=True)
class HotwordScorer:
    hotwords: tuple[str, ...]
    weight: float

    @classmethod
    def build_scorer(
        cls, hotwords: Iterable[str] | None = None, weight: float = HOTWORD_WEIGHT
    ) -> "HotwordScorer":
        return cls(tuple(hotwords or ()), weight)


class LanguageModel:
    """A model's file and its weights. `kenlm_model` is a `kenlm.Model`, or the path of any model."""

    def __init__(
        self,
        kenlm_model: Any,
        unigrams: Collection[str] | None = None,
        alpha: float = ALPHA,
        beta: float = BETA,
        unk_score_offset: float = UNK_OFFSET,
        score_boundary: bool = True,
    ) -> None:
        self.path = os.path.abspath(os.fsdecode(getattr(kenlm_model, "path", kenlm_model)))
        self.unigrams = list(unigrams or ())
        self.model = open_model(self.path)
        if (kenlm := as_kenlm(self.model.predictor)) is not None and kenlm.lacks_words and self.unigrams:
            (self.model.predictor,) = with_vocab([kenlm], self.unigrams, self.path)
        self.alpha = alpha
        self.beta = beta
        self.unk_score_offset = unk_score_offset
        self.score_boundary = score_boundary

    @property
    def order(self) -> int:
        return self.model.predictor.order

    def reset_params(self, **params: Any) -> None:
        for name, value in params.items():
            if name not in _ATTRIBUTES:
                _refuse(name, f"the parameters are {', '.join(_ATTRIBUTES)}")
            if value is not None:
                setattr(self, name, value)

    def save_to_dir(self, filepath: str, unigram_encoding: str | None = None) -> None:
        folder = Path(filepath)
        (folder / "attrs.json").write_text(json.dumps({name: getattr(self, name) for name in _ATTRIBUTES}))
        words = "".join(f"{word}\n" for word in sorted(self.unigrams))
        (folder / "unigrams.txt").write_text(words, unigram_encoding or "utf-8")
        copy = folder / os.path.basename(self.path)
        if not (copy.exists() and copy.samefile(self.path)):
            shutil.copyfile(self.path, copy)

    @classmethod
    def load_from_dir(cls, filepath: str, unigram_encoding: str | None = None) -> "LanguageModel":
        folder, own = Path(filepath), ("attrs.json", "unigrams.txt")
        others = [
            path
            for path in folder.iterdir()
            if path.name not in own and not path.name.startswith((".", "__"))
        ]
        if len(others) != 1 or not all((folder / name).exists() for name in own):
            raise DataError(
                f"{folder}: this is no saved model; it must have {', '.join(own)} and one model's file"
            )
        unigrams = [line for line in read_lines(folder / own[1], unigram_encoding) if line]
        return cls(others[0], unigrams, **json.loads((folder / own[0]).read_text()))


def _knowing_only(found: Match, unigrams: list[str]) -> Match:
    """The words that the list lacks count as unknown."""
    if not (unigrams and found.of_words):
        return found
    listed = {encode_sentence(found.recase(word)) for word in unigrams}
    known = [word in listed for word in found.spellings]
    return replace(found, spellings=list(compress(found.spellings, known)), tokens=found.tokens[known])


def _log_probs(logits: Any) -> Any:
    """pyctcdecode also takes probabilities, which no logits resemble: they add up to one."""
    frames = np.asarray(logits)
    if (
        frames.ndim == 2
        and frames.size
        and frames.min() >= 0
        and np.allclose(frames.sum(axis=1), 1, atol=1e-2)
    ):
        return np.log(np.maximum(frames, 1e-15, dtype=np.float32))
    return logits


class BeamSearchDecoderCTC:
    _ALPHABET_SERIALIZED_FILENAME = "alphabet.json"
    _LANGUAGE_MODEL_SERIALIZED_DIRECTORY = "language_model"
    _model_key = b"model"

    def __init__(self, alphabet: Alphabet, language_model: LanguageModel | None = None) -> None:
        if language_model is not None and not isinstance(language_model, LanguageModel):
            _refuse("language_model", "it takes one LanguageModel, and `lmkit mix` makes one of several")
        self._alphabet = alphabet
        # Transformers sets the weights through this.
        self.model_container = {self._model_key: language_model}
        predictor = None if language_model is None else language_model.model.predictor
        labels = read_alphabet(alphabet.labels)
        unigrams = [] if language_model is None else language_model.unigrams
        self._match = _knowing_only(match(predictor, labels, False), unigrams)
        self._in_own_case = _OTHER_CASE.get(self._match.recase, str)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._alphabet, self._language_model)

    @property
    def _language_model(self) -> LanguageModel | None:
        return self.model_container[self._model_key]

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        lm_score_boundary: bool | None = None,
    ) -> None:
        if self._language_model is not None:
            self._language_model.reset_params(
                alpha=alpha, beta=beta, unk_score_offset=unk_score_offset, score_boundary=lm_score_boundary
            )

    def cleanup(self) -> None:
        """There is nothing to free: the model goes with the decoder."""

    @classmethod
    def clear_class_models(cls) -> None:
        """There is nothing to free: each model goes with its decoder."""

    def _search(
        self,
        beam_width: int,
        beam_prune_logp: float,
        token_min_logp: float,
        hotwords: Iterable[str] | None,
        hotword_weight: float,
        lm_start_state: Any = None,
    ) -> BeamSearch:
        model = self._language_model
        if lm_start_state is not None:
            _refuse(
                "lm_start_state", "each call starts a sentence, and partial_decode_beams goes on with one"
            )
        if model is not None and not model.score_boundary:
            _refuse("lm_score_boundary=False", "the start and the end of a sentence are always scored")
        if not (beam_prune_logp < 0 and token_min_logp < 0):
            raise UsageError("beam_prune_logp and token_min_logp are logarithms; give negative numbers")
        return BeamSearch(
            None if model is None else model.model.predictor.scorer,
            self._match,
            0 if model is None else model.alpha,
            0 if model is None else model.beta,
            beam_width,
            dict.fromkeys(strings("hotwords", [] if hotwords is None else hotwords)),
            None if hotword_weight == HOTWORD_WEIGHT else hotword_weight,  # lmkit's own default is safer.
            0 if model is None else model.unk_score_offset,
            margins=(-beam_prune_logp, -token_min_logp),
        )

    def _beam(self, found: Transcript) -> OutputBeam:
        frames = [(self._in_own_case(word), (start, end)) for word, start, end in found.words]
        return OutputBeam(self._in_own_case(found.text), None, frames, found.acoustic_score, found.score)

    def _beams(self, search: BeamSearch, logits: Any, count: int) -> list[OutputBeam]:
        found = search.run(_log_probs(logits), count, search.favourites(None), fill=False)
        return [self._beam(one) for one in found if one.score >= found[0].score - search.margin]

    def decode_beams(
        self,
        logits: Any,
        beam_width: int = BEAM_WIDTH,
        beam_prune_logp: float = PRUNE_LOGP,
        token_min_logp: float = MIN_TOKEN_LOGP,
        prune_history: bool = False,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = HOTWORD_WEIGHT,
        lm_start_state: Any = None,
    ) -> list[OutputBeam]:
        """With `prune_history`, which gives up the variety of the beams for speed, there is only the best."""
        search = self._search(
            beam_width, beam_prune_logp, token_min_logp, hotwords, hotword_weight, lm_start_state
        )
        return self._beams(search, logits, 1 if prune_history else beam_width)

    def decode_beams_batch(
        self,
        pool: Any,
        logits_list: Iterable[Any],
        beam_width: int = BEAM_WIDTH,
        beam_prune_logp: float = PRUNE_LOGP,
        token_min_logp: float = MIN_TOKEN_LOGP,
        prune_history: bool = False,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = HOTWORD_WEIGHT,
    ) -> list[list[tuple[str, WordFrames, float, float]]]:
        """The work runs on lmkit's threads, so `pool` is not needed."""
        search = self._search(beam_width, beam_prune_logp, token_min_logp, hotwords, hotword_weight)
        with Workspace() as work:
            lists = work.map(
                lambda logits: self._beams(search, logits, 1 if prune_history else beam_width), logits_list
            )
        return [[(beam.text, *beam[2:]) for beam in beams] for beams in lists]

    def decode(
        self,
        logits: Any,
        beam_width: int = BEAM_WIDTH,
        beam_prune_logp: float = PRUNE_LOGP,
        token_min_logp: float = MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = HOTWORD_WEIGHT,
        lm_start_state: Any = None,
    ) -> str:
        limits = beam_width, beam_prune_logp, token_min_logp
        return self.decode_beams(logits, *limits, True, hotwords, hotword_weight, lm_start_state)[0].text

    def decode_batch(
        self,
        pool: Any,
        logits_list: Iterable[Any],
        beam_width: int = BEAM_WIDTH,
        beam_prune_logp: float = PRUNE_LOGP,
        token_min_logp: float = MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = HOTWORD_WEIGHT,
    ) -> list[str]:
        limits = beam_width, beam_prune_logp, token_min_logp
        return [
            beams[0][0]
            for beams in self.decode_beams_batch(pool, logits_list, *limits, True, hotwords, hotword_weight)
        ]

    def get_starting_state(self) -> tuple[list[LMBeam], dict[Any, Any], dict[Any, Any]]:
        return [LMBeam()], {}, {}

    def partial_decode_beams(
        self,
        logits: Any,
        cached_lm_scores: dict[Any, Any],
        cached_p_lm_scores: dict[Any, Any],
        beams: list[LMBeam],
        processed_frames: int,
        beam_width: int = BEAM_WIDTH,
        beam_prune_logp: float = PRUNE_LOGP,
        token_min_logp: float = MIN_TOKEN_LOGP,
        prune_history: bool = False,
        hotword_scorer: HotwordScorer | None = None,
        force_next_word: bool = False,
        is_end: bool = False,
    ) -> list[LMBeam]:
        """Return the best beam after a chunk. The search itself is kept in `cached_lm_scores`."""
        if force_next_word and not is_end:
            _refuse("force_next_word", "only the labels, or the end of the recording, end a word")
        hot = hotword_scorer or HotwordScorer.build_scorer()
        settings = beam_width, beam_prune_logp, token_min_logp, hot.hotwords, hot.weight
        if Stream not in cached_lm_scores:
            search = self._search(*settings)
            cached_lm_scores[Stream] = (
                Stream(search, search.favourites(None)),
                settings,
                processed_frames,
                None,
            )
        stream, first_settings, offset, last_beams = cached_lm_scores[Stream]
        if settings != first_settings:
            _refuse(
                "a change of hotword_scorer, beam_width or the pruning", "they hold for a whole recording"
            )
        if list(beams) != (last_beams or [LMBeam()]):
            _refuse("beams other than those of the last call", "the search goes on from its own")
        found, is_open = stream._feed_for_transcript(_log_probs(logits))
        if is_end:
            found, is_open = stream.finish(), False
        words = [self._in_own_case(word.word) for word in found.words]
        frames = tuple((offset + word.start, offset + word.end) for word in found.words)
        n = len(words) - is_open
        partial_word, partial_frames = (words[n], frames[n]) if is_open else ("", (-1, -1))
        text = self._in_own_case(found.text).removesuffix(partial_word).rstrip()
        best = [
            LMBeam(
                text, "", partial_word, None, frames[:n], partial_frames, found.acoustic_score, found.score
            )
        ]
        cached_lm_scores[Stream] = stream, settings, offset, best
        return list(best)

    def save_to_dir(self, filepath: str) -> None:
        Path(filepath, self._ALPHABET_SERIALIZED_FILENAME).write_text(self._alphabet.dumps())
        if self._language_model is not None:
            folder = os.path.join(filepath, self._LANGUAGE_MODEL_SERIALIZED_DIRECTORY)
            os.makedirs(folder, exist_ok=True)
            self._language_model.save_to_dir(folder)

    @classmethod
    def load_from_dir(cls, filepath: str, unigram_encoding: str | None = None) -> "BeamSearchDecoderCTC":
        alphabet = Alphabet.loads("\n".join(read_lines(Path(filepath, cls._ALPHABET_SERIALIZED_FILENAME))))
        folder = os.path.join(filepath, cls._LANGUAGE_MODEL_SERIALIZED_DIRECTORY)
        return cls(
            alphabet, LanguageModel.load_from_dir(folder, unigram_encoding) if os.path.isdir(folder) else None
        )

    @classmethod
    def load_from_hf_hub(
        cls, model_id: str, cache_dir: str | None = None, **kwargs: Any
    ) -> "BeamSearchDecoderCTC":
        from importlib import import_module

        download = import_module("huggingface_hub").snapshot_download
        return cls.load_from_dir(download(model_id, cache_dir=cache_dir, **kwargs))


def build_ctcdecoder(
    labels: Iterable[str],
    kenlm_model_path: str | None = None,
    unigrams: Collection[str] | None = None,
    alpha: float = ALPHA,
    beta: float = BETA,
    unk_score_offset: float = UNK_OFFSET,
    lm_score_boundary: bool = True,
) -> BeamSearchDecoderCTC:
    model = None
    if kenlm_model_path is not None:
        model = LanguageModel(kenlm_model_path, unigrams, alpha, beta, unk_score_offset, lm_score_boundary)
    return BeamSearchDecoderCTC(Alphabet.build_alphabet(labels), model)
