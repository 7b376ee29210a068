"""Scoring trusts nothing in a model's arrays, since it does not wait for their checksums."""

import io
import json
import random
from contextlib import suppress
from pathlib import Path

import lmkit
from lmkit import kenlm


def walk(path, lines):
    model, state = kenlm.Model(path), kenlm.State()
    model.BeginSentenceWrite(state)
    for word in " ".join(lines).split():
        model.BaseFullScore(state, word, state)


def strict(result):
    json.dumps(result, allow_nan=False)


USES = [
    walk,
    lambda path, lines: lmkit.load(path).full_scores(lines[0]),
    lambda path, lines: strict(lmkit.load(path).predict(lines[0].split()[:2], 5)),
    lambda path, lines: strict(lmkit.load(path).predict("", 0, cache=True, history=lines)),
    lambda path, _: [lmkit.load(path).sample(max_words=9, temperature=t) for t in (0, 0.5, 1)],
    lambda path, lines: strict(lmkit.load(path).fit_cache(lines)),
    lambda path, lines: lmkit.load(path).write_scores(lines, io.BytesIO(), json=True, words=True),
    lambda path, lines: strict(
        (model := lmkit.load(path)).compare(model, lines, cache=1.0, other_cache=0, resamples=100).to_dict()
    ),
]


def test_a_damaged_model_gives_results_or_an_error(any_path, lines):
    data, rng = any_path.read_bytes(), random.Random(0)
    arrays_start, finished = data.index(b"<unk><s></s>"), 0
    for attempt in range(4):
        damaged = bytearray(data)
        for _ in range(rng.choice([2, len(data) // 200, len(data) // 20])):
            at = rng.randrange(arrays_start, len(data) - 4) & ~3
            damaged[at : at + 4] = rng.choice(
                [rng.randbytes(4), b"\xff" * 4, b"\0\0\x80\x7f", b"\0\0\x80\xff"]
            )
        path = Path(f"{attempt}.lm")
        path.write_bytes(damaged)
        for use in USES:
            with suppress(lmkit.Error):
                use(path, lines)
                finished += 1
    assert finished
