"""The CTC beam search with its weights. A transcript W of the frames X scores

    ln p(W|X) + alpha ln p(W) + beta |W| + the weights of its hot words

as in pyctcdecode. An unknown word has its share of <unk>, and also pays an offset in log10, under alpha.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lmkit._core.arrays import Floats
from lmkit._core.decoding import Histories, PhraseMatcher, Search, SpellingTree
from lmkit._core.scorers import Scorer
from lmkit.decoding.frames import Layout, before_padding, checked_frames
from lmkit.decoding.match import Match
from lmkit.decoding.phrases import Weights, check_hotword_weight, matcher_of
from lmkit.decoding.transcripts import Partial, TimedWord, Transcript
from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_integer, check_number
from lmkit.runtime.defaults import DECODER_BEAM, HOTWORD_WEIGHT
from lmkit.runtime.limits import MAX_BEAM, MAX_WEIGHT

_MARGIN = 10.0  # in natural logarithms, up to the default beam
_MARGIN_A_DECADE = 3.0  # more for each tenfold beam, so that the time grows no faster than the beam
_WIDENINGS = (1, 1.5, 2.5, 5)  # of the margin, until an n-best list is full
_UNKNOWN_IN_ADVANCE = 0.75  # the share of an unknown word's cost that is due once no known word starts so
_PHRASE_GROWTH = 2.0  # see PhraseMatcher
_WORK_A_CALL = 50_000  # frames times the beam; Python hears of Ctrl-C between calls
_ACOUSTIC_POWER = 0.15  # of the probability of a word's frames, in its confidence

# A word as the compiled search gives it; see Search.feed.
_Word = tuple[bytes, int, int, int, bool, float, float]


@dataclass(frozen=True)
class Favourites:
    """Hot words, ready for a search."""

    matcher: PhraseMatcher | None
    new_words: SpellingTree  # their words that the search does not know otherwise


@dataclass(frozen=True)
class BeamSearch:
    scorer: Scorer | None
    match: Match
    alpha: float
    beta: float
    beam: int
    hotwords: Weights
    hotword_weight: float | None
    unk_score_offset: float
    margins: tuple[float, float] | None = None  # of hypotheses and of labels, in place of the beam's own

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, MAX_WEIGHT)
        check_number("beta", self.beta, -MAX_WEIGHT, MAX_WEIGHT)
        check_integer("beam", self.beam, 1, MAX_BEAM)
        check_hotword_weight(self.hotword_weight)
        check_number("unk_score_offset", self.unk_score_offset, -MAX_WEIGHT, 0)

    @property
    def margin(self) -> float:
        if self.margins is not None:
            return self.margins[0]
        return _MARGIN + _MARGIN_A_DECADE * max(0, math.log10(self.beam / DECODER_BEAM))

    @cached_property
    def _own_favourites(self) -> Favourites:
        return self._prepared(self.hotwords)

    def _prepared(self, hotwords: Weights) -> Favourites:
        weights, words, tokens, log_probs = self.match.spelt_phrases(hotwords)
        matcher = matcher_of(weights, self.hotword_weight, HOTWORD_WEIGHT, _PHRASE_GROWTH)
        return Favourites(matcher, SpellingTree(words, tokens, (self.alpha * log_probs).astype(np.float32)))

    def favourites(self, hotwords: Weights | None) -> Favourites:
        """Prepare one call's hot words. None stands for the decoder's own."""
        return self._own_favourites if hotwords is None else self._prepared(hotwords)

    def compiled(self, favourites: Favourites, count: int, widening: float) -> Search:
        match, beam = self.match, max(int(self.beam), count)
        margin = widening * self.margin
        unknown = self.alpha * self.unk_score_offset * math.log(10)
        unknown_estimate, label_margin = 0.0, math.inf
        if match.of_words and not match.closed:
            unknown_estimate = _UNKNOWN_IN_ADVANCE * (unknown + self.alpha * match.log_unknown)
        if not match.closed and (match.of_words or self.scorer is None):
            # An unknown word costs so much that a clearly spoken one would be bent into known words.
            label_margin = margin / 2 if self.margins is None else self.margins[1]
        return Search(
            Histories(self.scorer, self.alpha, match.log_unknown_share),
            match.labels,
            match.tree(self.alpha),
            favourites.matcher,
            favourites.new_words,
            closed=match.closed,
            beta=0 if self.scorer is None else self.beta,
            unknown=unknown,
            unknown_estimate=unknown_estimate,
            beam=beam,
            margin=margin,
            label_margin=label_margin,
            count=count,
        )

    def run(self, log_probs: Any, count: int, favourites: Favourites, fill: bool = True) -> list[Transcript]:
        """Return up to `count` transcripts, best first. To `fill` the list, the margin is widened.

        The first does not depend on `count`: the wider searches that fill the list add only lower scores.
        """
        frames = checked_frames(log_probs, self.match.alphabet)

        def transcripts(count: int, widening: float) -> Iterator[Transcript]:
            stream = Stream(self, favourites, count, widening)
            stream._take(frames)
            return stream._transcripts()

        best = next(transcripts(1, 1))
        others: list[Transcript] = []
        for widening in _WIDENINGS if fill else (1,):
            if len(others) >= count - 1:
                break
            found = {best.text: best}  # Subword tokens can spell one text in several ways.
            for transcript in transcripts(2 * count, widening):
                if transcript.score <= best.score:
                    found.setdefault(transcript.text, transcript)
                if len(found) == count:
                    break
            others = max(others, list(found.values())[1:], key=len)
        return [best, *others]


class Stream:
    """The decoding of one recording whose frames come in chunks. `CTCDecoder.stream` starts one.

    >>> stream = lmkit.CTCDecoder(None, ["", " ", "a", "b"]).stream()
    >>> for chunk in ([2, 1], [3]):
    ...     partial = stream.feed(numpy.log(1e-9 + numpy.eye(4)[chunk]))
    >>> stream.finish().text
    'a b'
    """

    def __init__(
        self, _search: BeamSearch, _favourites: Favourites, _count: int = 1, _widening: float = 1
    ) -> None:
        self._match = _search.match
        self._search = _search.compiled(_favourites, _count, _widening)
        self._frames_a_call = max(1, _WORK_A_CALL // int(_search.beam))
        self._layout: Layout | None = None
        self._padding: list[Floats] = []  # frames that count only if others follow them
        self._frames = 0
        self._final: list[_Word] = []
        self._stable = ""
        self._is_finished = False

    def _continued(self, text: str, words: list[_Word]) -> str:
        gap, spell = self._match.joiner, self._match.text_of
        more = "".join(
            ("" if word[4] and self._match.glues else gap) + spell(word[0], word[1]) for word in words
        )
        return text + more if text else more.removeprefix(gap)

    def _require_open(self) -> None:
        if self._is_finished:
            raise UsageError("this stream has finished; start another with the decoder's `stream`")

    def _take(self, frames: Floats) -> None:
        """As `feed`, for checked frames and without a result."""
        self._require_open()
        if self._layout is None:
            self._layout = Layout(self._match.alphabet, frames.shape[1])
        if frames.shape[1] != self._layout.width:
            raise UsageError(f"the frames had {self._layout.width} columns, and now {frames.shape[1]}")
        size = before_padding(frames)
        if size:
            self._layout.watch(frames[:size])
            words: list[_Word] = []
            for part in (*self._padding, frames[:size]):
                for start in range(0, len(part), self._frames_a_call):
                    words += self._search.feed(
                        part[start : start + self._frames_a_call], self._layout.columns
                    )
                self._frames += len(part)
            self._padding = []
            self._final += words
            self._stable = self._continued(self._stable, words)
        if size < len(frames):
            self._padding.append(frames[size:].copy())

    def feed(self, log_probs: Any) -> Partial:
        """Take the next frames, of shape [frames, labels], and return the text so far.

        >>> stream = lmkit.CTCDecoder(None, ["", " ", "a", "b"]).stream()
        >>> stream.feed(numpy.log(1e-9 + numpy.eye(4)[[2, 1, 3] + 9 * [0]]))
        Partial(text='a b', stable='a')
        """
        self._take(checked_frames(log_probs, self._match.alphabet))
        words, unfinished, *_ = self._search.tentative()
        return Partial(
            self._continued(self._stable, [*words, unfinished] if unfinished[0] else words), self._stable
        )

    def _transcript(self, score: float, acoustic: float, last_words: list[_Word]) -> Transcript:
        words, spell = [*self._final, *last_words], self._match.text_of
        timed = tuple(TimedWord(spell(word[0], word[1]), word[2], word[3]) for word in words)
        confidences = tuple(math.exp(_ACOUSTIC_POWER * min(word[5], 0)) / (1 + word[6]) for word in words)
        return Transcript(
            self._continued(self._stable, last_words), score, acoustic, timed, confidences, self._frames
        )

    def _feed_for_transcript(self, log_probs: Any) -> tuple[Transcript, bool]:
        """As `feed`, but return the best hypothesis, and whether its last word is unfinished."""
        self._take(checked_frames(log_probs, self._match.alphabet))
        words, unfinished, score, acoustic = self._search.tentative()
        is_open = bool(unfinished[0])
        return self._transcript(score, acoustic, [*words, unfinished] if is_open else words), is_open

    def _transcripts(self) -> Iterator[Transcript]:
        """End the search, and yield its results, best first. There is at least one."""
        self._require_open()
        self._is_finished = True
        return (self._transcript(*found) for found in self._search.finish())

    def finish(self) -> Transcript:
        """End the recording, and return what `nbest` gives first for all of it.

        >>> lmkit.CTCDecoder(None, ["", " ", "a", "b"]).stream().finish().text
        ''
        """
        return next(self._transcripts())
