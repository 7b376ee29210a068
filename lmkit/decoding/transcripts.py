"""A decoder's results, and the formats that give their times."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lmkit.errors import UsageError
from lmkit.runtime.arguments import check_number

_CUE_CHARACTERS = 42  # on the one line of a subtitle
_CUE_SECONDS = 6.0
_PAUSE_SECONDS = 0.7  # which ends a subtitle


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
        confidences: A number from 0 to 1 for each word. The lower it is, the likelier the word is wrong.
        frames: The length of the utterance.
    """

    text: str
    score: float
    acoustic_score: float
    words: tuple[TimedWord, ...]
    confidences: tuple[float, ...] = field(default=(), compare=False)
    frames: int = field(default=0, compare=False, repr=False)


@dataclass(frozen=True)
class Partial:
    """What a stream has heard so far.

    >>> stream = lmkit.CTCDecoder(None, ["", " ", "a", "b"]).stream()
    >>> stream.feed(numpy.log(1e-9 + numpy.eye(4)[[2, 1, 3]])).text
    'a b'

    Attributes:
        text: The best text. Its last word may be unfinished, and later frames may change its end.
        stable: The start of `text` that will never change. It consists of whole words.
    """

    text: str
    stable: str


def _clock(seconds: float, decimal_mark: str) -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"


def _cues(transcript: Transcript, frame_seconds: float) -> Iterator[tuple[int, int, str]]:
    """Yield each subtitle's first frame, the frame after its last, and its text."""
    first = last = 0  # the subtitle's place in the text, which has the spaces between the words
    cue: list[TimedWord] = []
    for word in transcript.words:
        place = transcript.text.index(word.word, last)
        if cue and (
            place + len(word.word) - first > _CUE_CHARACTERS
            or (word.end - cue[0].start) * frame_seconds > _CUE_SECONDS
            or (word.start - cue[-1].end) * frame_seconds > _PAUSE_SECONDS
        ):
            yield cue[0].start, cue[-1].end, transcript.text[first:last]
            first, cue = place, []
        cue.append(word)
        last = place + len(word.word)
    if cue:
        yield cue[0].start, cue[-1].end, transcript.text[first:last]


def _subtitle_lines(transcripts: Iterable[Transcript], is_vtt: bool, frame_seconds: float) -> Iterator[str]:
    if is_vtt:
        yield from ("WEBVTT", "")
    number = offset = 0
    for transcript in transcripts:
        for start, end, text in _cues(transcript, frame_seconds):
            number += 1
            times = (
                _clock((offset + frame) * frame_seconds, "." if is_vtt else ",") for frame in (start, end)
            )
            yield from (str(number), " --> ".join(times), html.escape(text, False) if is_vtt else text, "")
        offset += transcript.frames


def _ctm_lines(
    transcripts: Iterable[Transcript], names: Sequence[str] | None, seconds: float
) -> Iterator[str]:
    for number, transcript in enumerate(transcripts):
        if names is not None and number >= len(names):
            raise UsageError(f"there are more transcripts than the {len(names)} ids; give one for each")
        name = number if names is None else "_".join(names[number].split())
        for (word, start, end), confidence in zip(transcript.words, transcript.confidences, strict=True):
            yield f"{name} 1 {start * seconds:.3f} {(end - start) * seconds:.3f} {word} {confidence:.3f}"


def _checked(transcript: object) -> Transcript:
    if not isinstance(transcript, Transcript):
        raise UsageError(
            f"give a Transcript for each utterance, such as nbest's first, not {transcript!r:.60}"
        )
    return transcript


def timed_lines(
    transcripts: Iterable[Transcript], format: str, frame_seconds: float, *, ids: Sequence[str] | None = None
) -> Iterator[str]:
    """Yield the lines of a file that gives times in seconds: NIST's CTM, or subtitles as SRT or WebVTT.

    >>> best = lmkit.CTCDecoder(None, ["", " ", "a", "b"]).nbest(numpy.log(1e-9 + numpy.eye(4)[[2, 1, 3]]), 1)
    >>> list(lmkit.timed_lines(best, "srt", 0.5))
    ['1', '00:00:00,000 --> 00:00:01,500', 'a b', '']

    Args:
        transcripts: One for each utterance. In subtitles, each utterance starts where the one before it ends.
        format: "ctm", "srt" or "vtt".
        frame_seconds: The time from one frame to the next, such as 0.02 for wav2vec 2.0.
        ids: The utterances' names in CTM. By default they are numbered from 0.
    """
    check_number("frame_seconds", frame_seconds, 0, 1, "(]")
    if format not in ("ctm", "srt", "vtt"):
        raise UsageError(f"the format is 'ctm', 'srt' or 'vtt', not {format!r:.60}")
    transcripts = map(_checked, [transcripts] if isinstance(transcripts, Transcript) else transcripts)
    if format == "ctm":
        return _ctm_lines(transcripts, ids, frame_seconds)
    return _subtitle_lines(transcripts, format == "vtt", frame_seconds)
