"""The CTC beam search with its weights. A transcript W of the frames X scores

    ln p(W|X) + alpha ln p(W) + beta |W|

as in pyctcdecode. An unknown word has its share of <unk>, and also pays an offset in log10, under alpha.
A hot word gains its weight.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmkit._core.arrays import Floats
from lmkit._core.decoding import Search, SpellingTree
from lmkit._core.scorers import Scorer
from lmkit.decoding.matching import Match
from lmkit.runtime.arguments import check_integer, check_number

MAX_WEIGHT = 1e6
_MAX_BEAM = 10_000_000
_LEAST_MARGIN = 10.0  # natural-log units; a beam above 100 has the square root of its width
_WIDENINGS = (1, 1.5, 2.5, 5)
_UNKNOWN_IN_ADVANCE = 0.75  # the share of an unknown word's cost that is due once no known word starts so
_FRAMES_A_CALL = 2048  # Python hears of Ctrl-C between calls.


class TimedWord(NamedTuple):
    word: str
    start: int  # its first frame
    end: int  # the frame after its last


@dataclass(frozen=True)
class Transcript:
    """A decoder's result.

    >>> decoder = lmkit.CTCDecoder(lmkit.train(["a b", "a b"], "wb"), ["", " ", "a", "b"])
    >>> frames = numpy.log(0.01 + 0.96 * numpy.eye(4)[[2, 1, 3]])
    >>> best = decoder.nbest(frames)[0]
    >>> best.text, best.words[0]
    ('a b', TimedWord(word='a', start=0, end=1))

    Attributes:
        text: The words.
        score: What the decoder ranks by, in natural logarithms.
        acoustic_score: The part of that which is the acoustic model's log probability.
        words: (word, first frame, frame after the last) for each word.
    """

    text: str
    score: float
    acoustic_score: float
    words: tuple[TimedWord, ...]


@dataclass(frozen=True)
class BeamSearch:
    scorer: Scorer
    match: Match
    closed: bool
    alpha: float
    beta: float
    beam: int
    hotword_weight: float
    unk_score_offset: float

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, MAX_WEIGHT)
        check_number("beta", self.beta, -MAX_WEIGHT, MAX_WEIGHT)
        check_integer("beam", self.beam, 1, _MAX_BEAM)
        check_number("hotword_weight", self.hotword_weight, -MAX_WEIGHT, MAX_WEIGHT)
        check_number("unk_score_offset", self.unk_score_offset, -MAX_WEIGHT, 0)

    @cached_property
    def _tree(self) -> SpellingTree:
        bonuses = (self.match.is_hot * self.hotword_weight).astype(np.float32)
        estimates = (self.alpha * self.match.log_probs).astype(np.float32)
        return SpellingTree(self.match.words, self.match.tokens, bonuses, estimates)

    def _search(self, beam: int, margin: float, count: int) -> Search:
        unknown = self.alpha * self.unk_score_offset * math.log(10)
        unknown_estimate, label_margin = 0.0, math.inf
        if self.match.of_words and not self.closed:
            unknown_estimate = _UNKNOWN_IN_ADVANCE * (unknown + self.alpha * self.match.log_unknown)
            # An unknown word costs so much that a clearly spoken one would be bent into known words.
            label_margin = margin / 2
        return Search(
            self.scorer,
            self.match.labels,
            self._tree,
            closed=self.closed,
            alpha=self.alpha,
            beta=self.beta,
            log_unknown_share=self.match.log_unknown_share,
            unknown=unknown,
            unknown_estimate=unknown_estimate,
            beam=beam,
            margin=margin,
            label_margin=label_margin,
            count=count,
        )

    def _attempts(self, frames: Floats, count: int) -> Iterator[list[Transcript]]:
        """Yield the results of ever wider margins. The last is never empty."""
        beam = max(int(self.beam), count)
        for widening in _WIDENINGS:
            search = self._search(beam, widening * max(_LEAST_MARGIN, math.sqrt(beam)), count)
            for start in range(0, len(frames), _FRAMES_A_CALL):
                search.feed(frames[start : start + _FRAMES_A_CALL])
            yield [self._transcript(*found) for found in search.finish(widening == _WIDENINGS[-1])]

    def _transcript(self, score: float, acoustic: float, spans: list[tuple[bytes, int, int]]) -> Transcript:
        words = tuple(TimedWord(word.decode("utf-8", "replace"), start, end) for word, start, end in spans)
        return Transcript(self.match.joiner.join(word.word for word in words), score, acoustic, words)

    def run(self, frames: Floats, count: int) -> list[Transcript]:
        """Return up to `count` transcripts of checked frames, best first.

        The first does not depend on `count`: the wider searches that fill the list add only lower scores.
        """
        (best,) = next(filter(None, self._attempts(frames, 1)))
        others: list[Transcript] = []
        for found in self._attempts(frames, 2 * count) if count > 1 else ():
            others = max(others, [t for t in found if t.score <= best.score and t.text != best.text], key=len)
            if len(others) >= count - 1:
                break
        return [best, *others[: count - 1]]
