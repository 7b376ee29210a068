"""Scoring trusts nothing in a model's arrays, since it does not wait for their checksums."""

import io
import json
import random
from pathlib import Path

from fuzz.uses import succeeds

import lmkit
from lmkit import kenlm


def walk(path, lines):
    model, state = kenlm.Model(path), kenlm.State()
    model.BeginSentenceWrite(state)
    for word in " ".join(lines).split():
        model.BaseFullScore(state, word, state)


def strict(result):
    json.dumps(result, allow_nan=False)


USES = {
    "walk": walk,
    "full_scores": lambda path, lines: lmkit.load(path).full_scores(lines[0]),
    "predict": lambda path, lines: strict(lmkit.load(path).predict(lines[0].split()[:2], 5)),
    "predict_with_cache": lambda path, lines: strict(
        lmkit.load(path).predict("", 0, cache=True, history=lines)
    ),
    "sample": lambda path, _: [lmkit.load(path).sample(max_words=9, temperature=t) for t in (0, 0.5, 1)],
    "fit_cache": lambda path, lines: strict(lmkit.load(path).fit_cache(lines)),
    "write_scores": lambda path, lines: lmkit.load(path).write_scores(
        lines, io.BytesIO(), json=True, words=True
    ),
    "compare": lambda path, lines: strict(
        (model := lmkit.load(path)).compare(model, lines, cache=1.0, other_cache=0, resamples=100).to_dict()
    ),
}


# The uses that only score. They read no checksums, so they serve any file that opens.
SCORING = {"walk", "full_scores", "fit_cache", "write_scores", "compare"}


def finished(path, lines):
    """Return the uses that give a result. The others must point to damage."""
    names = set()
    for name, use in USES.items():
        try:
            use(path, lines)
            names.add(name)
        except (lmkit.DataError, lmkit.FileError) as error:
            assert "damaged" in str(error) or "lmkit verify" in str(error)
    return names


def test_a_sound_model_serves_every_use(any_path, lines):
    assert len(finished(any_path, lines)) == len(USES)


def test_a_damaged_model_gives_results_or_an_error(any_path, lines):
    data, rng = any_path.read_bytes(), random.Random(0)
    arrays_start, opened = data.index(b"<unk><s></s>"), 0
    for attempt in range(4):
        damaged = bytearray(data)
        for _ in range(rng.choice([2, len(data) // 200, len(data) // 20])):
            at = rng.randrange(arrays_start, len(data) - 4) & ~3
            damaged[at : at + 4] = rng.choice(
                [rng.randbytes(4), b"\xff" * 4, b"\0\0\x80\x7f", b"\0\0\x80\xff"]
            )
        path = Path(f"{attempt}.lm")
        path.write_bytes(damaged)
        names = finished(path, lines)
        if succeeds(lmkit.load, path):
            opened += 1
            assert names >= SCORING, attempt
    assert opened
