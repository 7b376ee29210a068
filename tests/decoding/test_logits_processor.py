"""The adapter for Transformers, on NumPy arrays. tests/peers has it inside `generate`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from speech import WORDS, log_softmax, sentences

import lmkit
from lmkit.integrations.transformers import LogitsProcessor

TOKENS = ["<|start|>", *WORDS, "unseen", "<|endoftext|>", "[UNK]", "<|0.00|>"]
END, CONTROLS = TOKENS.index("<|endoftext|>"), [0, len(TOKENS) - 1, len(TOKENS)]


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


def test_it_adds_the_models_scores_whatever_order_the_rows_come_in(model):
    processor, rng, width = LogitsProcessor(model, 0.4), np.random.default_rng(0), len(TOKENS) + 1
    text = np.delete(np.arange(width), CONTROLS)
    rows = rng.integers(width, size=(4, 3))
    for _ in range(12):
        scores = rng.normal(0, 2, (4, width)).astype(np.float32)
        fused = processor(rows, scores)
        for row, before, after in zip(rows.tolist(), scores, fused, strict=True):
            sentence = " ".join(TOKENS[i] for i in row if i not in CONTROLS).rpartition(TOKENS[END])[2]
            expected = before[text] + 0.4 * np.log(model.distribution(sentence)[text])
            np.testing.assert_allclose(after[text], expected, atol=1e-4)
        np.testing.assert_allclose(
            log_softmax(fused)[:, CONTROLS], log_softmax(scores)[:, CONTROLS], atol=1e-4
        )
        rows = np.column_stack([rows[rng.integers(4, size=4)], rng.integers(width, size=4)])


def test_forced_tokens_and_a_weight_of_zero_stay(model):
    scores = np.where(np.eye(len(TOKENS))[[0, 2]] == 1, 0, -np.inf).astype(np.float32)
    fused = LogitsProcessor(model)(np.zeros((2, 0), int), scores)
    assert (fused[0] == scores[0]).all() and (np.isfinite(fused) == np.isfinite(scores)).all()
    assert LogitsProcessor(model, 0)(np.zeros((2, 1), int), scores) is scores


def test_a_model_of_ids_takes_its_control_tokens_from_the_caller():
    model = lmkit.train([[1, 2, 4], [1, 2]], eos_id=0)
    fused = LogitsProcessor(model, 1, control_ids=[3])(np.array([[1, 3]]), np.zeros((1, 5)))
    np.testing.assert_allclose(
        np.exp(fused[0, [0, 1, 2, 4]]), model.distribution([1])[[0, 1, 2, 4]], rtol=1e-5
    )


def test_models_that_do_not_fit(model):
    with pytest.raises(lmkit.UsageError, match="no token ids"):
        LogitsProcessor(lmkit.train(sentences(10)))
    with pytest.raises(lmkit.UsageError, match="id that ends a sentence"):
        LogitsProcessor(lmkit.train([[1, 2]]))
    with pytest.raises(lmkit.UsageError, match="generator's own tokenizer"):
        LogitsProcessor(model)(np.zeros((1, 1), int), np.zeros((1, 4)))


def test_the_other_libraries_are_not_imported():
    code = "import sys, lmkit; lmkit.integrations.LogitsProcessor; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split()
    assert not {b"torch", b"transformers", b"flashlight"} & set(modules)
