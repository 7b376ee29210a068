"""The adapter for Transformers, on NumPy arrays. tests/peers has it inside `generate`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from speech import WORDS, sentences

import lmkit
from lmkit.integrations.transformers import LogitsProcessor

TOKENS = ["<|start|>", *WORDS, "unseen", "<|endoftext|>", "[UNK]", "<|0.00|>"]
END = TOKENS.index("<|endoftext|>")
CONTROLS = [0, END, len(TOKENS) - 1, len(TOKENS)]


@pytest.fixture
def model():
    spec = {
        "version": "1.0",
        "added_tokens": [],
        "pre_tokenizer": {"type": "WhitespaceSplit"},
        "model": {"type": "WordLevel", "vocab": {t: i for i, t in enumerate(TOKENS)}, "unk_token": "[UNK]"},
    }
    Path("tokenizer.json").write_text(json.dumps(spec))
    return lmkit.train(sentences(100), tokenizer="tokenizer.json")


def open_sentence(model, row):
    words = []
    for token in row:
        words += [] if token in CONTROLS else [TOKENS[token]]
        if token == END or model.distribution(" ".join(words))[END] > 0.5:
            words = []
    return " ".join(words)


def test_it_adds_the_models_scores_whatever_order_the_rows_come_in(model):
    processor, rng, width = LogitsProcessor(model, 0.4), np.random.default_rng(0), len(TOKENS) + 1
    text = np.delete(np.arange(width), CONTROLS)
    rows = rng.integers(width, size=(4, 3))
    for _ in range(12):
        scores = rng.normal(0, 2, (4, width)).astype(np.float32)
        fused = processor(rows, scores)
        for row, before, after in zip(rows.tolist(), scores, fused, strict=True):
            expected = before[text] + 0.4 * np.log(model.distribution(open_sentence(model, row))[text])
            expected += np.logaddexp.reduce(before[text]) - np.logaddexp.reduce(expected)
            triples = set(zip(row, row[1:], row[2:], strict=False))
            repeats = np.array([(*row[-2:], token) in triples for token in text])
            expected[repeats] = np.minimum(expected, before[text])[repeats]
            np.testing.assert_allclose(after[text], expected, atol=1e-4)
        np.testing.assert_array_equal(fused[:, CONTROLS], scores[:, CONTROLS])
        rows = np.column_stack([rows[rng.integers(4, size=4)], rng.integers(width, size=4)])


def test_forced_tokens_and_a_weight_of_zero_stay(model):
    scores = np.where(np.eye(len(TOKENS))[[0, 2]] == 1, 0, -np.inf).astype(np.float32)
    fused = LogitsProcessor(model, 1)(np.zeros((2, 0), int), scores)
    assert (fused[0] == scores[0]).all() and (np.isfinite(fused) == np.isfinite(scores)).all()
    assert LogitsProcessor(model)(np.zeros((2, 1), int), scores) is scores


def test_a_model_of_ids_takes_its_control_tokens_from_the_caller():
    model = lmkit.train([[1, 2, 4], [1, 2]], eos_id=0)
    fused = LogitsProcessor(model, 1, control_ids=[3])(np.array([[1, 3]]), np.zeros((1, 5)))
    probs = model.distribution([1])[[1, 2, 4]]
    np.testing.assert_allclose(np.exp(fused[0, [1, 2, 4]]), 3 * probs / probs.sum(), rtol=1e-5)
    assert fused[0, 0] == fused[0, 3] == 0


class Pieces:
    NAMES = ("<|end|>", "ĠNew", "ĠYork", "Ġnew", "er", "Ġcar", ".")

    def get_vocab(self):
        return {name: index for index, name in enumerate(self.NAMES)}


def gain_of(pieces):
    processor = LogitsProcessor(None, hotwords={"new york": 4}, tokenizer=Pieces())
    ids, zeros = [Pieces.NAMES.index(piece) for piece in pieces.split()], np.zeros((1, len(Pieces.NAMES)))
    return sum(processor(np.array([ids[:i]], int), zeros)[0, token] for i, token in enumerate(ids))


@pytest.mark.parametrize(
    ("pieces", "gain"),
    [("ĠNew ĠYork .", 4), ("Ġcar Ġnew ĠYork Ġcar", 4), ("ĠNew Ġcar .", 0), ("ĠNew ĠYork er .", 0)],
)
def test_only_a_whole_phrase_keeps_its_bonus(pieces, gain):
    assert gain_of(pieces) == pytest.approx(gain, abs=1e-4)


def test_repeating_a_phrase_stops_paying():
    assert gain_of("ĠNew ĠYork " * 20 + ".") <= 8


def test_models_that_do_not_fit(model):
    with pytest.raises(lmkit.UsageError, match="no token ids"):
        LogitsProcessor(lmkit.train(sentences(10)), 1)
    with pytest.raises(lmkit.UsageError, match="id that ends a sentence"):
        LogitsProcessor(lmkit.train([[1, 2]]), 1)
    with pytest.raises(lmkit.UsageError, match="generator's own tokenizer"):
        LogitsProcessor(model, 1)(np.zeros((1, 1), int), np.zeros((1, 4)))


def test_the_other_libraries_are_not_imported():
    code = "import sys, lmkit; lmkit.integrations.LogitsProcessor; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()
    assert not {b"torch", b"transformers", b"flashlight"} & set(modules)
