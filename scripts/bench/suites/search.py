"""With --speech, what phrases, a wide beam and a long stream cost the CTC search; and its confidences.

The corpus must be written as the speech's references are. All times are CPU times, on one thread.
"""

import difflib
import time
from itertools import cycle

import numpy as np

import lmkit
from lmkit._core.arrays import Floats
from lmkit.runtime.memory import kernel_fields
from scripts.bench.harness import Bench
from scripts.bench.suites.decode import fastest, labelled_speech

_PHRASES = 1000
_HOUR = 180_000  # frames of 20 ms
_CHUNK = 25


def _phrases(bench: Bench, decoder: lmkit.CTCDecoder, words: list[str], utterances: list[Floats]) -> None:
    rng = np.random.default_rng(0)
    drawn = (rng.integers(len(words), size=rng.integers(1, 4)) for _ in range(_PHRASES))
    phrases = [" ".join(words[i] for i in indices) for indices in drawn]
    plain, _ = fastest(bench, lambda: list(map(decoder.decode, utterances)))
    bench.figure("the CTC search", f"{plain:.3f} s")
    ready, _ = fastest(bench, lambda: decoder.stream(hotwords=phrases))
    decoder.hotwords = phrases
    seconds, _ = fastest(bench, lambda: list(map(decoder.decode, utterances)))
    decoder.hotwords = None
    bench.figure("with 1,000 phrases", f"ready in {1e3 * ready:.1f} ms; {seconds / plain:.2f} times as long")
    decoder.beam *= 10
    seconds, _ = fastest(bench, lambda: list(map(decoder.decode, utterances)))
    decoder.beam //= 10
    bench.figure("with ten times the beam", f"{seconds / plain:.1f} times as long")


def _private_bytes() -> int:
    """The model's pages are mapped from its file, and do not count."""
    return kernel_fields("/proc/self/status")["RssAnon"]


def _stream(bench: Bench, decoder: lmkit.CTCDecoder, utterances: list[Floats]) -> None:
    frames = np.concatenate(utterances)
    chunks = cycle(np.split(frames, range(_CHUNK, len(frames), _CHUNK)))
    unprepared = _private_bytes()
    stream, times = decoder.stream(), []
    before = _private_bytes()
    bench.figure(
        "the spelling tree, which a decoder's searches share", f"{(before - unprepared) / 1e6:.0f} MB"
    )
    for _ in range(_HOUR // _CHUNK):
        start = time.process_time()
        stream.feed(next(chunks))
        times.append(1e6 * (time.process_time() - start))
    first, *_, last = map(np.median, np.array_split(times, 6))
    megabytes = (_private_bytes() - before) / 1e6
    result = f"{megabytes:.0f} MB more; a chunk takes {first:.0f} µs at first, and {last:.0f} µs at last"
    bench.figure("a stream of an hour", result)


def _confidences(bench: Bench, found: list[lmkit.Transcript], references: list[str]) -> None:
    marks = []
    for one, reference in zip(found, references, strict=True):
        marks.append(np.zeros(len(one.words), bool))
        matcher = difflib.SequenceMatcher(None, one.text.split(), reference.split(), autojunk=False)
        for start, _, size in matcher.get_matching_blocks():
            marks[-1][start : start + size] = True
    is_right, values = np.concatenate(marks), np.concatenate([one.confidences for one in found])
    area = (1 + np.sign(values[is_right, None] - values[~is_right]).mean()) / 2
    bench.figure("confidences, the area under the ROC curve", f"{area:.3f}")


def run(bench: Bench) -> None:
    if bench.speech is None:
        return
    labels, utterances, references = labelled_speech(bench.speech)
    path = bench.scratch / "search.lm"
    lmkit.train(bench.corpus.train, order=4).save(path)
    model, letters = lmkit.load(path, threads=1), set(labels)
    decoder = lmkit.CTCDecoder(model, labels)
    _stream(bench, decoder, utterances)
    _phrases(bench, decoder, [word for word in model.vocabulary if letters.issuperset(word)], utterances)
    _confidences(bench, [found[0] for found in decoder.nbest_batch(utterances, 1)], references)
