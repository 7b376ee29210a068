"""A scorer that follows the document gives the same scores, however the documents fall to threads."""

import numpy as np
import pytest
from helpers import zipf_sentences

import lmkit
from lmkit.corpus import blocks as decoding


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    """Documents that are shorter than a block, and longer than several."""
    path = tmp_path_factory.mktemp("documents") / "text"
    documents = ["\n".join(zipf_sentences(n, seed=n)) for n in (1, 3, 2, 90, 4, 1, 30, 5, 2, 60)]
    path.write_text("\n\n".join(documents) + "\n")
    return path


def test_threads_change_no_score(any_path, text, monkeypatch):
    whole = lmkit.load(any_path, threads=1).evaluate(text, cache=True)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 400)
    one, three = (lmkit.load(any_path, threads=n) for n in (1, 3))
    assert one.evaluate(text, cache=True) == three.evaluate(text, cache=True)
    assert three.evaluate(text, cache=True).log10_prob == pytest.approx(whole.log10_prob, rel=1e-9)
    after = [model.distribution("w0", history=text, cache=True) for model in (one, three)]
    assert np.array_equal(*after)
