import pytest

import lmkit

PROSE = [
    "We must act now.",
    "Well, we must go to Paris.",
    "The United States is a great nation.",
    "The people of the United States want peace.",
    "Can we talk about it?",
    "We don't know the way to the café.",
    "She saw the state of the nation.",
    "They left their house, and we went there.",
    "Our government will spend $2 billion in 1979.",
    "We understand the situation.",
]


@pytest.fixture(scope="session")
def prose():
    return PROSE * 20 + ["An onion is not a union.", "A rare and aggressive word."]


@pytest.fixture(scope="session")
def cased(prose):
    return lmkit.train(prose, "wb", normalize="split-punctuation")


@pytest.fixture(scope="session")
def cased_path(cased, tmp_path_factory):
    path = tmp_path_factory.mktemp("restoring") / "cased.lm"
    cased.save(path)
    return path
