"""The hash table that finds an ARPA file's contexts, against the trie."""

import numpy as np
import pytest
from helpers import zipf_sentences

import lmkit
from lmkit.ngrams.rows import hashed_locator
from lmkit.runtime.workspace import Workspace


@pytest.mark.parametrize("order", [2, 4, 9, 14])  # A key of order 9 needs over 64 bits, and of 14 over 96.
def test_it_finds_what_the_trie_finds(monkeypatch, order):
    monkeypatch.setattr(Workspace, "grain", 512)
    trie = lmkit.count(zipf_sentences(600, n_words=500, longest=30), order)._counts.trie
    rng = np.random.default_rng(0)
    present = trie.rows(order - 1)[:, rng.permutation(trie.sizes[-1])]
    changed = present.copy()
    changed[rng.integers(order, size=trie.sizes[-1]), np.arange(trie.sizes[-1])] ^= 1
    rows = np.hstack([present, np.minimum(changed, trie.sizes[0] - 1)])
    with Workspace(3) as work:
        locate = hashed_locator(trie, 10**6, work)
    expected = trie.locate(rows)
    assert (expected < 0).any() and np.array_equal(locate(rows), expected)
