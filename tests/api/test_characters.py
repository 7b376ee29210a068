"""Lists given to a character model."""

import pytest

import lmkit

USES = {
    "score": lambda m, s: m.score(s),
    "full_scores": lambda m, s: m.full_scores(s),
    "perplexity": lambda m, s: m.perplexity(s),
    "score_batch": lambda m, s: m.score_batch([s]).tolist(),
    "evaluate": lambda m, s: m.evaluate([s]),
    "distribution": lambda m, s: m.distribution(s).tolist(),
    "history": lambda m, s: m.predict("w", history=[s], cache=True),
    "predict": lambda m, s: m.predict(s),
    "sample": lambda m, s: m.sample(3, prefix=s),
}


@pytest.fixture(scope="module")
def characters():
    return lmkit.train(["we must go", "we w\u00e9 a must", "a w e"], chars=True, order=4)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("items", "text"),
    [
        (["w", "e"], "we"),
        (["w", "\u00e9", "<space>", b"a", " ", "m"], "w\u00e9 a m"),
        (["<s>", "w", "<unk>", "e"], "w\ue000e"),
        (["we", "a", "must"], "we a must"),
    ],
)
def test_a_list_is_tokens_or_else_words(characters, use, items, text):
    assert USES[use](characters, iter(items)) == USES[use](characters, text)
