"""An exact mixture is the weighted sum of its parts, by every way of asking."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import saved

import lmkit
from lmkit import kenlm
from lmkit.cli import run
from lmkit.models.kinds import write_model
from lmkit.runtime.workspace import Workspace
from lmkit.storage.output import open_output

V1 = Path(__file__).parents[1] / "formats/v1"
WEIGHTS = [0.1, 0.2, 0.25, 0.15, 0.3]


@pytest.fixture(scope="module")
def text():
    return [*(V1 / "text.txt").read_text().splitlines()[:6], "rare zz rare words zz rare words"]


@pytest.fixture(scope="module")
def paths(tmp_path_factory, text):
    """A part of each kind. The last has words of its own, lacks most others, and has a cache."""
    folder = tmp_path_factory.mktemp("mixture")
    other = lmkit.train([text[0], "some rare words", "rare words again"], order=4)
    lmkit.mix([other], exact=True, cache=0.4).save(folder / "cached.lm")
    parts = [
        *(V1 / f"{kind}.lm" for kind in ("backoff", "quantized", "lowrank", "topic")),
        folder / "cached.lm",
    ]
    args = ["mix", *map(str, parts), "--exact", "--weights", ",".join(map(str, WEIGHTS))]
    assert run([*args, "-o", str(folder / "all.lm")]) == (0, None)
    return folder / "all.lm", parts


@pytest.fixture(scope="module")
def mixture(paths):
    return lmkit.load(paths[0])


@pytest.fixture(scope="module")
def parts(paths):
    return [lmkit.load(path) for path in paths[1]]


def weighted(words, mixture, parts, log_probs):
    """A part adds nothing for a word that only other parts know."""
    adds = [[word in part or word not in mixture for word in words] for part in parts]
    return np.log10((np.array(WEIGHTS)[:, None] * 10 ** np.array(log_probs) * adds).sum(axis=0))


def word_scores(model, text, static):
    output = io.BytesIO()
    model.write_scores(text, output, json=True, words=True, static=static, follow=not static)
    words = [word for line in output.getvalue().splitlines() for word in json.loads(line)["words"]]
    return [word["word"] for word in words], [word["log10_prob"] for word in words]


@pytest.mark.parametrize("static", [False, True])
def test_running_text(mixture, parts, text, static):
    text = [*text, *text[-2:], "", *text[-1:]]
    words, scores = word_scores(mixture, text, static=static)
    expected = weighted(words, mixture, parts, [word_scores(p, text, static=static)[1] for p in parts])
    assert scores == pytest.approx(expected, abs=1e-5)
    by_line = mixture.score_batch(text, static=static, follow=not static)
    assert by_line.sum() == pytest.approx(expected.sum(), abs=1e-3)
    found = mixture.evaluate(text, static=static, keep_empty=True)
    assert found.log10_prob == pytest.approx(expected.sum(), abs=1e-3)


def stepped(path, words):
    model, state, scores = kenlm.Model(path), kenlm.State(), []
    model.BeginSentenceWrite(state)
    for word in words:
        scores.append(model.BaseScore(state, word, state))
        state = pickle.loads(pickle.dumps(state))
    assert scores == pytest.approx([score for score, _, _ in model.full_scores(" ".join(words[:-1]))])
    return scores


def test_the_kenlm_module(paths, mixture, parts, text):
    for line in [*text, " ".join(text * 6)]:
        words = [*line.split(), "</s>"]
        expected = weighted(words, mixture, parts, [stepped(path, words) for path in paths[1]])
        assert stepped(paths[0], words) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("static", [False, True])
def test_distributions(mixture, parts, text, static):
    options = {"context": "rare zz rare", "history": text, "static": static}
    expected = dict.fromkeys(mixture.vocabulary, 0.0)
    for weight, part in zip(WEIGHTS, parts, strict=True):
        for word, prob in zip(part.vocabulary, part.distribution(**options), strict=True):
            expected[word] += weight * prob
    probs = mixture.distribution(**options)
    assert probs == pytest.approx(list(expected.values()), rel=1e-9)
    assert probs.sum() == pytest.approx(1, abs=1e-2)
    assert mixture.predict(top=1, **options)[0][0] == max(expected, key=expected.get)
    score = word_scores(mixture, [*text, "rare zz rare words"], static=static)[1][-2]
    assert probs[mixture.vocabulary.index("words")] == pytest.approx(10**score, rel=1e-5)


def test_samples_follow_the_distribution(mixture):
    first = [sentence or "</s>" for sentence in mixture.sample(3000, max_words=1)]
    for word, prob in mixture.predict(top=3):
        assert first.count(word) / 3000 == pytest.approx(prob, abs=4 * (prob / 3000) ** 0.5)


def test_a_stored_cache_is_the_cache_option(parts, text):
    stored = lmkit.load(io.BytesIO(saved(lmkit.mix([parts[3]], exact=True, cache=True))))
    assert stored.evaluate(text) == parts[3].evaluate(text, cache=True)
    alone = [parts[3].score_batch([line], cache=True, static=True)[0] for line in text]
    assert stored.score_batch(text, static=True) == pytest.approx(alone)
    fitted = lmkit.mix([parts[3]], exact=True, cache=True, valid=text)
    assert fitted.info()["cache_weight"] == parts[3].fit_cache(text)


def test_fitted_weights_beat_others(parts, text):
    fitted = lmkit.mix(parts, exact=True, valid=text)
    assert fitted.info()["valid_perplexity"] == pytest.approx(fitted.evaluate(text).perplexity, rel=1e-4)
    for weights in np.random.default_rng(0).dirichlet(np.ones(len(parts)), 5):
        other = lmkit.mix(parts, exact=True, weights=weights)
        assert fitted.evaluate(text).perplexity < other.evaluate(text).perplexity


def test_its_back_off_form_is_closer_than_the_plain_mix(mixture, parts, caplog):
    plain, text = lmkit.mix(parts, weights=WEIGHTS), mixture.sample(1000, seed=1)
    caplog.clear()
    distilled = lmkit.prune(mixture, size=sum(plain.info()["ngrams"]))
    assert "only approximates this model" in caplog.text
    assert distilled.score_batch(text).sum() > plain.score_batch(text).sum()


def test_a_fork_goes_on_by_itself(mixture):
    ids = np.array([1, 5, 6, 7, 5, 6, 2], np.uint32)
    session = mixture._model.predictor.session()
    first = session.score(ids)[0]
    twin = session.fork()
    second = session.score(ids)[0]
    assert not np.array_equal(first, second)
    assert np.array_equal(twin.score(ids)[0], second)


def test_a_cache_needs_an_exact_mixture(parts):
    with pytest.raises(lmkit.UsageError, match="add `exact=True`"):
        lmkit.mix(parts, cache=True)


@pytest.mark.parametrize("place", ["top", "text", "part"])
def test_a_setting_of_a_later_release_is_refused(mixture, monkeypatch, place):
    header, file = mixture._model.predictor.header(), io.BytesIO()
    {"top": header, "text": header["text"], "part": header["parts"][0]}[place]["lowercase"] = True
    monkeypatch.setattr(mixture._model.predictor, "header", lambda: header)
    with open_output(file) as output:
        write_model(mixture._model.predictor, output, Workspace(1))
    with pytest.raises(lmkit.DataError, match="'lowercase' is new to this lmkit; upgrade"):
        lmkit.load(io.BytesIO(file.getvalue()))
