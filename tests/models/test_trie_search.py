"""The trie's searches against a dictionary, at the sizes where the skip index gains a depth."""

import numpy as np
import pytest
from helpers import zipf_sentences

import lmkit
from lmkit.ngrams.trie import Trie, level_of, unigram_level
from lmkit.text.special import BOS, NO_WORD

N_WORDS = 100_000
EDGES = [0, 1, 2, 15, 16, 17, 18, 31, 33, *range(238, 243), 255, 256, 257, *range(3820, 3850, 5), 4096, 4097]


def assert_finds_all(sizes, spread, rng):
    """Each context has `size` children, among the first `spread` times as many words."""
    children = [np.sort(rng.choice(min(spread * n, N_WORDS), n, replace=False)) for n in sizes]
    contexts, words = np.repeat(np.arange(len(sizes)), sizes), np.concatenate(children).astype(np.uint32)
    view = Trie([unigram_level(N_WORDS), level_of(contexts, words, N_WORDS)]).view
    expected = {pair: i for i, pair in enumerate(zip(contexts.tolist(), words.tolist(), strict=True))}
    every = np.arange(len(sizes) + 1)
    asked = np.concatenate([contexts, contexts, contexts + 1, every, every, every])
    ends = [np.full(len(every), word, np.uint32) for word in (0, N_WORDS - 1, NO_WORD)]
    wanted = np.concatenate([words, words + 1, words, *ends])
    pairs = zip(asked.tolist(), wanted.tolist(), strict=True)
    assert view.find(1, asked, wanted).tolist() == [expected.get(pair, -1) for pair in pairs]


@pytest.mark.parametrize("spread", [1, 2, 20])
def test_contexts_of_every_size_at_any_offset(spread):
    rng = np.random.default_rng(spread)
    assert_finds_all(rng.permutation([*EDGES, *EDGES, 61_500]), spread, rng)


@pytest.mark.parametrize("size", EDGES)
def test_an_order_of_every_size(size):
    rng = np.random.default_rng(size)
    assert_finds_all([size], 3, rng)
    assert_finds_all([size // 3, 0, size - size // 3], 1, rng)


@pytest.mark.parametrize("order", [2, 5, 64])
@pytest.mark.parametrize("quantized", [False, True])
def test_windows_of_tokens_score_as_single_words_do(order, quantized):
    """The text crosses several windows, with a long match that breaks off, and starts inside sentences."""
    long_line = " ".join(zipf_sentences(40, seed=1))
    model = lmkit.train([*zipf_sentences(200), long_line], "wb", order=order)
    predictor = (lmkit.quantize(model) if quantized else model)._model.predictor
    text = "\n".join([long_line, *zipf_sentences(100, n_words=50, seed=2), long_line, ""])
    ids = predictor.vocabulary.splitter.split(text.encode())[0]
    ids[np.random.default_rng(0).choice(len(ids), 10)] = [BOS, NO_WORD] * 5
    scorer, expected = predictor.scorer, []
    state = scorer.state_after(ids[:0])
    for i, word in enumerate(ids.tolist()):
        expected.append(0 if word in (BOS, NO_WORD) else np.log10(scorer.distribution(state)[word]))
        state = scorer.state_after(ids[i : i + 1], state)
    for size in (1, 63, 64, 65, 256, 257, len(ids)):
        assert scorer.score(ids[:size])[0] == pytest.approx(expected[:size], abs=1e-4)
