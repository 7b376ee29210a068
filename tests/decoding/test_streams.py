"""Streams, and the formats that give times."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run
from speech import LABELS, sentences, spoken

import lmkit
from lmkit.decoding.transcripts import TimedWord

TEXT = sentences(200)


@pytest.mark.parametrize("kind", ["words", "characters", "none"])
@pytest.mark.parametrize("largest", [2, 40, 900])
def test_a_stream_gives_the_transcript_of_the_whole(kind, largest):
    model = None if kind == "none" else lmkit.train(TEXT, order=3, chars=kind == "characters")
    decoder = lmkit.CTCDecoder(model, LABELS, hotwords=["a ab", "cb"])
    frames = spoken(" ".join(sentences(150, seed=largest)), clarity=4, blur=1.2)
    cuts = np.cumsum(np.random.default_rng(0).integers(largest + 1, size=len(frames)))
    stream, stable = decoder.stream(), []
    for chunk in np.split(frames, cuts[cuts < len(frames)]):
        partial = stream.feed(chunk)
        assert partial.stable.split()[: len(stable)] == stable
        stable = partial.stable.split()
        assert partial.text.split()[: len(stable)] == stable
    found, (whole,) = stream.finish(), decoder.nbest(frames, 1)
    assert found == whole and found.confidences == whole.confidences
    assert found.text.split()[: len(stable)] == stable and len(stable) > len(found.words) / 2


def test_a_doubtful_word_has_less_confidence():
    frames = spoken("ab cab ba", clarity=12)
    frames[np.flatnonzero(frames.argmax(axis=1) == LABELS.index("c")), LABELS.index("b")] = -0.5
    (found,) = lmkit.CTCDecoder(None, LABELS).nbest(frames, 1)
    first, doubtful, last = found.confidences
    assert 0 < doubtful < min(first, last) - 0.02 and max(first, last) <= 1


WORDS = (("a<b", 0, 10), ("c", 15, 20), ("d", 180_000, 180_025))
TRANSCRIPT = lmkit.Transcript(
    "a<b c d", 0, 0, tuple(TimedWord(*word) for word in WORDS), (1, 0.5, 0.25), 180_050
)


def test_ctm():
    assert list(lmkit.timed_lines([TRANSCRIPT], "ctm", 0.02, ids=["my call"])) == [
        "my_call 1 0.000 0.200 a<b 1.000",
        "my_call 1 0.300 0.100 c 0.500",
        "my_call 1 3600.000 0.500 d 0.250",
    ]


def test_subtitles_end_at_pauses_and_follow_each_other():
    srt = "\n".join(lmkit.timed_lines([TRANSCRIPT] * 2, "srt", 0.02)).split("\n\n")
    assert srt[:3] == [
        "1\n00:00:00,000 --> 00:00:00,400\na<b c",
        "2\n01:00:00,000 --> 01:00:00,500\nd",
        "3\n01:00:01,000 --> 01:00:01,400\na<b c",
    ]
    vtt = list(lmkit.timed_lines([TRANSCRIPT], "vtt", 0.02))
    assert vtt[:5] == ["WEBVTT", "", "1", "00:00:00.000 --> 00:00:00.400", "a&lt;b c"]


def test_lists_in_the_place_of_transcripts():
    with pytest.raises(lmkit.UsageError, match="a Transcript for each"):
        list(lmkit.timed_lines([[TRANSCRIPT]], "srt", 0.02))


def test_the_outputs_name_chooses_the_format():
    np.savez("speech.npz", logprobs=spoken("ab"), labels=LABELS)
    run("decode", "--no-model", "speech.npz", "-o", "talk.srt", "--frame-seconds", "0.02")
    assert Path("talk.srt").read_text() == "1\n00:00:00,000 --> 00:00:00,100\nab\n\n"
