import io

import pytest
from helpers import arpa_of, kenlm_of, zipf_sentences
from reference.arpa import read_strict

import lmkit


@pytest.fixture(scope="session")
def model():
    return lmkit.train(zipf_sentences(400), order=4)


@pytest.fixture(scope="session")
def table(model):
    """The n-grams of `model`, for the reference scorer."""
    return read_strict(arpa_of(model))


def _documents():
    lines = []
    for seed in range(12):
        lines += [line.replace("w1", f"t{seed % 2}") for line in zipf_sentences(30, seed=seed)] + [""]
    return lines


KINDS = {
    "backoff": lambda: lmkit.train(_documents(), order=3),
    "unigram": lambda: lmkit.train(_documents(), order=1),
    "long": lambda: lmkit.train(_documents(), order=12),
    "lowrank": lambda: lmkit.train(_documents(), "plre", order=3, rank=4, iterations=5),
    "quantized": lambda: lmkit.quantize(lmkit.train(_documents(), order=3), 8),
    "hashed": lambda: lmkit.hashed(lmkit.train(_documents(), order=3)),
    "topic": lambda: lmkit.train(_documents(), "hpyd", order=3, max_topics=3, burn_in=3, samples=2),
    "kenlm": lambda: lmkit.load(io.BytesIO(kenlm_of(lmkit.train(_documents(), order=3)))),
    "class": lambda: lmkit.train(_documents(), "class", order=3, classes=8),
    "gated": lambda: lmkit.train(_documents(), "ensemble", order=3),
    "mixture": lambda: lmkit.mix(
        [KINDS["lowrank"](), lmkit.train(zipf_sentences(60, n_words=45), order=2)], exact=True
    ),
}


@pytest.fixture(scope="session", params=KINDS)
def any_path(request, tmp_path_factory):
    """A saved model of each kind."""
    path = tmp_path_factory.mktemp("kinds") / f"{request.param}.lm"
    KINDS[request.param]().save(path)
    return path


@pytest.fixture(scope="session")
def any_model(any_path):
    return lmkit.load(any_path)


@pytest.fixture(scope="session")
def lines():
    """Text for the models of each kind: seen and unseen sentences, and unknown words."""
    return [*_documents()[:10], *zipf_sentences(20, n_words=45, seed=99), "zz w0 yy yy w2"]
